//! Passes other methods upstream, and drops what they change (RFC 9111 §4.4).

use enroute_object::{Selector, object_name};
use http::{Method, Response, header};

use super::{Asker, Want};
use crate::{
    body::Body,
    caching::{CacheStatus, Detail, Forward, WallTime, invalidated},
    failure::Failure,
    node::Node,
};

impl Node {
    pub(super) async fn pass(
        &self,
        want: Want,
        method: Method,
        body: Body,
    ) -> Result<(Response<Body>, CacheStatus), Failure> {
        let ask = want.ask(method.clone(), want.headers.clone());
        let mut response = self.upstream.pass(ask, body).await?;
        let changed = changed_objects(&want, &method, &response);
        if want.asker == Asker::Client {
            changed.iter().for_each(|object| self.upstream.invalidate(object));
        }
        if !changed.is_empty()
            && let Err(error) =
                self.purge(changed.into_iter().map(Selector::Literal).collect()).await
        {
            tracing::warn!("the disk could not record an invalidation: {error}");
        }
        let status = CacheStatus::Forwarded(Forward::Method, Detail::None);
        want.settings.hop.receive(response.headers_mut(), WallTime::now());
        want.settings.hop.mark(response.headers_mut(), status);
        Ok((response, status))
    }
}

fn changed_objects(want: &Want, method: &Method, response: &Response<Body>) -> Vec<String> {
    let (settings, origin) = (&want.settings, &want.settings.origins[want.origin]);
    let host = want.headers.get(header::HOST).and_then(|host| host.to_str().ok());
    let target = origin.target_of(want.key.name());
    let targets = invalidated(method, target, host, response.status(), response.headers());
    let name = |target: &String| {
        object_name(&origin.config.host, target, settings.config.width_parameter).into_owned()
    };
    // One origin has no say over another's objects.
    let is_its_own = |object: &String| settings.origin_of(object) == Some(want.origin);
    targets.iter().map(name).filter(is_its_own).collect()
}
