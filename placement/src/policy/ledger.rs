//! The held copies and their profit per byte, which the profit-based policies evict by.

use std::time::Duration;

use super::history::{Age, History, Trace};
use super::profit::{NO_COSTS, Record, Rendition};
use super::returns::{LastAsked, Returns};
use super::table::Table;
use super::{CopyId, Offer};
use crate::model::{MAX_VERSIONS, Transcode, VersionSet};

/// How long request rates are remembered; see [`Age::new`].
const HALF_LIFE_PER_COPY: f64 = 32.0;
/// Profits change as time passes, so no order lasts: the poorest is sought among this many copies.
const SAMPLE: usize = 48;

struct Account {
    record: Record,
    /// The [`Age::level`] of one of the record's requests.
    unit: f64,
    last: LastAsked,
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

/// An opportunistic copy, with all that it takes to rank it.
struct Candidate {
    copy: CopyId,
    /// Its profit per byte, as an [`Age::level`].
    level: f64,
    last: LastAsked,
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

/// Profits of one object's copies do not add up, so each change values all of them again.
///
/// An object has an account from [`open`](Self::open) until it is [`settle`](Self::settle)d with
/// nothing held; then its rates move to the bounded history.
pub(super) struct Ledger {
    accounts: Table<Account>,
    candidates: Vec<Candidate>,
    /// Where the next sample begins, and where the poorest of the last one was.
    cursor: usize,
    suspect: usize,
    pub(super) common_costs: Transcode,
    history: History,
    age: Age,
    returns: Returns,
    /// Every version that was ever offered: those worth looking for in the history.
    versions: VersionSet,
    used: u64,
    pinned_copies: usize,
}

impl Ledger {
    pub(super) fn new(capacity: u64) -> Self {
        Self {
            accounts: Table::new(),
            candidates: Vec::new(),
            cursor: 0,
            suspect: 0,
            common_costs: NO_COSTS.clone(),
            history: History::new(capacity),
            age: Age::new(HALF_LIFE_PER_COPY),
            returns: Returns::default(),
            versions: VersionSet::EMPTY,
            used: 0,
            pinned_copies: 0,
        }
    }

    pub(super) fn used(&self) -> u64 {
        self.used
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.accounts.shrink_to_fit();
        self.candidates.shrink_to_fit();
    }

    fn advance(&mut self, requests: u32, now: Duration) {
        self.age.advance(requests, self.candidates.len() + self.pinned_copies, now);
        self.returns.learn(self.age.half_lives());
    }

    /// Notes that an open account's object was asked for, before its record counts the requests.
    fn note_return(&mut self, object: u64, requests: u32) {
        if let Some(account) = self.accounts.get_mut(object).filter(|_| requests > 0) {
            let earlier = account.record.requests() * self.age.amount(account.unit);
            account.last = self.returns.note(account.last, earlier, requests);
        }
    }

    /// Counts an offer's requests, and says what its copy, not held afterwards, would be worth.
    pub(super) fn open(&mut self, offer: &Offer<'_>, now: Duration) -> Option<Worth> {
        let CopyId { object, version } = offer.copy;
        if version >= MAX_VERSIONS {
            return None;
        }
        self.advance(offer.requests, now);
        self.versions = self.versions.with(version);
        self.release(offer.copy);
        if self.accounts.get(object).is_none() {
            let account = self.recall(offer);
            self.accounts.insert(object, account);
        }
        self.note_return(object, offer.requests);
        let common = self.common_costs.clone();
        self.change(object, |account| account.record.note(offer, &common));
        self.worth(offer.copy)
    }

    fn recall(&mut self, offer: &Offer<'_>) -> Account {
        let (mut record, mut last) = (Record::default(), self.returns.never());
        for version in self.versions.iter() {
            if let Some(trace) = self.history.take(CopyId { version, ..offer.copy }) {
                let rendition = record.rendition(version);
                rendition.requests = self.age.amount(trace.level) as f32;
                rendition.upstream_ms = trace.upstream_ms;
                last = trace.last;
            }
        }
        let (opportunistic, pinned) = (VersionSet::EMPTY, VersionSet::EMPTY);
        Account { record, unit: self.age.level(1.0), last, opportunistic, pinned }
    }

    /// Closes the object's account if none of its copies is held.
    pub(super) fn settle(&mut self, object: u64) {
        if self.accounts.get(object).is_some_and(|account| account.held().is_empty())
            && let Some(Account { record, unit, last, .. }) = self.accounts.remove(object)
        {
            for rendition in &record.renditions {
                let copy = CopyId { object, version: rendition.version.into() };
                let level = unit + f64::from(rendition.requests).log2();
                self.history.put(copy, Trace { level, upstream_ms: rendition.upstream_ms, last });
            }
        }
    }

