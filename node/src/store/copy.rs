//! One version of one object: a head, and a body wherever it lies.

use std::ops::Range;

use enroute_imaging::Format;
use http::{StatusCode, header};
use xxhash_rust::xxh3::xxh3_64;

use super::arrival::Reader;
use crate::{
    body::{Body, Content},
    caching::{Part, Stored},
    disk,
    provenance::{Facts, Provenance, recipe_name_of},
    settings::VersionId,
};

/// The revision of an original from which nothing can be derived.
const NO_PICTURE: u64 = 0;

#[derive(Clone)]
pub(crate) struct CachedCopy {
    pub(crate) version: VersionId,
    pub(crate) head: Stored,
    pub(crate) payload: Payload,
    /// `None` for the origin's own bytes.
    pub(crate) provenance: Option<Provenance>,
    /// The content of the original that it shows, where that is known.
    pub(crate) revision: Option<u64>,
    /// What getting it again would take.
    pub(crate) cost_ms: f32,
}

#[derive(Clone)]
pub(crate) enum Payload {
    Memory(Content),
    Disk(Box<disk::Found>),
    /// A reader at the start of a fill's body. It may hold the fill up, so keep it only briefly.
    Arriving(Reader),
}

impl CachedCopy {
    pub(crate) fn new(version: VersionId, head: Stored, payload: Payload, cost_ms: f64) -> Self {
        let is_original = version == VersionId::ORIGINAL;
        let provenance = if is_original { None } else { Provenance::of(&head) };
        let revision = match &payload {
            _ if !is_original => provenance.filter(Provenance::is_of_original).and(head.revision()),
            Payload::Memory(content) => Some(original_revision(&head, &content.bytes())),
            _ => None,
        };
        Self { version, head, payload, provenance, revision, cost_ms: cost_ms as f32 }
    }

    pub(crate) fn facts(&self) -> Facts {
        Facts::new(self.version, self.provenance, &self.head)
    }

    pub(crate) fn is_per_request(&self) -> bool {
        self.provenance.is_some_and(|provenance| provenance.is_per_request)
    }

    pub(crate) fn recipe_name(&self) -> Option<Box<str>> {
        self.is_per_request().then(|| recipe_name_of(&self.head))?
    }

    /// Whether this original is known to be the answer for every derived version too: an error, a
    /// redirect, or anything else that is no raster image.
    pub(crate) fn stands_in(&self) -> bool {
        self.version == VersionId::ORIGINAL
            && (self.revision == Some(NO_PICTURE) || self.head.status() != StatusCode::OK)
    }

    /// Whether other versions may be derived from it, as far as its quality goes.
    pub(crate) fn is_source(&self) -> bool {
        !self.stands_in() && self.provenance.is_none_or(|provenance| provenance.is_source())
    }

    /// Whether this shows that the object has changed since `other` was fetched.
    pub(super) fn supersedes(&self, other: &Self) -> bool {
        self.revision.zip(other.revision).is_some_and(|(ours, theirs)| ours != theirs)
            && other.head.received() <= self.head.received()
    }
}

/// Whether the head leaves it open that the body is an image to derive from.
pub(crate) fn may_be_picture(head: &Stored) -> bool {
    head.status() == StatusCode::OK
        && head.header(&header::CONTENT_ENCODING).is_none_or(|coding| coding == "identity")
        && head.allows_transform()
}

pub(crate) fn revision_of(picture: &[u8]) -> u64 {
    xxh3_64(picture)
}

fn original_revision(head: &Stored, bytes: &[u8]) -> u64 {
    if Format::of(bytes).is_some() && may_be_picture(head) {
        revision_of(bytes)
    } else {
        NO_PICTURE
    }
}

impl Payload {
    pub(crate) fn length(&self) -> Option<u64> {
        match self {
            Self::Memory(content) => Some(content.len() as u64),
            Self::Disk(found) => Some(found.length),
            Self::Arriving(reader) => reader.length(),
        }
    }

    pub(crate) fn body(&self, part: &Part) -> Body {
        let span = |whole: Range<u64>| match part {
            Part::Range(range) => range.clone(),
            _ => whole,
        };
        match (self, part) {
            (_, Part::Nothing) => Body::empty(),
            (Self::Memory(content), _) => content.body(part),
            (Self::Disk(found), _) => found.body(span(0..found.length)),
            (Self::Arriving(reader), _) => reader.body(span(0..u64::MAX)),
        }
    }
}
