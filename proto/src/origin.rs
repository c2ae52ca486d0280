//! Which origin an object's name belongs to.

use enroute_object::OriginId;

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
}
