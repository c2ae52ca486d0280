//! Removes every version and variant of what a purge selects.

use std::{collections::HashSet, io, sync::Arc};

use enroute_object::{KeyRef, Selector};

use super::{CachedCopy, KeyHash, Slot, Store};
use crate::{
    disk::{OriginVersion, Removed},
    settings::Settings,
};

impl Store {
    /// On return nothing from before is served or stored any more. Says how many copies each selector
    /// removed. The error is the disk's, when it cannot promise that for the time after a crash.
    pub(crate) async fn purge(self: &Arc<Self>, selectors: Vec<Selector>) -> io::Result<Vec<u64>> {
        let (store, selectors) = (Arc::clone(self), Arc::<[Selector]>::from(selectors));
        // A task of its own, so that a caller that goes away leaves no purge half done.
        let task = tokio::spawn(async move {
            let _under_way = store.fences.begin(&selectors);
            let (sweeping, all) = (Arc::clone(&store), Arc::clone(&selectors));
            let mut removed = tokio::task::spawn_blocking(move || sweeping.sweep(&all)).await?;
            if let Some(disk) = &store.disk {
                removed.append(&mut disk.purge(&selectors).await?);
            }
            Ok(Removed::count(removed, selectors.len()))
        });
        task.await?
    }

    /// Drops from memory the objects that `settings` give to another origin. The disk tells origins
    /// apart by itself.
    pub(super) fn change_origins(&self, settings: &Arc<Settings>) {
        let origins = |settings: &Settings| -> HashSet<_> {
            settings.origins.iter().map(|origin| (origin.names_prefix(), origin.id)).collect()
        };
        let changed = &origins(&self.settings.load()) ^ &origins(settings);
        let selectors: Vec<_> = changed.iter().map(|(names, _)| Selector::prefix(names)).collect();
        if !selectors.is_empty() {
            let _under_way = self.fences.begin(&selectors);
            self.sweep(&selectors);
        }
        self.settings.store(Arc::clone(settings));
    }

    fn sweep(&self, selectors: &[Selector]) -> Vec<Removed> {
        // A commit that passed the fences before the purge began has ended once this lock is free.
        let books = &mut *self.books.lock();
        let mut selected = Vec::new();
        for object in &self.objects {
            for slot in &object.slots {
                let (key, copy) = (slot.copy.key(), &slot.copy);
                let selects = |it: &Selector| it.selects(key.name(), |tag| copy.head.has_tag(tag));
                if let Some(at) = selectors.iter().position(selects) {
                    let version = OriginVersion::new(key.origin(), copy.version);
                    let removed = Removed::new(at, key.name(), version, copy.head.variant());
                    selected.push((slot.place(*object.key()), removed));
                }
            }
        }
        selected.iter().for_each(|&(place, _)| drop(self.remove(books, place)));
        selected.into_iter().map(|(_, removed)| removed).collect()
    }

    fn remove_all(&self, hash: KeyHash, select: impl Fn(&Slot) -> bool) {
        let mut books = self.books.lock();
        for place in self.places(hash, select) {
            self.remove(&mut books, place);
        }
    }

    /// Drops this very copy from memory, if it is still there. Its head says when it was received.
    pub(crate) fn forget(&self, key: KeyRef<'_>, copy: &CachedCopy) {
        let is_it = |held: &CachedCopy| held.version == copy.version && held.head == copy.head;
        self.remove_all(self.hash(key), |slot| is_it(&slot.copy));
    }

    /// Drops a copy from both tiers: upstream has replaced it by something that cannot be kept.
    pub(crate) fn discard(&self, key: KeyRef<'_>, copy: &CachedCopy) {
        self.forget(key, copy);
        if let Some(disk) = &self.disk {
            disk.remove(key, copy.version);
        }
    }
}
