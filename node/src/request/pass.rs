//! Passes other methods upstream, and drops what they change (RFC 9111 §4.4).

use std::sync::Arc;

use enroute_object::{Key, Selector, object_name};
use http::{HeaderMap, HeaderName, Method, Response, Uri, header};

use super::{
    finish::{Amendment, Draft},
    location::Visit,
};
use crate::{
    body::Body,
    caching::{Audience, CacheStatus, Detail, Forward, WallTime, invalidated},
    failure::Failure,
    settings::Settings,
    store::Store,
    upstream::{Ask, Upstream},
};

/// A request that no copy can answer.
pub(super) struct Pass {
    pub(super) settings: Arc<Settings>,
    /// In `settings.origins`.
    pub(super) origin: usize,
    pub(super) key: Key,
    pub(super) method: Method,
    pub(super) headers: HeaderMap,
    pub(super) audience: Audience,
    pub(super) straight_to_origin: bool,
}

impl Pass {
    pub(super) async fn run(
        &self,
        body: Body,
        upstream: &dyn Upstream,
        store: &Arc<Store>,
    ) -> Result<Draft, Failure> {
        let mut response = match self.straight_to_origin {
            true => upstream.ask_origin(self.ask(), body).await?,
            false => upstream.pass(self.ask(), body).await?,
        };
        let changed = self.changed_objects(&response);
        if self.audience == Audience::Client {
            changed.iter().for_each(|object| upstream.invalidate(object));
        }
        if !changed.is_empty()
            && let Err(error) =
                store.purge(changed.into_iter().map(Selector::Literal).collect()).await
        {
            tracing::warn!("the disk could not record an invalidation: {error}");
        }
        self.settings.hop.receive(response.headers_mut(), WallTime::now());
        let status = CacheStatus::Forwarded(Forward::Method, Detail::None);
        let asked = (self.origin, self.settings.versions.original());
        let amendment = Amendment::of(None, asked, &self.headers, self.audience);
        Ok(Draft { response, status, provenance: None, manner: Default::default(), amendment })
    }

    fn ask(&self) -> Ask<'_> {
        let mut headers = self.headers.clone();
        self.settings.hop.forward(&mut headers);
        Ask {
            settings: &self.settings,
            origin: self.origin,
            key: self.key.borrowed(),
            version: self.settings.versions.original(),
            method: self.method.clone(),
            headers,
            sideways: false,
            background: false,
        }
    }

    /// The response's `Location` and `Content-Location`, with the origin's URLs as paths here.
    fn named_here(&self, response: &HeaderMap, host: &str) -> HeaderMap {
        let Self { settings, origin, .. } = self;
        let uri = &Uri::try_from(self.key.target()).unwrap_or_default();
        let version = settings.versions.original();
        let visit = Visit { settings, origin: *origin, version, uri, host, secure: false };
        let here = |name: HeaderName| {
            let field = response.get(&name)?;
            let path = field.to_str().ok().and_then(|url| visit.path_here(url)?.try_into().ok());
            Some((name, path.unwrap_or_else(|| field.clone())))
        };
        [header::LOCATION, header::CONTENT_LOCATION].into_iter().filter_map(here).collect()
    }

    fn changed_objects(&self, response: &Response<Body>) -> Vec<String> {
        let Self { settings, method, key, .. } = self;
        let host = self.headers.get(header::HOST).and_then(|host| host.to_str().ok());
        let named = self.named_here(response.headers(), host.unwrap_or_default());
        let targets = invalidated(method, key.target(), host, response.status(), &named);
        let own_host = &settings.origins[self.origin].config.host;
        let name =
            |target: &String| object_name(own_host, target, settings.config.width_parameter).into();
        // One origin has no say over another's objects.
        let is_its_own = |object: &String| settings.origin_of(object) == Some(self.origin);
        targets.iter().map(name).filter(is_its_own).collect()
    }
}
