//! Yang et al.'s S3-FIFO: a small queue sifts out what is asked for once, and a queue of ghosts
//! lets what returns straight into the main one.

use std::time::Duration;

use super::queue::{Queue, Stored};
use super::{Admission, CopyId, Offer, Policy};

/// The small queue has this fraction of the capacity.
const SMALL_PART: u64 = 10;
const MOST_HITS: u8 = 3;

pub(super) struct S3Fifo<V> {
    capacity: u64,
    /// Each note is the copy's hits since it was last passed over.
    small: Queue<u8, V>,
    main: Queue<u8, V>,
    ghosts: Queue<(), V>,
}

impl<V: Stored> S3Fifo<V> {
    pub(super) fn new(capacity: u64) -> Self {
        Self { capacity, small: Queue::new(), main: Queue::new(), ghosts: Queue::new() }
    }

    fn evict_to(&mut self, bytes: u64) -> Vec<CopyId> {
        let mut evicted = Vec::new();
        while self.used() > bytes {
            if self.small.bytes() > self.capacity / SMALL_PART || self.main.bytes() == 0 {
                evicted.extend(self.sift_small());
            } else {
                evicted.extend(self.sift_main());
            }
        }
        while self.ghosts.bytes() > self.capacity {
            self.ghosts.pop_oldest();
        }
        evicted
    }

    fn sift_small(&mut self) -> Option<CopyId> {
        let (copy, size, hits) = self.small.pop_oldest()?;
        if hits > 0 {
            self.main.push(copy, size, 0);
            return None;
        }
        self.ghosts.push(copy, size.max(1), ());
        Some(copy)
    }

    fn sift_main(&mut self) -> Option<CopyId> {
        let (copy, size, hits) = self.main.pop_oldest()?;
        if hits > 0 {
            self.main.push(copy, size, hits - 1);
            return None;
        }
        Some(copy)
    }
}

impl<V: Stored> Policy for S3Fifo<V> {
    fn admit(&mut self, offer: &Offer<'_>, now: Duration) -> Admission {
        self.remove(offer.copy);
        if let Some(version) = offer.derived_from {
            self.hit(CopyId { version, ..offer.copy }, offer.requests, now);
        }
        let Some(room) = self.capacity.checked_sub(offer.size) else {
            return Admission::Refused;
        };
        let has_returned = self.ghosts.remove(offer.copy).is_some();
        let evicted = self.evict_to(room);
        let queue = if has_returned { &mut self.main } else { &mut self.small };
        queue.push(offer.copy, offer.size, 0);
        Admission::Admitted { evicted }
    }

    fn hit(&mut self, copy: CopyId, count: u32, _now: Duration) {
        if let Some(hits) = self.small.note_mut(copy).or_else(|| self.main.note_mut(copy)) {
            *hits = count.saturating_add((*hits).into()).min(MOST_HITS.into()) as u8;
        }
    }

    fn remove(&mut self, copy: CopyId) {
        self.small.remove(copy);
        self.main.remove(copy);
    }

    fn resize(&mut self, capacity: u64) -> Vec<CopyId> {
        self.capacity = capacity;
        self.evict_to(capacity)
    }

    fn shrink_to_fit(&mut self) {
        self.small.shrink_to_fit();
        self.main.shrink_to_fit();
        self.ghosts.shrink_to_fit();
    }

    fn keeps(&self, copy: CopyId) -> bool {
        self.small.contains(copy) || self.main.contains(copy)
    }

    fn used(&self) -> u64 {
        self.small.bytes() + self.main.bytes()
    }
}
