//! Exact placement of one object, for any link costs and any transcoding graph.
//!
//! What a subtree can achieve depends only on what its parent pays for each version, so both
//! solvers search over those vectors and prune the ones that cannot win.

mod lanes;
mod path;
mod reduce;
mod search;
#[cfg(test)]
mod tests;

pub use path::one_per_node;

use crate::model::{MAX_VERSIONS, Priced, VersionSet};
use search::Search;

/// The search recurses once per level, and a tree this deep has too many states anyway.
const TALLEST_TREE: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SearchResult {
    Solved,
    /// No copy would save as much as its rent, so holding nothing is best.
    TooCold,
    /// The budget ran out, and the placement means nothing.
    TooLarge,
}

/// The tree solver's memory, kept from one object to the next. Its vectors have a fixed width so
/// that they stay in registers; an object takes the narrowest that holds its wanted versions.
#[derive(Default)]
pub(crate) struct TreeSolver {
    narrow: Search<2>,
    usual: Search<6>,
    wide: Search<12>,
    widest: Search<MAX_VERSIONS>,
}

impl TreeSolver {
    /// Fills `held` with the placement of least cost and rent, in at most `budget` vector operations.
    pub(crate) fn place(
        &mut self,
        problem: &Priced<'_>,
        budget: u64,
        held: &mut [VersionSet],
    ) -> SearchResult {
        held.fill(VersionSet::EMPTY);
        let budget = if problem.tree.height > TALLEST_TREE { 0 } else { budget };
        match problem.columns() {
            0 => SearchResult::TooCold,
            1..=2 => self.narrow.place(problem, budget, held),
            3..=6 => self.usual.place(problem, budget, held),
            7..=12 => self.wide.place(problem, budget / 2, held),
            _ => self.widest.place(problem, budget / 5, held),
        }
    }
}

/// The work that a search may still do.
#[derive(Default)]
struct Budget(u64);

impl Budget {
    /// `None` once the budget is spent.
    #[inline]
    fn spend(&mut self, steps: usize) -> Option<()> {
        self.0 = self.0.checked_sub(steps as u64)?;
        Some(())
    }
}
