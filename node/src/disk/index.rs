//! Which entries the tier keeps: those that the plan pins, then those that the policy picks. No I/O.

use std::{
    hash::BuildHasher,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Instant,
};

use dashmap::DashMap;
use enroute_object::Selector;
use enroute_placement::{
    model::{Transcode, VersionSet},
    policy::{Admission, CopyId, Offer, Policy, PolicyKind},
};
use foldhash::{HashMap, HashSet, fast::RandomState};
use smallvec::SmallVec;

use super::{OriginVersion, folder::FileId, slot::Slot};
use crate::{probation::Probation, selection::PurgeIndex};

const BLOCK_BYTES: u64 = 4096;
/// About what a file's header and record add to its body.
const RECORD_BYTES: u64 = 512;
/// The index may take this much memory, or this fraction of the capacity if that is more. The purge
/// index may take as much again, though only entries with many tags come near that.
const INDEX_BYTES: u64 = 64 << 20;
const INDEX_SHARE: u64 = 64;
/// Of one version. A client picks its variant, so it must not be able to make them without end.
const MOST_VARIANTS: usize = 16;
/// The same goes for the unpinned per-request copies of one object.
const MOST_RECIPES: usize = 256;

/// What arriving bodies may take together, so that a few downloads cannot empty the tier.
pub(crate) fn room_for_arrivals(capacity: u64) -> u64 {
    capacity / 2
}

pub(super) type Slots = SmallVec<[Arc<Slot>; 2]>;

/// Each object's slots, the oldest first. Requests read this; only [`Index`] changes it.
pub(super) type Objects = DashMap<Arc<str>, Slots, RandomState>;

struct Kept {
    slot: Arc<Slot>,
    /// What it takes from the capacity.
    charge: u64,
    pinned: bool,
}

pub(super) struct Index {
    objects: Arc<Objects>,
    /// By a hash of name, version and variant, which is also their id in the policy and the purge index.
    held: HashMap<u64, Kept>,
    purge_index: PurgeIndex<u64>,
    policy: Box<dyn Policy>,
    probation: Probation<u64>,
    pins: HashSet<(Arc<str>, OriginVersion)>,
    capacity: u64,
    pinned: u64,
    /// For bodies that are still arriving.
    reserved: u64,
    /// What the files of `held` take.
    used: u64,
    /// The files of slots that have left. They count as free space, so they go before any write.
    pub(super) doomed: Vec<FileId>,
    started: Instant,
}

impl Index {
    pub(super) fn new(objects: Arc<Objects>, capacity: u64, policy: PolicyKind) -> Self {
        Self {
            objects,
            held: HashMap::default(),
            purge_index: PurgeIndex::default(),
            policy: policy.build(capacity),
            probation: Probation::default(),
            pins: HashSet::default(),
            capacity,
            pinned: 0,
            reserved: 0,
            used: 0,
            doomed: Vec::new(),
            started: Instant::now(),
        }
    }

    pub(super) fn used(&self) -> u64 {
        self.used + self.reserved
    }

    pub(super) fn variants(&self, object: &str, version: OriginVersion) -> Slots {
        variants(&self.objects, object, version)
    }

    pub(super) fn get(
        &self,
        object: &str,
        version: OriginVersion,
        variant: u64,
    ) -> Option<Arc<Slot>> {
        self.variants(object, version).into_iter().find(|slot| slot.variant == variant)
    }

    /// Up to `most` of the slots that `selector` selects.
    pub(super) fn selected(&self, selector: &Selector, most: usize) -> Vec<Arc<Slot>> {
        let held = self.purge_index.candidates(selector).filter_map(|hash| self.held.get(&hash));
        let selected = held.filter(|held| held.slot.is_selected_by(selector));
        selected.take(most).map(|held| Arc::clone(&held.slot)).collect()
    }