    pub(super) fn hit(&mut self, copy: CopyId, count: u32, now: Duration) {
        if self.holds(copy) {
            self.advance(count, now);
            self.note_return(copy.object, count);
            self.change(copy.object, |account| {
                account.record.rendition(copy.version).requests += count as f32;
            });
        }
    }

    fn holds(&self, copy: CopyId) -> bool {
        self.accounts.get(copy.object).is_some_and(|account| account.held().contains(copy.version))
    }

    /// The object's opportunistic copies.
    pub(super) fn kept(&self, object: u64) -> VersionSet {
        self.accounts.get(object).map_or(VersionSet::EMPTY, |account| account.opportunistic)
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

    /// The opportunistic copy with the least profit per byte, of a sample. A `newcomer` is left out,
    /// and the other copies of its object are in, since it may have made them poor.
    pub(super) fn poorest(&mut self, newcomer: Option<CopyId>) -> Option<Worth> {
        let count = self.candidates.len();
        let start = if self.cursor < count { self.cursor } else { 0 };
        self.cursor = (start + SAMPLE).checked_rem(count)?;
        let sample = (start..count).chain(0..start).take(SAMPLE);
        let rank = |at: usize| {
            let candidate = self.candidates.get(at).filter(|one| Some(one.copy) != newcomer)?;
            Some((candidate.level + self.returns.lift(candidate.last), at))
        };
        let account = newcomer.and_then(|copy| self.accounts.get(copy.object));
        let siblings = account.into_iter().flat_map(|account| {
            let is_kept = |one: &&Rendition| account.opportunistic.contains(one.version.into());
            account.record.renditions.iter().filter(is_kept).map(|one| one.place as usize)
        });
        let ranks = sample.chain([self.suspect]).chain(siblings).filter_map(rank);
        self.suspect = ranks.reduce(|least, next| if next.0 < least.0 { next } else { least })?.1;
        self.worth(self.candidates[self.suspect].copy)
    }

    fn worth(&self, copy: CopyId) -> Option<Worth> {
        let account = self.accounts.get(copy.object)?;
        let profit =
            account.record.marginal_profit(copy.version, account.held(), &self.common_costs);
        let rate = self.age.amount(account.unit + self.returns.lift(account.last));
        Some(Worth { copy, profit: profit * rate, size: account.record.size(copy.version) })
    }

    /// Drops the poorest copies until the rest fit in `capacity`.
    pub(super) fn fit(&mut self, capacity: u64) -> Vec<CopyId> {
        self.history.keep_up_with(capacity);
        let mut evicted = Vec::new();
        while self.used > capacity
            && let Some(Worth { copy, .. }) = self.poorest(None)
        {
            self.remove(copy);
            evicted.push(copy);
        }
        evicted
    }

    /// Every change to an account goes through here, which keeps the eviction candidates and the
    /// totals in step. `alter` may take away one opportunistic copy at most.
    fn change(&mut self, object: u64, alter: impl FnOnce(&mut Account)) {
        let Some(account) = self.accounts.get_mut(object) else {
            return;
        };
        let before = account.opportunistic;
        self.used -= before.iter().map(|version| account.record.size(version)).sum::<u64>();
        self.pinned_copies -= account.pinned.len();
        account.bring_up_to(&self.age);
        alter(account);
        self.pinned_copies += account.pinned.len();
        for version in account.opportunistic.iter() {
            let profit =
                account.record.marginal_profit(version, account.held(), &self.common_costs);
            let rendition = account.record.rendition(version);
            let level = self.age.level(profit / rendition.size.max(1) as f64);
            let candidate =
                Candidate { copy: CopyId { object, version }, level, last: account.last };
            if before.contains(version) {
                self.candidates[rendition.place as usize] = candidate;
            } else {
                rendition.place = self.candidates.len() as u32;
                self.candidates.push(candidate);
            }
            self.used += rendition.size;
        }
        if let Some(version) = (before - account.opportunistic).iter().next() {
            let place = account.record.rendition(version).place;
            self.vacate(place);
        }
    }

    fn vacate(&mut self, place: u32) {
        self.candidates.swap_remove(place as usize);
        if let Some(&Candidate { copy, .. }) = self.candidates.get(place as usize)
            && let Some(account) = self.accounts.get_mut(copy.object)
        {
            account.record.rendition(copy.version).place = place;
        }
    }
}
