//! How a derived copy came about, which decides whether others may be derived from it.
//!
//! One field says it, and travels with the copy to other nodes and to disk. Its first seven words are
//! the [`Provenance`]. Under a configuration with recipes the copy's [`Lineage`] follows, and then
//! the name of a per-request version. Only the first part is kept parsed, since hits need no more.

mod facts;

use std::fmt::Write;

use enroute_object::{Lineage, Size};
use enroute_placement::model::OLDEST_SOURCE;
use http::{HeaderMap, HeaderName, HeaderValue};

pub(crate) use facts::Facts;

use crate::{
    caching::Stored,
    settings::{Version, VersionId},
};

static FIELD: HeaderName = HeaderName::from_static("enroute-lineage");
const LINEAGE_WORD: usize = 7;
const RECIPE_WORD: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Provenance {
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
    pub(crate) is_per_request: bool,
}

impl Provenance {
    pub(crate) fn of(head: &Stored) -> Option<Self> {
        Self::parse(&head.header(&FIELD)?)
    }

    pub(crate) fn of_response(response: &HeaderMap) -> Option<Self> {
        Self::parse(response.get(&FIELD)?)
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
            is_per_request: word(field, RECIPE_WORD).is_some(),
        })
    }

    pub(crate) fn attach(
        &self,
        head: Stored,
        lineage: Option<Lineage>,
        version: &Version,
    ) -> Stored {
        let Self { generation, width, root, original_bytes, animated, .. } = *self;
        let mut text = format!(
            "{} {generation} {width} {} {} {original_bytes} {}",
            self.version.0,
            root.width,
            root.height,
            u8::from(animated)
        );
        if let Some(lineage) = lineage {
            let _ = match version.recipe_name() {
                Some(recipe) => write!(text, " {lineage} {recipe}"),
                None => write!(text, " {lineage}"),
            };
        }
        head.with_header(FIELD.clone(), HeaderValue::try_from(text).expect("all of it is ASCII"))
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
    pub(crate) fn is_allowed(provenance: Option<Self>, version: &Version) -> bool {
        provenance.is_none_or(|provenance| version.may_descend_from(provenance.is_of_original()))
    }

    pub(crate) fn is_source(&self) -> bool {
        self.generation <= OLDEST_SOURCE
    }
}

/// `head`, saying how the body of `former` came about, whatever it said before.
pub(crate) fn carry_over(former: &Stored, head: Stored) -> Stored {
    match former.header(&FIELD) {
        Some(field) if head.header(&FIELD).as_ref() != Some(&field) => {
            head.with_header(FIELD.clone(), field)
        }
        _ => head,
    }
}

pub(crate) fn lineage_of(head: &Stored) -> Option<Lineage> {
    word(&head.header(&FIELD)?, LINEAGE_WORD)?.parse().ok()
}

/// The name of a per-request version. The node has no other table of them than its copies.
pub(crate) fn recipe_name_of(head: &Stored) -> Option<Box<str>> {
    word(&head.header(&FIELD)?, RECIPE_WORD).map(Box::from)
}

fn word(field: &HeaderValue, at: usize) -> Option<&str> {
    field.to_str().ok()?.split(' ').nth(at)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_field_of_a_released_node_reads_the_same_with_more_words() {
        let released = "77 1 320 800 600 5000 0";
        let longer =
            format!("{released} 800x600:jpeg:opaque:1/800x600+0+0/320x240/jpeg/1/10/80/-/-");
        let read = |text: &str| Provenance::parse(&text.parse().unwrap()).unwrap();
        let provenance = read(released);
        assert_eq!((provenance.version, provenance.root), (VersionId(77), Size::new(800, 600)));
        assert_eq!((read(&longer), provenance.is_per_request), (provenance, false));
        assert!(read(&format!("{longer} w=320,f=jpeg")).is_per_request);
        let field = longer.parse().unwrap();
        let lineage: Lineage = word(&field, LINEAGE_WORD).unwrap().parse().unwrap();
        assert_eq!(lineage.size, Size::new(320, 240));
    }
}
