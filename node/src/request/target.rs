//! Which version of which object a request names.

use std::{borrow::Cow, sync::Arc};

use enroute_object::Key;
use enroute_proto::object_name;
use http::{HeaderMap, Uri, header};

use crate::{
    caching::accepts_webp,
    failure::Failure,
    settings::{Settings, Version},
};

#[derive(Clone)]
pub(crate) struct Target<'a> {
    pub(crate) origin: usize,
    pub(crate) key: Key<Cow<'a, str>>,
    /// Borrowed where it can be, since hits on all threads would contend for one reference count.
    pub(crate) version: Cow<'a, Arc<Version>>,
    /// `Accept` had a say in the version.
    pub(super) negotiated: bool,
}

impl<'a> Target<'a> {
    /// The original of the object that a client's request names.
    pub(crate) fn original(
        settings: &'a Settings,
        uri: &'a Uri,
        headers: &HeaderMap,
    ) -> Result<Self, Failure> {
        let host = || host(uri, headers).unwrap_or_default();
        let origin = settings.origin_for(host, uri.path()).ok_or(Failure::NoOrigin)?;
        if settings.origins[origin].is_escaped_by(uri.path()) {
            return Err(Failure::BadRequest("the path has a `..` segment"));
        }
        let target = uri.path_and_query().map_or("/", |target| target.as_str());
        let own_host = &settings.origins[origin].config.host;
        let object = object_name(own_host, target, settings.config.width_parameter);
        let key = Key::new(settings.origins[origin].id, object);
        let version = Cow::Borrowed(settings.versions.original());
        Ok(Self { origin, key, version, negotiated: false })
    }

    pub(super) fn of_client(
        settings: &'a Settings,
        uri: &'a Uri,
        headers: &HeaderMap,
    ) -> Result<Self, Failure> {
        let original = Self::original(settings, uri, headers)?;
        let Some(query) = uri.query() else { return Ok(original) };
        let named = settings.versions.picked_by(query, settings.config.width_parameter)?;
        let webp = settings.versions[named].webp_variant;
        let version = webp.filter(|_| accepts_webp(headers)).unwrap_or(named);
        let version = Cow::Borrowed(&settings.versions[version]);
        Ok(Self { version, negotiated: webp.is_some(), ..original })
    }

    /// `None` for a name of no origin.
    pub(crate) fn named(
        settings: &Settings,
        object: &'a str,
        version: Arc<Version>,
    ) -> Option<Self> {
        let origin = settings.origin_of(object)?;
        let key = Key::new(settings.origins[origin].id, object.into());
        Some(Self { origin, key, version: Cow::Owned(version), negotiated: false })
    }
}

fn host<'a>(uri: &'a Uri, headers: &'a HeaderMap) -> Option<&'a str> {
    let field = || headers.get(header::HOST)?.to_str().ok();
    uri.authority().map(|authority| authority.as_str()).or_else(field)
}
