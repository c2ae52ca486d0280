//! Reads the estimates, one object after another.

use super::spread::{Fit, Portion, Spreader};
use super::{Saved, Tracked};
use crate::model::Demand;

/// Call [`advance`](Self::advance). The other methods are about the object that it returned.
pub(crate) struct Forecast<'a> {
    state: &'a Saved,
    horizon: f64,
    spreader: Spreader,
    left: std::slice::Iter<'a, Tracked>,
    current: Option<(&'a Tracked, Fit)>,
}

impl<'a> Forecast<'a> {
    pub(super) fn new(state: &'a Saved) -> Self {
        Self {
            state,
            horizon: state.popularity.horizon(),
            spreader: state.spread.spreader(&state.objects, state.named.is_some()),
            left: state.objects.iter(),
            current: None,
        }
    }

    pub(crate) fn advance(&mut self) -> Option<u64> {
        self.current = self.left.next().map(|object| (object, self.spreader.fit(object)));
        self.current.map(|(object, _)| object.id)
    }

    /// The versions that it may be asked for in. None once the objects have run out.
    pub(crate) fn mix(&self) -> &[Portion] {
        if self.current.is_some() { self.spreader.mix() } else { &[] }
    }

    /// Its demand over so many `versions`. `index(place)` is the one that a portion of the mix
    /// counts for, if any.
    pub(crate) fn demand(&self, versions: usize, index: impl Fn(usize) -> Option<usize>) -> Demand {
        self.current.map_or_else(Demand::default, |current| {
            let total = self.state.popularity.share(&current.0.counts) * self.horizon;
            self.spreader.demand(current, total, versions, index)
        })
    }
}
