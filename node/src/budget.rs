//! A bound on how much of something is in use at once.

use std::{
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
};

use tokio::sync::{Mutex, Notify};

/// The amount in use. The limit comes with each call, since it may change while the node runs.
#[derive(Clone, Default)]
pub(crate) struct Budget(Arc<State>);

#[derive(Default)]
struct State {
    used: AtomicU64,
    /// Held by the first of those who wait in turn. It is fair, so the others queue for it.
    turn: Mutex<()>,
    turns_ended: AtomicU64,
    /// How many wait for `turn`.
    queued: AtomicU64,
    /// How many wait for `released`, so that giving back costs nothing more while none does.
    listeners: AtomicU64,
    released: Notify,
}

/// Part of a [`Budget`], given back when dropped.
pub(crate) struct Share {
    budget: Arc<State>,
    amount: u64,
}

/// Adds one to a count for as long as it lives.
struct Counted<'a>(&'a AtomicU64);

impl Budget {
    /// A share of nothing, which may grow.
    pub(crate) fn share(&self) -> Share {
        Share { budget: Arc::clone(&self.0), amount: 0 }
    }

    pub(crate) fn used(&self) -> u64 {
        self.0.used.load(SeqCst)
    }

    pub(crate) fn take(&self, amount: u64, limit: u64) -> Option<Share> {
        let mut share = self.share();
        share.grow(amount, limit).then_some(share)
    }

    /// Waits behind those who came earlier, and then until there is room. `None` if there is none
    /// although nothing is in use.
    pub(crate) async fn take_in_turn(&self, amount: u64, limit: impl Fn() -> u64) -> Option<Share> {
        let queued = Counted::new(&self.0.queued);
        let _turn = self.0.turn.lock().await;
        drop(queued);
        let mut share = self.share();
        let is_granted = share.grow_when_free(amount, limit).await;
        self.0.turns_ended.fetch_add(1, SeqCst);
        is_granted.then_some(share)
    }

    /// Grows as the queue moves.
    pub(crate) fn turns_ended(&self) -> u64 {
        self.0.turns_ended.load(SeqCst)
    }

    pub(crate) fn waiting(&self) -> u64 {
        self.0.queued.load(SeqCst) + self.0.listeners.load(SeqCst)
    }
}

impl Share {
    pub(crate) fn amount(&self) -> u64 {
        self.amount
    }

    /// Takes `amount` more, unless that would bring the whole budget past `limit`.
    pub(crate) fn grow(&mut self, amount: u64, limit: u64) -> bool {
        let within = |used: u64| used.checked_add(amount).filter(|&total| total <= limit);
        let granted = self.budget.used.fetch_update(SeqCst, SeqCst, within).is_ok();
        self.amount += if granted { amount } else { 0 };
        granted
    }

    /// Takes `amount` more as soon as others have given back enough, ahead of any queue. False if
    /// they have given back all, and it still does not fit.
    pub(crate) async fn grow_when_free(&mut self, amount: u64, limit: impl Fn() -> u64) -> bool {
        let budget = Arc::clone(&self.budget);
        let _listener = Counted::new(&budget.listeners);
        loop {
            let released = pin!(budget.released.notified());
            let is_alone = budget.used.load(SeqCst) == self.amount;
            match self.grow(amount, limit()) {
                false if !is_alone => released.await,
                is_granted => return is_granted,
            }
        }
    }

    pub(crate) fn shrink_to(&mut self, amount: u64) {
        let surplus = self.amount.saturating_sub(amount);
        self.amount -= surplus;
        self.budget.used.fetch_sub(surplus, SeqCst);
        if surplus > 0 && self.budget.listeners.load(SeqCst) > 0 {
            self.budget.released.notify_waiters();
        }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

impl<'a> Counted<'a> {
    fn new(count: &'a AtomicU64) -> Self {
        count.fetch_add(1, SeqCst);
        Self(count)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_small_amount_waits_behind_a_large_one_and_one_that_cannot_fit_does_not_wait() {
        let budget = Budget::default();
        let held = budget.take(6, 10);
        let (mut large, mut small) =
            (pin!(budget.take_in_turn(9, || 10)), pin!(budget.take_in_turn(2, || 10)));
        assert!((&mut large).now_or_never().is_none() && (&mut small).now_or_never().is_none());
        drop(held);
        let large = large.now_or_never().unwrap().unwrap();
        assert!((&mut small).now_or_never().is_none() && budget.waiting() == 1);
        drop(large);
        assert_eq!(small.now_or_never().unwrap().unwrap().amount(), 2);
        assert!(budget.take_in_turn(11, || 10).now_or_never().unwrap().is_none());
    }

    #[test]
    fn what_is_dropped_can_be_taken_again() {
        let budget = Budget::default();
        let mut first = budget.take(6, 10).unwrap();
        assert!(budget.take(5, 10).is_none());
        assert!(!first.grow(u64::MAX, 10) && first.grow(4, 10));
        drop(first);
        assert!(budget.take(10, 10).is_some());
    }
}
