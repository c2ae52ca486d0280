//! The held copies and their profit per byte, which the profit-based policies evict by.

use std::time::Duration;

use super::copies::{Context, Copies, Kept, NOWHERE, Tenure};
use super::history::{Age, History};
use super::returns::{LastAsked, Returns};
use super::table::Table;
use super::{CopyId, Kin, MOST_COPIES, Offer};
use crate::model::Transcode;

/// How long request rates are remembered; see [`Age::new`].
const HALF_LIFE_PER_COPY: f64 = 32.0;
/// Profits change as time passes, so no order lasts: the poorest is sought among this many copies.
const SAMPLE: usize = 48;

struct Account<C> {
    copies: C,
    /// The [`Age::level`] of one of its requests.
    unit: f64,
    last: LastAsked,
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
pub(super) struct Ledger<C: Copies> {
    accounts: Table<Account<C>>,
    candidates: Vec<Candidate>,
    /// Where the next sample begins, and where the poorest of the last one was.
    cursor: usize,
    suspect: usize,
    context: Context<C::Shared>,
    returns: Returns,
    used: u64,
    pinned_copies: usize,
}

impl<C: Copies> Ledger<C> {
    pub(super) fn new(capacity: u64) -> Self {
        Self {
            accounts: Table::new(),
            candidates: Vec::new(),
            cursor: 0,
            suspect: 0,
            context: Context {
                shared: C::Shared::default(),
                history: History::new(capacity),
                age: Age::new(HALF_LIFE_PER_COPY),
            },
            returns: Returns::default(),
            used: 0,
            pinned_copies: 0,
        }
    }

    pub(super) fn set_common_costs(&mut self, transcode: &Transcode) {
        C::set_common_costs(&mut self.context.shared, transcode);
    }

    pub(super) fn used(&self) -> u64 {
        self.used
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.accounts.shrink_to_fit();
        self.candidates.shrink_to_fit();
    }

    fn advance(&mut self, requests: u32, now: Duration) {
        self.context.age.advance(requests, self.candidates.len() + self.pinned_copies, now);
        self.returns.learn(self.context.age.half_lives());
    }

    /// Notes that an open account's object was asked for, before it counts the requests.
    fn note_return(&mut self, object: u64, requests: u32) {
        if let Some(account) = self.accounts.get_mut(object).filter(|_| requests > 0) {
            let earlier = account.copies.requests() * self.context.age.amount(account.unit);
            account.last = self.returns.note(account.last, earlier, requests);
        }
    }

    /// Counts an offer's requests, and says what its copy, not held afterwards, would be worth.
    pub(super) fn open(
        &mut self,
        offer: &Offer<'_>,
        kin: &Kin<'_>,
        now: Duration,
    ) -> Option<Worth> {
        if !C::learn(&mut self.context.shared, offer, kin) {
            return None;
        }
        let object = offer.copy.object;
        self.advance(offer.requests, now);
        self.release(offer.copy);
        if self.accounts.get(object).is_none() {
            let (copies, last) = C::recall(object, &mut self.context);
            let (unit, last) = (self.context.age.level(1.0), last.unwrap_or(self.returns.never()));
            self.accounts.insert(object, Account { copies, unit, last });
        }
        self.note_return(object, offer.requests);
        self.change(object, |copies, context| copies.note(offer, kin, context));
        self.worth(offer.copy)
    }

    /// Ends an exchange, and closes the object's account if none of its copies is held.
    pub(super) fn settle(&mut self, object: u64) {
        let Some(Account { copies, unit, last }) = self.accounts.get_mut(object) else {
            return;
        };
        copies.settle(object, *unit, *last, &mut self.context.history);
        if !copies.is_any_held() {
            self.accounts.remove(object);
        }
    }

    pub(super) fn hit(&mut self, copy: CopyId, count: u32, now: Duration) {
        if self.tenure(copy) != Tenure::Absent {
            self.advance(count, now);
            self.note_return(copy.object, count);
            self.change(copy.object, |copies, _| copies.add_requests(copy.version, count));
        }
    }

    pub(super) fn tenure(&self, copy: CopyId) -> Tenure {
        let account = self.accounts.get(copy.object);
        account.map_or(Tenure::Absent, |account| account.copies.tenure(copy.version))
    }