    /// Offers a slot in place of any with its name, version and variant. If it is refused, both are gone.
    pub(super) fn insert(&mut self, slot: &Arc<Slot>) -> bool {
        let hash = self.hash(slot);
        self.evict(hash);
        let variants = self.variants(&slot.object, slot.version);
        if variants.len() >= MOST_VARIANTS {
            self.remove(&variants[0]);
        }
        if slot.is_per_request()
            && let Some(old) =
                self.probation.one_too_many(&self.recipes_of(&slot.object), MOST_RECIPES)
        {
            self.evict(old);
        }
        self.objects.entry(Arc::clone(&slot.object)).or_default().push(Arc::clone(slot));
        self.purge_index.insert(hash, &slot.object, slot.tags.iter().copied());
        self.used += size_on_disk(slot);
        let charge = self.charge(slot);
        self.held.insert(hash, Kept { slot: Arc::clone(slot), charge, pinned: false });
        self.place(hash, 1, slot.on_probation);
        self.held.contains_key(&hash)
    }

    /// An object's unpinned per-request copies, the oldest first, with their lengths.
    fn recipes_of(&self, object: &str) -> Vec<(u64, u64)> {
        let Some(slots) = self.objects.get(object) else { return Vec::new() };
        let recipes = slots.iter().filter(|slot| slot.is_per_request());
        let is_unpinned = |(hash, _): &(u64, u64)| self.held.get(hash).is_some_and(|it| !it.pinned);
        recipes.map(|slot| (self.hash(slot), slot.length)).filter(is_unpinned).collect()
    }

    /// Whether [`Self::insert`] would keep a slot that is yet to be fetched.
    pub(super) fn wants(&mut self, slot: &Slot) -> bool {
        let (hash, size) = (self.hash(slot), self.charge(slot));
        let offer = Offer {
            copy: policy_id(hash),
            size,
            requests: 1,
            upstream_ms: slot.cost_ms,
            derived_from: None,
            yields: VersionSet::EMPTY,
            transcode: &Transcode::ladder(0.0),
        };
        self.held.contains_key(&hash)
            || self.pins.contains(&(Arc::clone(&slot.object), slot.version))
            || (size <= room_for_arrivals(self.capacity)
                && self.policy.wants(&offer, self.started.elapsed()))
    }

    /// Does nothing if the slot has left already, even if another has taken its place.
    pub(super) fn remove(&mut self, slot: &Slot) {
        let hash = self.hash(slot);
        if self.held.get(&hash).is_some_and(|held| held.slot.id == slot.id) {
            self.evict(hash);
        }
    }

    pub(super) fn count_hits(&mut self, slot: &Slot) {
        let hash = self.hash(slot);
        self.probation.leave(hash);
        self.policy.hit(policy_id(hash), slot.hits.swap(0, Relaxed), self.started.elapsed());
    }

    pub(super) fn pin(&mut self, object: &str, version: OriginVersion, pinned: bool) {
        let pin = (object.into(), version);
        let changed = if pinned { self.pins.insert(pin) } else { self.pins.remove(&pin) };
        if changed {
            self.variants(object, version)
                .iter()
                .for_each(|slot| self.place(self.hash(slot), 0, false));
        }
    }

    /// Makes room for `bytes` more of arriving bodies. Together they get [`room_for_arrivals`],
    /// unless the plan asks for them.
    pub(super) fn reserve(
        &mut self,
        bytes: u64,
        object: &Arc<str>,
        version: OriginVersion,
    ) -> bool {
        let assigned = self.pins.contains(&(Arc::clone(object), version));
        let limit = if assigned { self.capacity } else { room_for_arrivals(self.capacity) };
        let wanted = self.reserved.saturating_add(bytes);
        let fits = wanted <= limit.min(self.capacity - self.pinned);
        if fits {
            self.reserved = wanted;
            self.fit();
        }
        fits
    }

    pub(super) fn release(&mut self, bytes: u64) {
        self.reserved -= bytes;
    }

    pub(super) fn resize(&mut self, capacity: u64) {
        self.capacity = capacity;
        if self.pinned > capacity {
            let pinned = self.held.iter().filter(|(_, held)| held.pinned).map(|(hash, _)| *hash);
            for hash in pinned.collect::<Vec<_>>() {
                if self.pinned > capacity {
                    self.evict(hash);
                }
            }
        }
        self.fit();
    }

