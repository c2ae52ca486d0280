//! One copy in the table.

use enroute_object::{KeyRef, Selector};
use enroute_placement::policy::COPY_OVERHEAD;

use super::{hits::Hits, packed::Packed};
use crate::{settings::VersionId, store::CachedCopy};

/// How much of [`COPY_OVERHEAD`] is meant for a head and a name. Longer ones are charged on top.
const USUAL_HEAD: usize = 384;

pub(crate) struct Slot {
    pub(crate) copy: Packed,
    pub(super) retention: Retention,
    /// Shared by the copies that answer the same requests, and so may derive from one another.
    pub(super) variant: u8,
    pub(super) hits: Hits,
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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

    pub(super) fn variant(self) -> u8 {
        self.object as u8
    }
}

impl Slot {
    pub(crate) fn is_pinned(&self) -> bool {
        self.retention != Retention::Opportunistic
    }

    pub(super) fn id(&self, hash: KeyHash) -> SlotId {
        SlotId::new(hash, self.variant, self.copy.version)
    }

    pub(super) fn weight(&self) -> u64 {
        weight(self.copy.key(), &self.copy)
    }

    pub(super) fn is_selected_by(&self, selector: &Selector) -> bool {
        selector.selects(self.copy.key().name(), |tag| self.copy.head.has_tag(tag))
    }
}

/// What a copy takes from the capacity.
pub(super) fn weight(key: KeyRef<'_>, copy: &CachedCopy) -> u64 {
    let long_head = (key.name().len() + copy.head.weight()).saturating_sub(USUAL_HEAD);
    copy.payload.length().unwrap_or(0) + COPY_OVERHEAD + long_head as u64
}
