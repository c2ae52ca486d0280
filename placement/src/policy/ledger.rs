//! The held copies in order of profit per byte, which the profit-based policies evict from.

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;

use super::history::{Age, History, Trace, sortable};
use super::profit::Record;
use super::{CopyId, Offer};
use crate::model::{MAX_VERSIONS, VersionSet};

/// How long request rates are remembered; see [`Age::new`].
const HALF_LIFE_PER_COPY: f64 = 32.0;

struct Account {
    record: Record,
    /// The [`Age::level`] of one of the record's requests.
    unit: f64,
    opportunistic: VersionSet,
    pinned: VersionSet,
}

impl Account {
    fn held(&self) -> VersionSet {
        self.opportunistic | self.pinned
    }

    fn bring_up_to(&mut self, age: &Age) {
        self.record.scale_requests(age.amount(self.unit));
        self.unit = age.level(1.0);
    }
}

/// A copy's marginal profit as of now, and its size.
#[derive(Clone, Copy, Debug)]
pub(super) struct Worth {
    pub(super) copy: CopyId,
    pub(super) profit: f64,
    pub(super) size: u64,
}

impl Worth {
    pub(super) fn per_byte(&self) -> f64 {
        self.profit / self.size.max(1) as f64
    }
}

/// Profits of one object's copies do not add up, so each change ranks all of them again.
///
/// An object has an account from [`open`](Self::open) until it is [`settle`](Self::settle)d with
/// nothing held; then its rates move to the bounded history.
pub(super) struct Ledger {
    accounts: HashMap<u64, Account>,
    order: BTreeSet<(i64, CopyId)>,
    history: History,
    age: Age,
    /// Every version that was ever offered: those worth looking for in the history.
    versions: VersionSet,
    used: u64,
    pinned_copies: usize,
}

impl Ledger {
    pub(super) fn new(capacity: u64) -> Self {
        Self {
            accounts: HashMap::default(),
            order: BTreeSet::new(),
            history: History::new(capacity),
            age: Age::new(HALF_LIFE_PER_COPY),
            versions: VersionSet::EMPTY,
            used: 0,
            pinned_copies: 0,
        }
    }

    pub(super) fn used(&self) -> u64 {
        self.used
    }

    fn count(&mut self, requests: u32, now: Duration) {
        self.age.advance(requests, self.order.len() + self.pinned_copies, now);
    }

    /// Counts an offer's requests, and says what its copy, not held afterwards, would be worth.
    pub(super) fn open(&mut self, offer: &Offer<'_>, now: Duration) -> Option<Worth> {
        let CopyId { object, version } = offer.copy;
        if version >= MAX_VERSIONS {
            return None;
        }
        self.count(offer.requests, now);
        self.versions = self.versions.with(version);
        self.release(offer.copy);
        if !self.accounts.contains_key(&object) {
            let account = self.recall(offer);
            self.accounts.insert(object, account);
        }
        self.change(object, |account| account.record.note(offer));
        self.worth(offer.copy)
    }

    fn recall(&mut self, offer: &Offer<'_>) -> Account {
        let mut record = Record::new(offer.transcode);
        for version in self.versions.iter() {
            if let Some(trace) = self.history.take(CopyId { version, ..offer.copy }) {
                let rendition = record.rendition(version);
                rendition.requests = self.age.amount(trace.level) as f32;
                rendition.upstream_ms = trace.upstream_ms;
            }
        }
        let (opportunistic, pinned) = (VersionSet::EMPTY, VersionSet::EMPTY);
        Account { record, unit: self.age.level(1.0), opportunistic, pinned }
    }

    /// Closes the object's account if none of its copies is held.
    pub(super) fn settle(&mut self, object: u64) {
        if self.accounts.get(&object).is_some_and(|account| account.held().is_empty())
            && let Some(account) = self.accounts.remove(&object)
        {
            for rendition in &account.record.renditions {
                let copy = CopyId { object, version: rendition.version.into() };
                let level = account.unit + f64::from(rendition.requests).log2();
                self.history.put(copy, Trace { level, upstream_ms: rendition.upstream_ms });
            }
        }
    }

    pub(super) fn hit(&mut self, copy: CopyId, count: u32, now: Duration) {
        if self.holds(copy) {
            self.count(count, now);
            self.change(copy.object, |account| {
                account.record.rendition(copy.version).requests += count as f32;
            });
        }
    }

    fn holds(&self, copy: CopyId) -> bool {
        self.accounts.get(&copy.object).is_some_and(|account| account.held().contains(copy.version))
    }

    /// Holds a copy of an open account.
    pub(super) fn keep(&mut self, copy: CopyId) {
        self.change(copy.object, |account| {
            account.opportunistic = account.opportunistic.with(copy.version);
        });
    }

    pub(super) fn pin(&mut self, offer: &Offer<'_>, now: Duration) {
        if let Some(Worth { copy, .. }) = self.open(offer, now) {
            self.change(copy.object, |account| account.pinned = account.pinned.with(copy.version));
        }
    }

    /// Stops holding a copy, and leaves its account open so that this can be undone.
    pub(super) fn release(&mut self, copy: CopyId) {
        if self.holds(copy) {
            self.change(copy.object, |account| {
                account.opportunistic = account.opportunistic.without(copy.version);
                account.pinned = account.pinned.without(copy.version);
            });
        }
    }

    pub(super) fn remove(&mut self, copy: CopyId) {
        self.release(copy);
        self.settle(copy.object);
    }

    /// The opportunistic copies, from the least profit per byte.
    pub(super) fn poorest_first(&self) -> impl Iterator<Item = Worth> {
        self.order.iter().filter_map(|&(_, copy)| self.worth(copy))
    }

    fn worth(&self, copy: CopyId) -> Option<Worth> {
        let account = self.accounts.get(&copy.object)?;
        let profit = account.record.marginal_profit(copy.version, account.held());
        let size = account.record.size(copy.version);
        Some(Worth { copy, profit: profit * self.age.amount(account.unit), size })
    }

    /// Drops the poorest copies until the rest fit in `capacity`.
    pub(super) fn fit(&mut self, capacity: u64) -> Vec<CopyId> {
        self.history.keep_up_with(capacity);
        let mut evicted = Vec::new();
        while self.used > capacity
            && let Some(&(_, copy)) = self.order.first()
        {
            self.remove(copy);
            evicted.push(copy);
        }
        evicted
    }

    /// The one way to alter an account: it keeps the order and the totals true.
    fn change(&mut self, object: u64, alter: impl FnOnce(&mut Account)) {
        let Some(account) = self.accounts.get_mut(&object) else {
            return;
        };
        for version in account.opportunistic.iter() {
            let rendition = account.record.rendition(version);
            self.order.remove(&(rendition.rank, CopyId { object, version }));
            self.used -= rendition.size;
        }
        self.pinned_copies -= account.pinned.len();
        account.bring_up_to(&self.age);
        alter(account);
        self.pinned_copies += account.pinned.len();
        for version in account.opportunistic.iter() {
            let profit = account.record.marginal_profit(version, account.held());
            let rendition = account.record.rendition(version);
            rendition.rank = sortable(self.age.level(profit / rendition.size.max(1) as f64));
            self.order.insert((rendition.rank, CopyId { object, version }));
            self.used += rendition.size;
        }
    }
}
