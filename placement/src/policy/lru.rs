//! Least recently used: keeps whatever fits, as nginx and Varnish do.

use std::time::Duration;

use super::queue::{Queue, Stored};
use super::{Admission, CopyId, Offer, Policy};

pub(super) struct Lru<V> {
    capacity: u64,
    queue: Queue<(), V>,
}

impl<V: Stored> Lru<V> {
    pub(super) fn new(capacity: u64) -> Self {
        Self { capacity, queue: Queue::new() }
    }

    fn evict_to(&mut self, bytes: u64) -> Vec<CopyId> {
        let mut evicted = Vec::new();
        while self.queue.bytes() > bytes
            && let Some((copy, ..)) = self.queue.pop_oldest()
        {
            evicted.push(copy);
        }
        evicted
    }
}

impl<V: Stored> Policy for Lru<V> {
    fn admit(&mut self, offer: &Offer<'_>, _now: Duration) -> Admission {
        self.queue.remove(offer.copy);
        if let Some(version) = offer.derived_from {
            self.queue.renew(CopyId { version, ..offer.copy });
        }
        let Some(room) = self.capacity.checked_sub(offer.size) else {
            return Admission::Refused;
        };
        let evicted = self.evict_to(room);
        self.queue.push(offer.copy, offer.size, ());
        Admission::Admitted { evicted }
    }

    fn hit(&mut self, copy: CopyId, _count: u32, _now: Duration) {
        self.queue.renew(copy);
    }

    fn remove(&mut self, copy: CopyId) {
        self.queue.remove(copy);
    }

    fn resize(&mut self, capacity: u64) -> Vec<CopyId> {
        self.capacity = capacity;
        self.evict_to(capacity)
    }

    fn shrink_to_fit(&mut self) {
        self.queue.shrink_to_fit();
    }

    fn keeps(&self, copy: CopyId) -> bool {
        self.queue.contains(copy)
    }

    fn used(&self) -> u64 {
        self.queue.bytes()
    }
}
