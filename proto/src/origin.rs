//! Which origin an object's name belongs to.

use enroute_object::{OriginId, canonical};

use crate::Origin;

impl Origin {
    pub fn id(&self) -> OriginId {
        OriginId::new(&self.url, &self.host_header)
    }

    /// Whether `object` could be the name of one of its objects. It is that of the first such origin.
    pub fn names(&self, object: &str) -> bool {
        let target = object.strip_prefix(&self.host);
        target.is_some_and(|target| target.starts_with('/') && target.starts_with(&self.prefix))
    }

    /// Those of `origins` that may hold `target` or, if it `is_prefix`, anything that begins so.
    ///
    /// With a `host`, these are the ones that its requests go to. Without, they are those that have
    /// no `host`, or if none of them fits, all that do.
    pub fn holding<'a>(
        origins: &'a [Self],
        host: Option<&str>,
        target: &str,
        is_prefix: bool,
    ) -> Vec<&'a Self> {
        let fits = |it: &&Self| {
            begins_with(target, &it.prefix) || (is_prefix && begins_with(&it.prefix, target))
        };
        let mut holding: Vec<_> = origins.iter().filter(fits).collect();
        if let Some(host) = host {
            holding.retain(|origin| origin.host.is_empty() || origin.host == host);
            let takes_all = holding.iter().position(|origin| target.starts_with(&origin.prefix));
            holding.truncate(takes_all.map_or(usize::MAX, |at| at + 1));
        } else if holding.iter().any(|origin| origin.host.is_empty()) {
            holding.retain(|origin| origin.host.is_empty());
        }
        holding
    }
}

/// In some spelling.
fn begins_with(path: &str, prefix: &str) -> bool {
    path.starts_with(prefix) || canonical(path).starts_with(&*canonical(prefix))
}
