//! Finds an object's copies by its key.

use std::hash::BuildHasher;

use dashmap::{
    DashMap, Entry,
    mapref::one::{Ref, RefMut},
};
use enroute_object::KeyRef;
use foldhash::{HashSet, fast, quality};
use http::HeaderMap;
use smallvec::SmallVec;

use super::{
    hits::Unreported,
    slot::{KeyHash, Slot, SlotId},
};
use crate::{
    caching::Audience,
    provenance::Provenance,
    settings::{Version, VersionId},
    store::CachedCopy,
};

const SHARDS: usize = 256;
/// Clients choose the values that `Vary` compares, so an object's variants need a bound.
const MOST_VARIANTS: usize = 32;

/// One object's copies. They have the same key, and there is at least one.
pub(super) type Slots = SmallVec<[Slot; 1]>;

pub(super) struct Table {
    objects: DashMap<KeyHash, Slots, fast::RandomState>,
    hasher: quality::RandomState,
    pub(super) unreported: Unreported,
}

/// The copies of one object in memory. This holds a lock: drop it before calling the store again.
pub(crate) struct Copies<'a> {
    slots: Ref<'a, KeyHash, Slots>,
    unreported: &'a Unreported,
}

impl Table {
    pub(super) fn new() -> Self {
        Self {
            objects: DashMap::with_hasher_and_shard_amount(Default::default(), SHARDS),
            hasher: Default::default(),
            unreported: Unreported::default(),
        }
    }

    pub(super) fn hash(&self, key: KeyRef<'_>) -> KeyHash {
        KeyHash(self.hasher.hash_one(key) >> u8::BITS)
    }

    pub(super) fn copies(&self, key: KeyRef<'_>) -> Option<Copies<'_>> {
        let slots = self.slots(self.hash(key)).filter(|slots| have_key(slots, key))?;
        Some(Copies { slots, unreported: &self.unreported })
    }

    pub(super) fn slots(&self, hash: KeyHash) -> Option<Ref<'_, KeyHash, Slots>> {
        self.objects.get(&hash)
    }

    pub(super) fn slots_mut(&self, hash: KeyHash) -> Option<RefMut<'_, KeyHash, Slots>> {
        self.objects.get_mut(&hash)
    }

    /// The slots of one object that `select` picks.
    pub(super) fn ids(&self, hash: KeyHash, select: impl Fn(&Slot) -> bool) -> Vec<SlotId> {
        let Some(slots) = self.slots(hash) else { return Vec::new() };
        slots.iter().filter(|slot| select(slot)).map(|slot| slot.id(hash)).collect()
    }

    /// The unpinned ones of one object, the oldest first, with their weights.
    pub(super) fn per_request_copies(&self, hash: KeyHash) -> Vec<(SlotId, u64)> {
        let Some(slots) = self.slots(hash) else { return Vec::new() };
        let those = slots.iter().filter(|slot| !slot.is_pinned() && slot.copy.is_per_request());
        those.map(|slot| (slot.id(hash), slot.weight())).collect()
    }

    pub(super) fn all_ids(&self) -> Vec<SlotId> {
        let mut ids = Vec::new();
        for slots in &self.objects {
            ids.extend(slots.iter().map(|slot| slot.id(*slots.key())));
        }
        ids
    }

    /// The slot that a new copy belongs in, and the others that cannot stay beside it.
    pub(super) fn slot_for(&self, key: KeyRef<'_>, copy: &CachedCopy) -> (SlotId, Vec<SlotId>) {
        let (hash, variant) = (self.hash(key), copy.head.variant());
        let id = |number| SlotId::new(hash, number, copy.version);
        let Some(slots) = self.slots(hash) else { return (id(variant as u8), Vec::new()) };
        let those = |select: &dyn Fn(&Slot) -> bool| {
            slots.iter().filter(|slot| select(slot)).map(|slot| slot.id(hash)).collect()
        };
        if !have_key(&slots, key) {
            return (id(variant as u8), those(&|_| true));
        }
        if let Some(sibling) = slots.iter().find(|slot| slot.copy.head.variant() == variant) {
            let is_outdated = |slot: &Slot| {
                slot.variant == sibling.variant
                    && slot.copy.version != copy.version
                    && copy.supersedes(&slot.copy)
            };
            return (id(sibling.variant), those(&is_outdated));
        }
        let taken: HashSet<u8> = slots.iter().map(|slot| slot.variant).collect();
        let mut numbers = (0..=u8::MAX).map(|step| step.wrapping_add(variant as u8));
        let free = numbers.find(|number| !taken.contains(number)).unwrap_or_default();
        let oldest = slots.iter().min_by_key(|slot| (slot.is_pinned(), slot.copy.head.received()));
        let surplus = oldest.filter(|_| taken.len() >= MOST_VARIANTS).map(|slot| slot.variant);
        (id(free), those(&|slot| Some(slot.variant) == surplus))
    }

    pub(super) fn put(&self, hash: KeyHash, slot: Slot) {
        self.objects.entry(hash).or_default().push(slot);
    }

    pub(super) fn take(&self, id: SlotId) -> Option<Slot> {
        let Entry::Occupied(mut entry) = self.objects.entry(id.hash()) else { return None };
        let slots = entry.get_mut();
        let slot = slots.remove(slots.iter().position(|slot| slot.id(id.hash()) == id)?);
        match slots.len() {
            0 => drop(entry.remove()),
            left if left <= slots.capacity() / 2 => slots.shrink_to_fit(),
            _ => {}
        }
        Some(slot)
    }

    pub(super) fn shrink_to_fit(&self) {
        self.objects.shrink_to_fit();
    }

    #[cfg(test)]
    pub(super) fn capacity(&self) -> usize {
        self.objects.capacity()
    }
}

fn have_key(slots: &Slots, key: KeyRef<'_>) -> bool {
    slots.first().is_some_and(|slot| slot.copy.has_key(key))
}

impl Copies<'_> {
    /// The newest copy that answers this request for `version`, fresh or not (RFC 9111 §4.1).
    pub(crate) fn find(&self, version: &Version, request: &HeaderMap) -> Option<&Slot> {
        let answers = |slot: &Slot| {
            (slot.is_of(version.id) && Provenance::is_allowed(slot.copy.provenance, version))
                || (!version.is_at_origin()
                    && slot.is_of(VersionId::ORIGINAL)
                    && slot.copy.stands_in())
        };
        let found = self.slots().filter(|slot| answers(slot) && slot.copy.head.matches(request));
        found.max_by_key(|slot| slot.copy.head.received())
    }

    pub(crate) fn has(&self, version: VersionId) -> bool {
        self.slots().any(|slot| slot.is_of(version))
    }

    pub(crate) fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.slots.iter()
    }

    /// True for the copy's first hit since its hits were last reported.
    pub(crate) fn count_hit(&self, slot: &Slot, audience: Audience) -> bool {
        let is_first = slot.hits.add(audience);
        if is_first {
            self.unreported.push(*self.slots.key());
        }
        is_first
    }
}
