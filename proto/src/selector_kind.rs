//! Selectors on the wire.

use enroute_object::Selector as Checked;

use crate::{Selector, selector::Kind};

impl From<Checked> for Selector {
    fn from(selector: Checked) -> Self {
        let kind = match selector {
            Checked::Literal(name) => Kind::Object(name),
            Checked::Exact(name) => Kind::Exact(name),
            Checked::Path(name) => Kind::Path(name),
            Checked::Prefix(prefix) => Kind::Prefix(prefix),
            Checked::Tag(tag) => Kind::Tag(tag),
            Checked::All => Kind::All(true),
        };
        Self { kind: Some(kind) }
    }
}

/// As an entry of the update log means it.
impl From<&Selector> for Checked {
    fn from(selector: &Selector) -> Self {
        match &selector.kind {
            Some(Kind::Object(name)) => Self::Literal(name.clone()),
            Some(Kind::Exact(name)) => Self::exact(name),
            Some(Kind::Path(name)) => Self::path(name),
            Some(Kind::Prefix(prefix)) => Self::prefix(prefix),
            Some(Kind::Tag(tag)) => Self::Tag(tag.clone()),
            // A kind from a later release might select anything.
            Some(Kind::All(_)) | None => Self::All,
        }
    }
}

impl Selector {
    /// Its name, prefix or tag; empty for all.
    pub fn text(&self) -> &str {
        match &self.kind {
            Some(Kind::Object(text) | Kind::Path(text) | Kind::Exact(text)) => text,
            Some(Kind::Prefix(text) | Kind::Tag(text)) => text,
            Some(Kind::All(_)) | None => "",
        }
    }

    /// One that reaches at least as far on a node of the first release.
    ///
    /// Such a node compares names to the letter, and any letter of a path can be escaped. It also
    /// cannot see the tags in `xkey`.
    pub fn for_first_release(&self) -> Self {
        let kind = match &self.kind {
            Some(literal @ Kind::Object(_)) => literal.clone(),
            Some(Kind::Exact(name) | Kind::Path(name) | Kind::Prefix(name)) => {
                Kind::Prefix(name.split_inclusive('/').next().unwrap_or_default().into())
            }
            Some(Kind::Tag(_) | Kind::All(_)) | None => Kind::All(true),
        };
        Self { kind: Some(kind) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_release_loses_all_of_a_host_unless_the_name_is_literal() {
        let widened = |kind| Selector { kind: Some(kind) }.for_first_release().kind.unwrap();
        assert_eq!(widened(Kind::Path("/a/b".into())), Kind::Prefix("/".into()));
        assert_eq!(widened(Kind::Prefix("img.test/a/".into())), Kind::Prefix("img.test/".into()));
        assert_eq!(widened(Kind::Tag("t".into())), Kind::All(true));
        assert_eq!(widened(Kind::Object("/a".into())), Kind::Object("/a".into()));
    }

    #[test]
    fn a_selector_survives_the_wire_and_an_unknown_one_selects_all() {
        let name = "/%c3%a9%2f100%";
        for selector in [
            Checked::Literal(name.into()),
            Checked::exact(name),
            Checked::path(name),
            Checked::prefix("/100%25"),
            Checked::Tag(name.into()),
            Checked::All,
        ] {
            assert_eq!(Checked::from(&Selector::from(selector.clone())), selector);
        }
        assert_eq!(Checked::from(&Selector::default()), Checked::All);
    }
}