    /// Pins a held slot if the plan asks for it and it fits, and otherwise leaves it to the policy.
    fn place(&mut self, hash: u64, requests: u32, on_probation: bool) {
        self.probation.leave(hash);
        let Some(held) = self.held.get_mut(&hash) else { return };
        self.pinned -= if held.pinned { held.charge } else { 0 };
        held.pinned = self.pins.contains(&(Arc::clone(&held.slot.object), held.slot.version))
            && self.pinned + self.reserved + held.charge <= self.capacity;
        let offer = Offer {
            copy: policy_id(hash),
            size: held.charge,
            requests,
            upstream_ms: held.slot.cost_ms,
            derived_from: None,
            yields: VersionSet::EMPTY,
            transcode: &Transcode::ladder(0.0),
        };
        let now = self.started.elapsed();
        if held.pinned {
            self.pinned += held.charge;
            self.policy.pin(&offer, now);
            return self.fit();
        }
        if on_probation && self.probation.is_too_large(offer.size, self.policy.used(), self.room())
        {
            return self.evict(hash);
        }
        self.fit_with(offer.size);
        match self.policy.admit(&offer, now) {
            Admission::Admitted { evicted } => {
                evicted.iter().for_each(|old| self.evict(old.object));
                if on_probation {
                    self.probation.enter(hash, offer.size);
                }
            }
            Admission::Refused => self.evict(hash),
        }
    }

    fn fit(&mut self) {
        self.fit_with(0);
    }

    /// Copies on probation make room for `incoming` bytes too. The policy sees to that by itself.
    fn fit_with(&mut self, incoming: u64) {
        while let Some(old) = self.probation.surplus(incoming, self.policy.used(), self.room()) {
            self.evict(old);
        }
        self.probation.shrink_if_sparse();
        self.policy.resize(self.room()).iter().for_each(|old| self.evict(old.object));
    }

    /// What the policy may fill.
    fn room(&self) -> u64 {
        self.capacity.saturating_sub(self.pinned + self.reserved)
    }

    fn evict(&mut self, hash: u64) {
        self.probation.leave(hash);
        let Some(Kept { slot, charge, pinned }) = self.held.remove(&hash) else { return };
        self.policy.remove(policy_id(hash));
        self.purge_index.remove(hash, &slot.object, slot.tags.iter().copied());
        self.pinned -= if pinned { charge } else { 0 };
        self.used -= size_on_disk(&slot);
        self.objects.remove_if_mut(&slot.object, |_, slots| {
            slots.retain(|other| other.id != slot.id);
            slots.is_empty()
        });
        slot.state.lock().gone = true;
        self.doomed.push(slot.id);
    }

    /// Its size on disk, or more if that is small beside the memory that it takes. Charges that fit
    /// the capacity then keep both indexes within their bounds.
    fn charge(&self, slot: &Slot) -> u64 {
        let disk_per_index_byte = self.capacity.div_ceil(INDEX_BYTES).min(INDEX_SHARE);
        size_on_disk(slot).max(slot.weight().max(slot.purge_index_bytes()) * disk_per_index_byte)
    }

    fn hash(&self, slot: &Slot) -> u64 {
        self.objects.hasher().hash_one((&slot.object, slot.version, slot.variant))
    }
}

/// The slots of one version, the oldest first.
pub(super) fn variants(objects: &Objects, object: &str, version: OriginVersion) -> Slots {
    let Some(slots) = objects.get(object) else { return Slots::new() };
    slots.iter().filter(|slot| slot.version == version).cloned().collect()
}

/// The policy takes each entry for an object of its own. It need not know what derives from what,
/// since an entry's cost already says what making it again would take.
fn policy_id(hash: u64) -> CopyId {
    CopyId { object: hash, version: 0 }
}

fn size_on_disk(slot: &Slot) -> u64 {
    (slot.length + slot.object.len() as u64 + RECORD_BYTES).next_multiple_of(BLOCK_BYTES)
}
