//! Removes every version and variant of what a purge selects.

use std::{collections::HashSet, io, sync::Arc};

use enroute_proto::selector::Kind as Selector;
use xxhash_rust::xxh3::xxh3_64;

use super::{CachedCopy, Key, Slot, Store, fences::selects};
use crate::settings::Settings;

/// How many objects are removed in one hold of the books' lock.
const BATCH: usize = 256;

impl Store {
    /// On return nothing from before is served or stored any more. The error is the disk's, when it
    /// cannot promise that for the time after a crash.
    pub(crate) async fn purge(self: &Arc<Self>, selectors: Vec<Selector>) -> io::Result<()> {
        let (store, selectors) = (Arc::clone(self), Arc::<[Selector]>::from(selectors));
        // A task of its own, so that a caller that goes away leaves no purge half done.
        let task = tokio::spawn(async move {
            let _under_way = store.fences.begin(Arc::clone(&selectors));
            if let [Selector::Object(_)] = *selectors {
                store.sweep(&selectors);
            } else {
                let (store, selectors) = (Arc::clone(&store), Arc::clone(&selectors));
                tokio::task::spawn_blocking(move || store.sweep(&selectors)).await?;
            }
            match &store.disk {
                Some(disk) => disk.purge(&selectors).await,
                None => Ok(()),
            }
        });
        task.await?
    }

    /// Drops from memory the objects that `settings` give to another origin. The disk tells origins
    /// apart by itself.
    pub(super) fn change_origins(&self, settings: &Arc<Settings>) {
        let origins = |settings: &Settings| -> HashSet<_> {
            settings.origins.iter().map(|origin| (origin.names_prefix(), origin.identity)).collect()
        };
        let changed = &origins(&self.settings.load()) ^ &origins(settings);
        let selectors: Arc<[_]> =
            changed.into_iter().map(|(names, _)| Selector::Prefix(names)).collect();
        let _under_way = (!selectors.is_empty()).then(|| self.fences.begin(Arc::clone(&selectors)));
        self.sweep(&selectors);
        self.settings.store(Arc::clone(settings));
    }

    fn sweep(&self, selectors: &[Selector]) {
        // A commit that passed the fences before the purge began has ended once this lock is free.
        drop(self.books.lock());
        let mut wide = Vec::new();
        for selector in selectors {
            match selector {
                Selector::Object(name) => self.remove_all(&[self.key(name)], |own, _| own == name),
                Selector::Tag(tag) => wide.push((selector, tag_bits([tag.as_str()].into_iter()))),
                _ => wide.push((selector, 0)),
            }
        }
        if wide.is_empty() {
            return;
        }
        let select = |name: &str, slot: &Slot| {
            wide.iter().any(|&(selector, bit)| {
                selects(selector, name, |tag| slot.tags & bit != 0 && slot.copy.head.has_tag(tag))
            })
        };
        let objects = self.objects.iter();
        let selected =
            objects.filter(|held| held.slots.iter().any(|slot| select(slot.copy.name(), slot)));
        let keys: Vec<Key> = selected.map(|held| *held.key()).collect();
        keys.chunks(BATCH).for_each(|keys| self.remove_all(keys, select));
    }

    fn remove_all(&self, keys: &[Key], select: impl Fn(&str, &Slot) -> bool) {
        let mut books = self.books.lock();
        for place in keys.iter().flat_map(|&key| self.places(key, &select)) {
            self.remove(&mut books, place);
        }
        parking_lot::MutexGuard::unlock_fair(books);
    }

    /// Drops this very copy from memory, if it is still there. Its head says when it was received.
    pub(crate) fn forget(&self, object: &str, copy: &CachedCopy) {
        let is_it = |held: &CachedCopy| held.version == copy.version && held.head == copy.head;
        self.remove_all(&[self.key(object)], |_, slot| is_it(&slot.copy));
    }

    /// Drops a copy from both tiers: upstream has replaced it by something that cannot be kept.
    pub(crate) fn discard(&self, object: &str, copy: &CachedCopy) {
        self.forget(object, copy);
        if let Some(disk) = &self.disk {
            disk.remove(object, self.shelf(object, copy.version));
        }
    }
}

pub(super) fn tag_bits<'a>(tags: impl Iterator<Item = &'a str>) -> u32 {
    tags.fold(0, |bits, tag| bits | 1 << (xxh3_64(tag.as_bytes()) % u64::from(u32::BITS)))
}
