//! An object's transcoding graph, in the order that the solver reads it.

use crate::model::{Priced, refill};

/// A version that can answer the requests of one column, and at what cost.
#[derive(Clone, Copy, Default)]
pub(super) struct Source {
    pub(super) version: usize,
    pub(super) cost: f64,
}

#[derive(Default)]
pub(super) struct Sources {
    /// By column, cheapest first.
    sorted: Vec<Source>,
    /// Where each column starts in `sorted`, and where the last one ends.
    starts: Vec<usize>,
    /// The columns, those with the fewest sources first. On a ladder, that is from the top down.
    pub(super) order: Vec<usize>,
}

impl Sources {
    pub(super) fn load(&mut self, problem: &Priced<'_>) {
        self.sorted.clear();
        refill(&mut self.starts, 1, 0);
        for column in 0..problem.columns() {
            for version in (0..problem.versions()).rev() {
                let cost = problem.derived_from(version)[column];
                if cost < f64::INFINITY {
                    self.sorted.push(Source { version, cost });
                }
            }
            self.sorted[self.starts[column]..].sort_unstable_by(|a, b| a.cost.total_cmp(&b.cost));
            self.starts.push(self.sorted.len());
        }
        self.order.clear();
        self.order.extend(0..problem.columns());
        self.order.sort_by_key(|&column| self.starts[column + 1] - self.starts[column]);
    }

    /// Cheapest first.
    #[inline]
    pub(super) fn of(&self, column: usize) -> &[Source] {
        &self.sorted[self.starts[column]..self.starts[column + 1]]
    }
}