    /// The object's opportunistic copies.
    pub(super) fn kept(&self, object: u64) -> impl Iterator<Item = Kept> {
        self.accounts.get(object).into_iter().flat_map(|account| account.copies.kept())
    }

    /// Holds a copy of an open account.
    pub(super) fn keep(&mut self, copy: CopyId) {
        self.change(copy.object, |copies, _| {
            copies.set_tenure(copy.version, Tenure::Opportunistic)
        });
    }

    pub(super) fn pin(&mut self, offer: &Offer<'_>, kin: &Kin<'_>, now: Duration) {
        if let Some(Worth { copy, .. }) = self.open(offer, kin, now) {
            self.change(copy.object, |copies, _| copies.set_tenure(copy.version, Tenure::Pinned));
        }
    }

    /// Stops holding a copy, and leaves its account open so that this can be undone.
    pub(super) fn release(&mut self, copy: CopyId) {
        if self.tenure(copy) == Tenure::Absent {
            return;
        }
        let mut place = NOWHERE;
        self.change(copy.object, |copies, _| {
            copies.set_tenure(copy.version, Tenure::Absent);
            place = copies.move_to(copy.version, NOWHERE);
        });
        if place != NOWHERE {
            self.vacate(place);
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
        let siblings = newcomer.into_iter().flat_map(|copy| self.kept(copy.object));
        let siblings = siblings.map(|sibling| sibling.place as usize);
        let ranks = sample.chain([self.suspect]).chain(siblings).filter_map(rank);
        self.suspect = ranks.reduce(|least, next| if next.0 < least.0 { next } else { least })?.1;
        self.worth(self.candidates[self.suspect].copy)
    }

    /// The least profitable of a newcomer's siblings, if they leave no room for it among
    /// [`MOST_COPIES`]. The few that are held only as sources are spared: the object is not short of
    /// bytes, and one that is redundant now may be the only one for the next recipe.
    pub(super) fn one_too_many(&self, newcomer: CopyId) -> Option<Worth> {
        self.kept(newcomer.object).nth(MOST_COPIES)?;
        let level = |one: &Kept| {
            self.candidates[one.place as usize].level + (one.size.max(1) as f64).log2()
        };
        let siblings = self
            .kept(newcomer.object)
            .filter(|one| one.is_asked && one.version != newcomer.version);
        let version = siblings.min_by(|a, b| level(a).total_cmp(&level(b)))?.version;
        self.worth(CopyId { version, ..newcomer })
    }

    fn worth(&self, copy: CopyId) -> Option<Worth> {
        let account = self.accounts.get(copy.object)?;
        let (size, profit) = account.copies.marginal_profit(copy.version, &self.context.shared)?;
        let rate = self.context.age.amount(account.unit + self.returns.lift(account.last));
        Some(Worth { copy, profit: profit * rate, size })
    }

    /// Drops the poorest copies until the rest fit in `capacity`.
    pub(super) fn fit(&mut self, capacity: u64) -> Vec<CopyId> {
        self.context.history.keep_up_with(capacity);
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
    /// totals in step. Whoever takes an opportunistic copy away must [`vacate`](Self::vacate) its
    /// place.
    fn change(&mut self, object: u64, alter: impl FnOnce(&mut C, &mut Context<C::Shared>)) {
        let Some(Account { copies, unit, last }) = self.accounts.get_mut(object) else {
            return;
        };
        self.used -= copies.kept().map(|kept| kept.size).sum::<u64>();
        self.pinned_copies -= copies.pinned();
        copies.scale_requests(self.context.age.amount(*unit));
        *unit = self.context.age.level(1.0);
        alter(copies, &mut self.context);
        self.pinned_copies += copies.pinned();
        copies.revalue(&self.context.shared, |Kept { version, size, place, .. }, profit| {
            self.used += size;
            let level = self.context.age.level(profit / size.max(1) as f64);
            let candidate = Candidate { copy: CopyId { object, version }, level, last: *last };
            if place == NOWHERE {
                self.candidates.push(candidate);
                return self.candidates.len() as u32 - 1;
            }
            self.candidates[place as usize] = candidate;
            place
        });
    }

    fn vacate(&mut self, place: u32) {
        self.candidates.swap_remove(place as usize);
        if let Some(&Candidate { copy, .. }) = self.candidates.get(place as usize)
            && let Some(account) = self.accounts.get_mut(copy.object)
        {
            account.copies.move_to(copy.version, place);
        }
    }
}
