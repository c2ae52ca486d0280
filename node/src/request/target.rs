//! Which version of which object a request names.

use std::{borrow::Cow, sync::Arc};

use enroute_object::{Key, dialect};
use enroute_proto::{Dialects, Located, object_name};
use http::{HeaderMap, Uri, header};

use super::terms::Terms;
use crate::{
    caching::{accepts_webp, unix_seconds},
    derive,
    failure::Failure,
    settings::{Settings, Version, bare_host},
};

#[derive(Clone)]
pub(crate) struct Target<'a> {
    pub(crate) origin: usize,
    pub(crate) key: Key<Cow<'a, str>>,
    /// Borrowed where it can be, since hits on all threads would contend for one reference count.
    pub(crate) version: Cow<'a, Arc<Version>>,
    pub(super) manner: Manner,
}

/// What a client's URL says of the response, besides which copy it is.
#[derive(Clone, Default)]
pub(super) struct Manner {
    /// `Accept` had a say in the version.
    pub(super) negotiated: bool,
    /// If a dialect read it.
    pub(super) terms: Option<Box<Terms>>,
}

impl<'a> Target<'a> {
    /// The original of the object that a client's request names, if no dialect reads it.
    pub(crate) fn original(
        settings: &'a Settings,
        uri: &'a Uri,
        headers: &HeaderMap,
    ) -> Result<Self, Failure> {
        let origin =
            settings.origin_for(|| host(uri, headers), uri.path()).ok_or(Failure::NoOrigin)?;
        let own_host = &settings.origins[origin].config.host;
        let object = object_name(own_host, target_of(uri), settings.config.width_parameter);
        Self::checked(settings, origin, object, uri.path())
    }

    /// The same for a purge, which the token vouches for: a dialect's URL needs no signature.
    pub(crate) fn purged(
        settings: &'a Settings,
        uri: &'a Uri,
        headers: &HeaderMap,
    ) -> Result<Self, Failure> {
        let config = &settings.config;
        let dialects =
            Dialects::trusting(&config.dialects, &config.origins, config.width_parameter);
        match dialects.read(&dialect::Request::new(host(uri, headers), target_of(uri)))? {
            Some(Located { origin, object, .. }) => Self::of_source(settings, origin, object),
            None => Self::original(settings, uri, headers),
        }
    }

    pub(super) fn of_client(
        settings: &'a Settings,
        uri: &'a Uri,
        headers: &HeaderMap,
    ) -> Result<Self, Failure> {
        if !settings.dialects.is_empty()
            && let Some(target) = Self::of_dialect(settings, uri, headers)?
        {
            return Ok(target);
        }
        let original = Self::original(settings, uri, headers)?;
        let Some(query) = uri.query() else { return Ok(original) };
        let (versions, host) = (&settings.versions, || bare_host(host(uri, headers)));
        let at = versions.catalogue.picked_by(
            host,
            uri.path(),
            query,
            settings.config.width_parameter,
        )?;
        let webp = versions.webp_variant(at);
        let version = webp.filter(|_| accepts_webp(headers)).unwrap_or(&versions.list()[at]);
        let manner = Manner { negotiated: webp.is_some(), terms: None };
        Ok(Self { version: Cow::Borrowed(version), manner, ..original })
    }

    /// The signature is checked here, before anything is looked up.
    fn of_dialect(
        settings: &'a Settings,
        uri: &Uri,
        headers: &HeaderMap,
    ) -> Result<Option<Self>, Failure> {
        let request = dialect::Request::new(host(uri, headers), target_of(uri));
        let request = request.accepting_webp(accepts_webp(headers)).at(unix_seconds());
        let Some(Located { origin, object, reading, .. }) = settings.dialects.read(&request)?
        else {
            return Ok(None);
        };
        let mut target = Self::of_source(settings, origin, object)?;
        let terms = Terms::new(&reading, target.key.target());
        target.manner = Manner { negotiated: reading.negotiated, terms: Some(Box::new(terms)) };
        if let Some(recipe) = reading.recipe {
            target.version = Cow::Owned(settings.versions.with_recipe(recipe));
            derive::check_any(&target.version, &settings.limits)?;
        }
        Ok(Some(target))
    }

    fn of_source(settings: &'a Settings, origin: usize, object: String) -> Result<Self, Failure> {
        let target = object.strip_prefix(&settings.origins[origin].config.host).unwrap_or(&object);
        let path = target.split('?').next().unwrap_or_default().to_owned();
        Self::checked(settings, origin, object.into(), &path)
    }

    fn checked(
        settings: &'a Settings,
        origin: usize,
        object: Cow<'a, str>,
        path: &str,
    ) -> Result<Self, Failure> {
        if settings.origins[origin].is_escaped_by(path) {
            return Err(Failure::BadRequest("the path has a `..` segment"));
        }
        let key = Key::new(settings.origins[origin].id, object);
        let version = Cow::Borrowed(settings.versions.original());
        Ok(Self { origin, key, version, manner: Manner::default() })
    }

    /// `None` for a name of no origin.
    pub(crate) fn named(
        settings: &Settings,
        object: &'a str,
        version: Arc<Version>,
    ) -> Option<Self> {
        let origin = settings.origin_of(object)?;
        let key = Key::new(settings.origins[origin].id, object.into());
        Some(Self { origin, key, version: Cow::Owned(version), manner: Manner::default() })
    }
}

pub(super) fn target_of(uri: &Uri) -> &str {
    uri.path_and_query().map_or("/", |target| target.as_str())
}

/// Empty for an HTTP/1.0 client that named none.
fn host<'a>(uri: &'a Uri, headers: &'a HeaderMap) -> &'a str {
    let field = || headers.get(header::HOST)?.to_str().ok();
    uri.authority().map(|authority| authority.as_str()).or_else(field).unwrap_or_default()
}
