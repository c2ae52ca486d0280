//! A bound on how much of something is in use at once.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

/// The amount in use. The limit comes with each call, since it may change while the node runs.
#[derive(Clone, Default)]
pub(crate) struct Budget(Arc<AtomicU64>);

/// Part of a [`Budget`], given back when dropped.
pub(crate) struct Share {
    used: Arc<AtomicU64>,
    amount: u64,
}

impl Budget {
    /// A share of nothing, which may grow.
    pub(crate) fn share(&self) -> Share {
        Share { used: Arc::clone(&self.0), amount: 0 }
    }

    pub(crate) fn used(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(crate) fn take(&self, amount: u64, limit: u64) -> Option<Share> {
        let mut share = self.share();
        share.grow(amount, limit).then_some(share)
    }
}

impl Share {
    /// Takes `amount` more, unless that would bring the whole budget past `limit`.
    pub(crate) fn grow(&mut self, amount: u64, limit: u64) -> bool {
        let within = |used: u64| used.checked_add(amount).filter(|&total| total <= limit);
        let granted = self.used.fetch_update(Relaxed, Relaxed, within).is_ok();
        self.amount += if granted { amount } else { 0 };
        granted
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.used.fetch_sub(self.amount, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
