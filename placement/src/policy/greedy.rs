//! Chang and Chen's AE, as Hung and Chen describe it: keep the newcomer, then evict by profit per
//! byte until everything fits.

use std::time::Duration;

use super::ledger::Ledger;
use super::{Admission, CopyId, Offer, Policy};

pub(super) struct Greedy {
    capacity: u64,
    ledger: Ledger,
}

impl Greedy {
    pub(super) fn new(capacity: u64) -> Self {
        Self { capacity, ledger: Ledger::new(capacity) }
    }
}

impl Policy for Greedy {
    fn admit(&mut self, offer: &Offer<'_>, now: Duration) -> Admission {
        if self.ledger.open(offer, now).is_none() || offer.size > self.capacity {
            self.ledger.settle(offer.copy.object);
            return Admission::Refused;
        }
        self.ledger.keep(offer.copy);
        let mut evicted = Vec::new();
        while self.ledger.used() > self.capacity {
            let poorest = self.ledger.poorest(None).map(|held| held.copy);
            let Some(poorest) = poorest.filter(|&copy| copy != offer.copy) else {
                // The newcomer's own turn has come, so the others need not have gone.
                self.ledger.release(offer.copy);
                evicted.into_iter().for_each(|copy| self.ledger.keep(copy));
                self.ledger.settle(offer.copy.object);
                return Admission::Refused;
            };
            self.ledger.release(poorest);
            evicted.push(poorest);
        }
        for copy in &evicted {
            self.ledger.settle(copy.object);
        }
        Admission::Admitted { evicted }
    }

    fn hit(&mut self, copy: CopyId, count: u32, now: Duration) {
        self.ledger.hit(copy, count, now);
    }

    fn pin(&mut self, offer: &Offer<'_>, now: Duration) {
        self.ledger.pin(offer, now);
    }

    fn remove(&mut self, copy: CopyId) {
        self.ledger.remove(copy);
    }

    fn resize(&mut self, capacity: u64) -> Vec<CopyId> {
        self.capacity = capacity;
        self.ledger.fit(capacity)
    }

    fn keeps(&self, copy: CopyId) -> bool {
        self.ledger.kept(copy.object).contains(copy.version)
    }

    fn used(&self) -> u64 {
        self.ledger.used()
    }
}
