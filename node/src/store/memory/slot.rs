//! One copy in the table.

use enroute_object::{KeyRef, Selector};
use enroute_placement::policy::COPY_OVERHEAD;

use super::{hits::Hits, packed::Packed};
use crate::{selection::PurgeIndex, settings::VersionId, store::CachedCopy};

/// How much of [`COPY_OVERHEAD`] is meant for a head and a name. Longer ones are charged on top.
const USUAL_HEAD: usize = 384;
/// What a copy with a short name and no tags takes in the purge index. The planner counts on
/// [`COPY_OVERHEAD`] alone, so this much is charged to the policy's room and not to the copy.
pub(super) const USUAL_INDEX_BYTES: usize = 128;

pub(crate) struct Slot {
    pub(crate) copy: Packed,
    pub(super) retention: Retention,
    /// Shared by the copies that answer the same requests, and so may derive from one another.
    pub(super) variant: u8,
    /// Part of its version's id, so that a hit passes most other copies without reading their records.
    version_tag: u16,
    pub(super) hits: Hits,
    /// Its [`weight`] less its body.
    overhead: u32,
}

/// Why a copy stays in memory, the weakest reason first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Retention {
    /// The policy wants it.
    Opportunistic,
    /// It is on its way down an update tree. It lies beside the capacity, and so evicts nothing.
    InTransit,
    /// The plan assigns it.
    Pinned,
}

/// A key, hashed to 56 bits. Keys are compared as well, so a clash costs a miss.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct KeyHash(pub(super) u64);

/// Names one slot of the table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct SlotId {
    /// The key's hash, then the variant's number: the policy takes each variant for an object.
    pub(super) object: u64,
    pub(super) version: VersionId,
}

impl SlotId {
    pub(super) fn new(hash: KeyHash, variant: u8, version: VersionId) -> Self {
        Self { object: hash.0 << u8::BITS | u64::from(variant), version }
    }

    pub(super) fn hash(self) -> KeyHash {
        KeyHash(self.object >> u8::BITS)
    }

    fn variant(self) -> u8 {
        self.object as u8
    }
}

impl Slot {
    pub(super) fn new(id: SlotId, copy: Packed, weight: u64, retention: Retention) -> Self {
        let overhead = (weight - copy.payload.length().unwrap_or(0)) as u32;
        let (variant, version_tag) = (id.variant(), id.version.0 as u16);
        Self { copy, retention, variant, version_tag, hits: Hits::default(), overhead }
    }

    pub(super) fn is_of(&self, version: VersionId) -> bool {
        self.version_tag == version.0 as u16 && self.copy.version == version
    }

    pub(crate) fn is_pinned(&self) -> bool {
        self.retention != Retention::Opportunistic
    }

    pub(super) fn id(&self, hash: KeyHash) -> SlotId {
        SlotId::new(hash, self.variant, self.copy.version)
    }

    pub(super) fn weight(&self) -> u64 {
        self.copy.payload.length().unwrap_or(0) + u64::from(self.overhead)
    }

    pub(super) fn is_selected_by(&self, selector: &Selector) -> bool {
        #[cfg(test)]
        crate::selection::tests::VISITS.with(|visits| visits.update(|count| count + 1));
        selector.selects(self.copy.key().name(), |tag| self.copy.head.has_tag(tag))
    }
}

/// What a copy takes from the capacity.
pub(super) fn weight(key: KeyRef<'_>, copy: &CachedCopy) -> u64 {
    let indexed = PurgeIndex::<SlotId>::bytes_for(key.name(), copy.head.tags().count());
    let described = key.name().len() + copy.head.weight() + indexed;
    let beyond_usual = described.saturating_sub(USUAL_HEAD + USUAL_INDEX_BYTES);
    copy.payload.length().unwrap_or(0) + COPY_OVERHEAD + beyond_usual as u64
}
