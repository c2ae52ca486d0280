//! The copies that a node holds, in memory and on disk.
//!
//! A hit takes the read lock of one shard of the map, and nothing else. Every change to the map is
//! made under the lock of the [`Books`], which is taken first.

pub(crate) mod arrival;
mod arriving;
mod books;
mod copy;
mod demand;
mod fences;
mod hits;
mod lineage;
mod packed;
mod pins;
mod purge;
#[cfg(test)]
mod tests;
mod tidy;
mod tiers;
mod variants;

use std::{hash::BuildHasher, sync::Arc};

use arc_swap::ArcSwap;
use dashmap::{DashMap, mapref::one::Ref};
use enroute_object::KeyRef;
use foldhash::quality::RandomState;
use http::HeaderMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

pub(crate) use books::Terms;
pub(crate) use copy::{CachedCopy, Payload, may_be_picture, revision_of};
pub(crate) use demand::{Demand, Facts};
pub(crate) use fences::{Fence, Fences};
pub(crate) use lineage::Lineage;
pub(crate) use pins::{Pin, Purpose};

use crate::{
    budget::Budget,
    disk::Disk,
    settings::{Settings, Version, VersionId},
};
use books::Books;
use hits::{Hits, Touched};
use packed::Packed;
use pins::Tenure;

pub(crate) struct Store {
    objects: DashMap<KeyHash, Object, foldhash::fast::RandomState>,
    names: RandomState,
    books: Mutex<Books>,
    touched: Touched,
    settings: ArcSwap<Settings>,
    /// The memory of the bodies that fills are receiving.
    pub(crate) arriving: Budget,
    pub(crate) fences: Arc<Fences>,
    pub(crate) demand: Demand,
    pub(crate) disk: Option<Disk>,
}

/// An object's key, hashed to 56 bits: with a variant's number, it names a copy to the policy.
/// Keys are compared as well, so a clash costs a miss.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct KeyHash(u64);

/// Never without a slot.
#[derive(Default)]
struct Object {
    slots: SmallVec<[Slot; 1]>,
}

pub(crate) struct Slot {
    pub(crate) copy: Packed,
    tenure: Tenure,
    /// Shared by the copies that answer the same requests, and so may derive from one another.
    variant: u8,
    hits: Hits,
}

/// The copies of one object in memory. This holds a lock: drop it before calling the store again.
pub(crate) struct Copies<'a> {
    object: Ref<'a, KeyHash, Object>,
    touched: &'a Touched,
}

impl Store {
    pub(crate) fn new(settings: &Arc<Settings>, disk: Option<Disk>) -> Self {
        Self {
            objects: DashMap::with_hasher_and_shard_amount(Default::default(), 256),
            names: RandomState::default(),
            books: Mutex::new(Books::new(settings)),
            touched: Touched::default(),
            settings: ArcSwap::new(Arc::clone(settings)),
            arriving: Budget::default(),
            fences: Arc::default(),
            demand: Demand::default(),
            disk,
        }
    }

    /// Keeps the copies that still fit, and whose origin and version are still the same.
    pub(crate) fn reconfigure(&self, settings: &Arc<Settings>) {
        self.change_origins(settings);
        self.refit(settings);
    }

    pub(crate) fn copies(&self, key: KeyRef<'_>) -> Option<Copies<'_>> {
        let object = self.objects.get(&self.hash(key)).filter(|object| object.has_key(key))?;
        Some(Copies { object, touched: &self.touched })
    }

    fn hash(&self, key: KeyRef<'_>) -> KeyHash {
        KeyHash(self.names.hash_one(key) >> u8::BITS)
    }
}

impl Object {
    fn has_key(&self, key: KeyRef<'_>) -> bool {
        self.slots.first().is_some_and(|slot| slot.copy.has_key(key))
    }
}

impl Copies<'_> {
    /// The newest copy that answers this request for `version`, fresh or not (RFC 9111 §4.1).
    pub(crate) fn find(&self, version: &Version, request: &HeaderMap) -> Option<&Slot> {
        let answers = |copy: &CachedCopy| {
            copy.version == version.id || (!version.is_at_origin() && copy.stands_in())
        };
        let found =
            self.slots().filter(|slot| answers(&slot.copy) && slot.copy.head.matches(request));
        found.max_by_key(|slot| slot.copy.head.received())
    }

    pub(crate) fn has(&self, version: VersionId) -> bool {
        self.slots().any(|slot| slot.copy.version == version)
    }

    pub(crate) fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.object.slots.iter()
    }
}
