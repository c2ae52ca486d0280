//! RESP and AE: a newcomer takes the place of the copies with the least profit per byte.

use std::time::Duration;

use super::copies::{Copies, Tenure};
use super::ledger::{Ledger, Worth};
use super::{Admission, CopyId, Kin, Offer, Policy};
use crate::model::Transcode;

/// When a newcomer is turned away.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rule {
    /// Hung and Chen's EBR: it is admitted only if the copies that it evicts have less profit in
    /// total.
    TotalProfit,
    /// Chang and Chen's AE, as Hung and Chen describe it: copies are evicted poorest first, and it
    /// is refused if it comes to be the poorest.
    Greedy,
}

pub(super) struct Exchange<C: Copies> {
    rule: Rule,
    capacity: u64,
    ledger: Ledger<C>,
}

impl<C: Copies> Exchange<C> {
    pub(super) fn new(rule: Rule, capacity: u64) -> Self {
        Self { rule, capacity, ledger: Ledger::new(capacity) }
    }

    /// The exchange is made copy by copy, so that each profit is taken given the copies that
    /// are left, and is undone if it turns out to lose. The evicted copies are not settled yet.
    fn exchange(&mut self, offer: &Offer<'_>, kin: &Kin<'_>, now: Duration) -> Admission {
        let Some(newcomer) =
            self.ledger.open(offer, kin, now).filter(|it| it.size <= self.capacity)
        else {
            return Admission::Refused;
        };
        // A shortcut that refuses most offers. It does not hold if other copies of the object are
        // kept, since the newcomer changes their profits.
        let needed = (self.ledger.used() + newcomer.size).saturating_sub(self.capacity);
        if needed > 0
            && self.rule == Rule::TotalProfit
            && self.ledger.kept(newcomer.copy.object).next().is_none()
            && self.next_to_give_up(newcomer.copy, newcomer.profit, needed).is_none()
        {
            return Admission::Refused;
        }
        self.ledger.keep(newcomer.copy);
        let mut gain = newcomer.profit;
        let mut given_up = Vec::new();
        if let Some(sibling) = self.ledger.one_too_many(newcomer.copy) {
            if sibling.profit >= gain {
                self.undo(newcomer.copy, &[]);
                return Admission::Refused;
            }
            gain -= sibling.profit;
            self.ledger.release(sibling.copy);
            given_up.push(sibling.copy);
        }
        while self.ledger.used() > self.capacity {
            let needed = self.ledger.used() - self.capacity;
            let Some(poorest) = self.next_to_give_up(newcomer.copy, gain, needed) else {
                self.undo(newcomer.copy, &given_up);
                return Admission::Refused;
            };
            gain -= poorest.profit;
            self.ledger.release(poorest.copy);
            given_up.push(poorest.copy);
        }
        Admission::Admitted { evicted: given_up }
    }

    fn undo(&mut self, newcomer: CopyId, given_up: &[CopyId]) {
        self.ledger.release(newcomer);
        given_up.iter().for_each(|&copy| self.ledger.keep(copy));
    }

    /// The poorest copy, unless the rule turns the newcomer away. `gain` is what is left of its
    /// profit, and `needed` the room still to be made.
    fn next_to_give_up(&mut self, newcomer: CopyId, gain: f64, needed: u64) -> Option<Worth> {
        if self.rule == Rule::Greedy {
            return self.ledger.poorest(None).filter(|poorest| poorest.copy != newcomer);
        }
        let poorest = self.ledger.poorest(Some(newcomer))?;
        // Later copies are hardly cheaper per byte, so a hopeless scan ends at its first step.
        let least_loss = poorest.profit.max(poorest.per_byte() * needed as f64);
        (least_loss < gain).then_some(poorest)
    }
}

impl<C: Copies> Policy for Exchange<C> {
    fn admit(&mut self, offer: &Offer<'_>, now: Duration) -> Admission {
        self.admit_with(offer, &Kin::default(), now)
    }

    fn wants(&mut self, offer: &Offer<'_>, now: Duration) -> bool {
        self.wants_with(offer, &Kin::default(), now)
    }

    fn pin(&mut self, offer: &Offer<'_>, now: Duration) {
        self.pin_with(offer, &Kin::default(), now);
    }

    fn admit_with(&mut self, offer: &Offer<'_>, kin: &Kin<'_>, now: Duration) -> Admission {
        let admission = self.exchange(offer, kin, now);
        if let Admission::Admitted { evicted } = &admission {
            evicted.iter().for_each(|copy| self.ledger.settle(copy.object));
        }
        self.ledger.settle(offer.copy.object);
        admission
    }

    fn wants_with(&mut self, offer: &Offer<'_>, kin: &Kin<'_>, now: Duration) -> bool {
        let admission = self.exchange(offer, kin, now);
        if let Admission::Admitted { evicted } = &admission {
            self.undo(offer.copy, evicted);
        }
        self.ledger.settle(offer.copy.object);
        admission != Admission::Refused
    }

    fn hit(&mut self, copy: CopyId, count: u32, now: Duration) {
        self.ledger.hit(copy, count, now);
    }

    fn pin_with(&mut self, offer: &Offer<'_>, kin: &Kin<'_>, now: Duration) {
        self.ledger.pin(offer, kin, now);
    }

    fn remove(&mut self, copy: CopyId) {
        self.ledger.remove(copy);
    }

    fn resize(&mut self, capacity: u64) -> Vec<CopyId> {
        self.capacity = capacity;
        self.ledger.fit(capacity)
    }

    fn set_common_costs(&mut self, transcode: &Transcode) {
        self.ledger.set_common_costs(transcode);
    }

    fn shrink_to_fit(&mut self) {
        self.ledger.shrink_to_fit();
    }

    fn keeps(&self, copy: CopyId) -> bool {
        self.ledger.tenure(copy) == Tenure::Opportunistic
    }

    fn used(&self) -> u64 {
        self.ledger.used()
    }
}
