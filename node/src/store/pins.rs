//! Copies that the policy may not evict: assigned ones, and those on their way down an update tree.

use std::{collections::hash_map::Entry, sync::Arc};

use enroute_object::{Key, KeyRef};

use super::{
    Object, Slot, Store,
    books::{Books, Place},
};
use crate::settings::VersionId;

/// A plan counts on one copy. This allows for the usual spread of `Accept-Encoding`.
const MOST_PINNED_VARIANTS: usize = 3;
/// About what a pin takes, with its entry in the plan.
const PIN_BYTES: u64 = 384;
/// These take 6 MiB beside the capacity.
const FREE_PINS: usize = 16_384;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Assigned,
    /// Held for a moment, until the nodes below have fetched it.
    InTransit,
}

/// On what terms a copy is in memory, the weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Tenure {
    Opportunistic,
    /// Beside the capacity, so that passing a revision on needs no room and evicts nothing.
    InTransit,
    Pinned,
}

/// How many pins there are on one version.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Pins {
    assigned: usize,
    in_transit: usize,
}

/// Pins a version of an object, now and whenever it is fetched again, while there is room. When
/// the last pin is dropped, the copy stays if the policy wants it.
pub(crate) struct Pin {
    store: Arc<Store>,
    key: Key,
    version: VersionId,
    purpose: Purpose,
}

/// What so many pins take from the policy's room, whether or not their copies are held.
pub(super) fn charge_for(pins: usize) -> u64 {
    pins.saturating_sub(FREE_PINS) as u64 * PIN_BYTES
}

impl Pins {
    fn count(&mut self, purpose: Purpose) -> &mut usize {
        match purpose {
            Purpose::Assigned => &mut self.assigned,
            Purpose::InTransit => &mut self.in_transit,
        }
    }
}

impl Store {
    pub(crate) fn pin(self: &Arc<Self>, key: Key, version: VersionId, purpose: Purpose) -> Pin {
        let mut books = self.books.lock();
        *books.pins.entry((self.hash(key.borrowed()), version)).or_default().count(purpose) += 1;
        self.fit(&mut books);
        drop(books);
        self.take_up_pin(key.borrowed(), version);
        Pin { store: Arc::clone(self), key, version, purpose }
    }

    /// Pins what is held of a version that has pins, as far as there is room by now.
    pub(crate) fn take_up_pin(&self, key: KeyRef<'_>, version: VersionId) {
        let books = &mut *self.books.lock();
        let hash = self.hash(key);
        if !books.pins.contains_key(&(hash, version)) {
            return;
        }
        if let Some(disk) = &self.disk {
            disk.pin(key, version, true);
        }
        let held: Vec<_> = self.copies(key).map_or_else(Vec::new, |copies| {
            let slots = copies.slots().filter(|slot| slot.copy.version == version);
            slots.map(|slot| (slot.place(hash), slot.weight(), slot.tenure)).collect()
        });
        for (place, size, tenure) in held {
            if self.tenure(books, place, size) > tenure {
                self.reconsider(books, place);
            }
        }
    }

    pub(crate) fn is_assigned(&self, key: KeyRef<'_>, version: VersionId) -> bool {
        self.books.lock().pins.contains_key(&(self.hash(key), version))
    }

    /// The terms on which a copy of this size would come into `place` now.
    pub(super) fn tenure(&self, books: &Books, place: Place, size: u64) -> Tenure {
        let is_pinned = |slot: &&Slot| slot.is_pinned() && slot.copy.version == place.version;
        let is_full =
            |held: &Object| held.slots.iter().filter(is_pinned).count() >= MOST_PINNED_VARIANTS;
        let may_travel =
            || books.usage.transit_bytes + size <= self.settings.load().limits.object_bytes;
        match books.pins.get(&(place.hash, place.version)) {
            None => Tenure::Opportunistic,
            Some(_) if self.objects.get(&place.hash).is_some_and(|held| is_full(&held)) => {
                Tenure::Opportunistic
            }
            Some(pins) if pins.assigned > 0 && size <= books.unpinned_room() => Tenure::Pinned,
            Some(pins) if pins.in_transit > 0 && may_travel() => Tenure::InTransit,
            Some(_) => Tenure::Opportunistic,
        }
    }
}

impl Slot {
    pub(crate) fn is_pinned(&self) -> bool {
        self.tenure != Tenure::Opportunistic
    }
}

impl Pin {
    pub(crate) fn key(&self) -> &Key {
        &self.key
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let Self { ref store, ref key, version, purpose } = *self;
        let hash = store.hash(key.borrowed());
        let books = &mut *store.books.lock();
        let Entry::Occupied(mut pins) = books.pins.entry((hash, version)) else { return };
        let left = pins.get_mut().count(purpose);
        *left -= 1;
        if *left > 0 {
            return;
        }
        if *pins.get() == Pins::default() {
            pins.remove();
            store.fit(books);
            if let Some(disk) = &store.disk {
                disk.pin(key.borrowed(), version, false);
            }
        }
        let ended = if purpose == Purpose::Assigned { Tenure::Pinned } else { Tenure::InTransit };
        for place in store.places(hash, |slot| slot.tenure == ended && slot.copy.version == version)
        {
            store.reconsider(books, place);
        }
    }
}
