//! What a purge covers.

use crate::spelling::{canonical, canonical_prefix};

/// Covers every version and variant of some objects, whichever origin they came from.
///
/// The texts of `Exact`, `Path` and `Prefix` are [`canonical`]: make those with the functions below.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Selector {
    /// One name, in this spelling alone.
    Literal(String),
    /// One name, in every spelling.
    Exact(String),
    /// A name that has no query, in every spelling, with any query or none.
    Path(String),
    /// The names that begin so, in every spelling.
    Prefix(String),
    Tag(String),
    All,
}

impl Selector {
    pub fn exact(name: &str) -> Self {
        Self::Exact(canonical(name).into())
    }

    /// A name with a query selects that query alone.
    pub fn path(name: &str) -> Self {
        if name.contains('?') { Self::exact(name) } else { Self::Path(canonical(name).into()) }
    }

    pub fn prefix(prefix: &str) -> Self {
        Self::Prefix(canonical_prefix(prefix).into())
    }

    /// Whether it covers a copy of the object `name` whose tags are known to `has_tag`.
    pub fn selects(&self, name: &str, has_tag: impl Fn(&str) -> bool) -> bool {
        match self {
            Self::Literal(own) => name == own,
            Self::Exact(own) => canonical(name) == *own,
            Self::Path(own) => canonical(name.split('?').next().unwrap_or(name)) == *own,
            Self::Prefix(own) => canonical(name).starts_with(own),
            Self::Tag(tag) => has_tag(tag),
            Self::All => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_reaches_as_far_as_it_says() {
        let names = ["/a@", "/a%40", "/a%40?v=1", "/a@?v=%31", "/a@?v=2", "/a@x", "/a@%3F", "/b"];
        for (selector, selected) in [
            (Selector::Literal("/a@".into()), &names[..1]),
            (Selector::exact("/a%40"), &names[..2]),
            (Selector::path("/a@?v=1"), &names[2..4]),
            (Selector::path("/a%40"), &names[..5]),
            (Selector::prefix("/%61@"), &names[..7]),
            (Selector::prefix("/a%4"), &names[..7]),
            (Selector::Tag("other".into()), &[]),
            (Selector::Tag("own".into()), &names),
            (Selector::All, &names),
        ] {
            let found = names.into_iter().filter(|name| selector.selects(name, |it| it == "own"));
            assert_eq!(found.collect::<Vec<_>>(), selected, "{selector:?}");
        }
    }
}
