//! An object's identity in the cache.

use std::{fmt, ops::Deref, sync::Arc};

use xxhash_rust::xxh3::xxh3_64;

/// Differs between origins that may have different content under one name. Disks and other nodes
/// know it, so the way that it is made must never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OriginId(pub u64);

impl OriginId {
    pub fn new(url: &str, host_header: &str) -> Self {
        Self(xxh3_64(format!("{url} {host_header}").as_bytes()))
    }
}

/// An origin, and an object's name there. Each spelling of a name is a key of its own, since an
/// origin may answer them differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key<Name = Arc<str>> {
    origin: OriginId,
    name: Name,
}

/// A key that borrows its name, so that looking one up allocates nothing.
pub type KeyRef<'a> = Key<&'a str>;

impl<Name: Deref<Target = str>> Key<Name> {
    pub fn new(origin: OriginId, name: Name) -> Self {
        Self { origin, name }
    }

    pub fn origin(&self) -> OriginId {
        self.origin
    }

    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The path and query to ask the origin for, or the `*` of `OPTIONS *`.
    pub fn target(&self) -> &str {
        self.name.find(['/', '*']).map_or(&self.name, |path| &self.name[path..])
    }

    pub fn borrowed(&self) -> KeyRef<'_> {
        Key { origin: self.origin, name: &self.name }
    }

    /// With a copy of the name. Cloning a [`Key`] shares it instead.
    pub fn owned(&self) -> Key {
        Key { origin: self.origin, name: Arc::from(&*self.name) }
    }
}

impl<Name: fmt::Display> fmt::Display for Key<Name> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origins_id_is_what_disks_already_hold() {
        assert_eq!(OriginId::new("http://origin.test/media", "").0, 0x3c79_3bfa_ada1_3270);
        assert_eq!(OriginId::new("https://10.0.0.1", "www.example.com").0, 0x93ce_0036_796a_2b2e);
    }

    #[test]
    fn the_target_is_the_name_without_its_host() {
        for (name, target) in
            [("img.test/a/b?c=/d", "/a/b?c=/d"), ("/img.test/*", "/img.test/*"), ("img.test*", "*")]
        {
            assert_eq!(Key::new(OriginId(1), name).target(), target);
        }
    }
}
