//! Counts hits where they happen, and tells the policy and the demand table later, in batches.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};

use parking_lot::{Mutex, MutexGuard};

use super::{Copies, Facts, KeyHash, Slot, Store, books::Books};
use crate::rules::Audience;

const LISTS: usize = u32::BITS as usize;
/// How many objects' hits are reported in one hold of the books' lock.
const BATCH: usize = 128;

/// A copy's unreported hits: all of them in the lower half, and clients' in the upper.
#[derive(Default)]
pub(super) struct Hits(AtomicU64);

/// The objects with unreported hits. Only a copy's first hit since its last report adds one.
#[derive(Default)]
pub(super) struct Touched {
    lists: [Mutex<Vec<KeyHash>>; LISTS],
    /// A bit for each list that is not empty, changed under that list's lock.
    filled: AtomicU32,
}

impl Touched {
    fn push(&self, hash: KeyHash) {
        let at = hash.0 as usize % LISTS;
        let mut list = self.lists[at].lock();
        if list.is_empty() {
            self.filled.fetch_or(1 << at, SeqCst);
        }
        list.push(hash);
    }

    /// The last `most` hashes of one list.
    fn take(&self, at: usize, most: usize) -> Vec<KeyHash> {
        let mut list = self.lists[at].lock();
        if list.len() > most {
            let rest = list.len() - most;
            return list.split_off(rest);
        }
        self.filled.fetch_and(!(1 << at), SeqCst);
        std::mem::take(&mut list)
    }
}

impl Copies<'_> {
    /// Only a client's hit is demand: a peer's was counted where its client entered.
    pub(crate) fn count_hit(&self, slot: &Slot, audience: Audience) {
        let one = if audience == Audience::Client { 1 << u32::BITS | 1 } else { 1 };
        if slot.hits.0.fetch_add(one, SeqCst) == 0 {
            self.touched.push(*self.object.key());
        }
    }
}

impl Store {
    /// Reports every hit so far, letting fills commit in between.
    pub(crate) fn report_hits(&self) {
        for at in 0..LISTS {
            for hashes in self.touched.take(at, usize::MAX).chunks(BATCH) {
                let mut books = self.books.lock();
                self.report(&mut books, hashes);
                MutexGuard::unlock_fair(books);
            }
        }
    }

    /// Reports a few objects' hits from each list, so that the policy's next choice knows of them.
    pub(super) fn report_some_hits(&self, books: &mut Books) {
        let filled = self.touched.filled.load(SeqCst);
        for at in (0..LISTS).filter(|at| filled & 1 << at != 0) {
            self.report(books, &self.touched.take(at, BATCH / LISTS));
        }
    }

    fn report(&self, books: &mut Books, hashes: &[KeyHash]) {
        let now = books.started.elapsed();
        for &hash in hashes {
            let Some(object) = self.objects.get(&hash) else { continue };
            for slot in &object.slots {
                let hits = self.collect_hits(slot);
                if let Some(id) = books.id(slot.place(hash)).filter(|_| hits > 0) {
                    books.policy.hit(id, hits, now);
                }
            }
        }
    }

    /// Takes a slot's hits, and passes them on to all but the policy.
    pub(super) fn collect_hits(&self, slot: &Slot) -> u32 {
        let key = slot.copy.key();
        let both = slot.hits.0.swap(0, SeqCst);
        let (all, clients) = (both as u32, (both >> u32::BITS) as u32);
        if clients > 0 {
            self.demand.add(key.name(), slot.copy.version, clients, Facts::of(&slot.copy));
        }
        if let Some(disk) = self.disk.as_ref().filter(|_| all > 0) {
            disk.touch(key, slot.copy.version, all);
        }
        all
    }
}
