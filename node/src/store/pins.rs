//! Assigned copies, which the policy may not evict.

use std::{collections::hash_map::Entry, sync::Arc};

use super::{Store, books::weight};
use crate::settings::VersionId;

/// Pins a version of an object, now and whenever it is fetched again, while there is room. When
/// the last pin is dropped, the copy stays if the policy wants it.
pub(crate) struct Pin {
    store: Arc<Store>,
    object: Box<str>,
    version: VersionId,
    /// As it was at first; it changes with the object's origin.
    shelf: u64,
}

impl Store {
    pub(crate) fn pin(self: &Arc<Self>, object: &str, version: VersionId) -> Pin {
        *self.books.lock().pins.entry((self.key(object), version)).or_default() += 1;
        self.take_up_pin(object, version);
        Pin {
            store: Arc::clone(self),
            object: object.into(),
            version,
            shelf: self.shelf(object, version),
        }
    }

    /// Pins what is held of an assigned version, as far as there is room by now.
    pub(crate) fn take_up_pin(&self, object: &str, version: VersionId) {
        let books = &mut *self.books.lock();
        let key = self.key(object);
        if let Some(disk) = self.disk.as_ref().filter(|_| books.pins.contains_key(&(key, version)))
        {
            disk.pin(object, self.shelf(object, version), true);
        }
        let loose: Vec<_> = self.copies(object).map_or_else(Vec::new, |copies| {
            let slots = copies.slots().filter(|slot| slot.copy.version == version && !slot.pinned);
            slots.map(|slot| (slot.place(key), weight(object, &slot.copy))).collect()
        });
        for (place, size) in loose {
            if self.may_pin(books, place, size) {
                self.reconsider(books, place);
            }
        }
    }

    pub(crate) fn is_assigned(&self, object: &str, version: VersionId) -> bool {
        self.books.lock().pins.contains_key(&(self.key(object), version))
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let Self { store, object, version, shelf } = self;
        let key = store.key(object);
        let books = &mut *store.books.lock();
        let Entry::Occupied(mut pins) = books.pins.entry((key, *version)) else { return };
        *pins.get_mut() -= 1;
        if *pins.get() > 0 {
            return;
        }
        pins.remove();
        if let Some(disk) = &store.disk {
            disk.pin(object, *shelf, false);
            disk.pin(object, store.shelf(object, *version), false);
        }
        for place in store.places(key, |_, slot| slot.pinned && slot.copy.version == *version) {
            store.reconsider(books, place);
        }
    }
}
