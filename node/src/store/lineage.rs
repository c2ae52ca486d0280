//! How a derived copy came about, which decides whether others may be derived from it.

use enroute_imaging::Size;
use enroute_placement::model::OLDEST_SOURCE;
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::{
    caching::Stored,
    settings::{Version, VersionId},
};

/// Travels with the copy, to other nodes and to disk.
static LINEAGE: HeaderName = HeaderName::from_static("enroute-lineage");

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lineage {
    /// The settings that it was made with. A node with another configuration must not keep it.
    pub(crate) version: VersionId,
    /// The lossy encodings since the origin's bytes.
    pub(crate) generation: u8,
    pub(crate) width: u32,
    /// The upright size of the origin's image that it goes back to.
    pub(crate) root: Size,
    /// 0 if that image was a version that the origin holds, and not the original.
    pub(crate) original_bytes: u64,
    pub(crate) animated: bool,
}

impl Lineage {
    pub(crate) fn of(head: &Stored) -> Option<Self> {
        Self::parse(&head.header(&LINEAGE)?)
    }

    pub(crate) fn of_response(response: &HeaderMap) -> Option<Self> {
        Self::parse(response.get(&LINEAGE)?)
    }

    fn parse(field: &HeaderValue) -> Option<Self> {
        let mut words = field.to_str().ok()?.split(' ');
        let mut number = || words.next()?.parse::<u64>().ok();
        Some(Self {
            version: VersionId(number()?),
            generation: number()?.try_into().ok()?,
            width: number()?.try_into().ok()?,
            root: Size::new(number()?.try_into().ok()?, number()?.try_into().ok()?),
            original_bytes: number()?,
            animated: number()? == 1,
        })
    }

    pub(crate) fn attach(&self, head: Stored) -> Stored {
        let Self { version, generation, width, root, original_bytes, animated } = *self;
        let text = format!(
            "{} {generation} {width} {} {} {original_bytes} {}",
            version.0,
            root.width,
            root.height,
            u8::from(animated)
        );
        head.with_header(LINEAGE.clone(), HeaderValue::try_from(text).expect("digits are ASCII"))
    }

    pub(crate) fn is_of_original(&self) -> bool {
        self.original_bytes > 0
    }

    /// The original's width, if this copy is lossy. A lossy copy must be twice as wide as what is
    /// derived from it, and a small original may leave it narrower than its version's width.
    pub(crate) fn original_width(&self) -> Option<u32> {
        (self.generation > 0 && self.is_of_original()).then_some(self.root.width)
    }

    /// Whether `sources` allows a copy of `version` to come about so. An id does not cover
    /// `sources`, so a stored copy or another node's may have been made under other rules.
    pub(crate) fn is_allowed(lineage: Option<Self>, version: &Version) -> bool {
        lineage.is_none_or(|lineage| version.may_descend_from(lineage.is_of_original()))
    }

    pub(crate) fn is_source(&self) -> bool {
        self.generation <= OLDEST_SOURCE
    }

    /// Whether this copy of `from` is good enough to make `to`, which may have to be a source too.
    pub(crate) fn can_make(&self, from: &Version, to: &Version, as_source: bool) -> bool {
        Self::is_allowed(Some(*self), from)
            && self.generation.saturating_add(as_source.into()) <= OLDEST_SOURCE
            && (self.generation == 0 || from.estimate.is_wide_enough(self.width, &to.estimate))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::example;

    #[test]
    fn a_lossy_source_is_twice_as_wide_and_at_most_two_steps_old() {
        let versions = example().versions;
        let (large, medium) = (&versions[1], &versions[2]);
        for (generation, width, as_source, allowed) in [
            (1, 1280, true, true),
            (2, 1280, false, true),
            (2, 1280, true, false),
            (3, 1280, false, false),
            (1, 1279, false, false),
            (0, 700, true, true),
        ] {
            let root = Size::new(width, 100);
            let (version, original_bytes, animated) = (large.id, 1, false);
            let lineage = Lineage { version, generation, width, root, original_bytes, animated };
            assert_eq!(lineage.can_make(large, medium, as_source), allowed, "{lineage:?}");
        }
    }
}
