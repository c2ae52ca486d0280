//! Which solver places an object, and how much work it may do.

use std::iter;

use super::{Solver, Strategy};
use crate::ascent::{Ascent, Start};
use crate::block;
use crate::exact::{SearchResult, TreeSolver};
use crate::model::{Priced, Tree, VersionSet};

/// Up to this many states, the exact search is faster than dual ascent.
const FEW_STATES: u64 = 20_000;

/// The exact search's steps for one object, per node of the cluster. A step takes a few ns.
const STEPS_PER_NODE: u64 = 10_000;

/// Where objects are few, each may take its share of this many steps instead.
const STEPS_TO_SHARE: u64 = 20_000_000;

/// For the lower bound, each object may take its share of this many passes of dual ascent, within
/// the limits.
const PASSES_TO_SHARE: usize = 6_000;
const LEAST_PASSES: usize = 3;
const MOST_PASSES: usize = 12;

/// Whether the exact search suits an object with so many wanted versions. Each of those comes from
/// some level of the tree or from the origin, and each combination is a state.
pub(super) fn has_few_states(tree: &Tree, versions: usize) -> bool {
    (tree.height as u64 + 1).saturating_pow(versions as u32) <= FEW_STATES
}

/// What a placement is wanted for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// One of many tries, each starting from the last.
    Try,
    /// It counts toward the plan's lower bound.
    Prove,
}

/// How an object was placed.
pub(super) struct Solved {
    pub(super) solver: Solver,
    /// `None` if the placement is itself the optimum.
    bound: Option<f64>,
}

impl Solved {
    const EXACTLY: Self = Self { solver: Solver::Exact, bound: None };
    const TOO_COLD: Self = Self { solver: Solver::Skipped, bound: None };

    /// A lower bound on the object's cost plus rent, given the `total` of its placement.
    pub(super) fn bound(&self, total: impl FnOnce() -> f64) -> f64 {
        self.bound.unwrap_or_else(total)
    }
}

/// One thread's solvers, for one round.
pub(super) struct Solvers {
    strategy: Strategy,
    /// How many objects share the work.
    objects: usize,
    exact: TreeSolver,
    ascent: Ascent,
}

impl Solvers {
    pub(super) fn new(strategy: Strategy, objects: usize) -> Self {
        let (exact, ascent) = Default::default();
        Self { strategy, objects: objects.max(1), exact, ascent }
    }

    /// Fills `held` with the copies of least cost plus rent, or nearly. `earlier` are copies to
    /// start from, and `last` is the solver that placed them: if the exact search was too large
    /// then, it is not tried first again.
    pub(super) fn place(
        &mut self,
        problem: &Priced<'_>,
        purpose: Purpose,
        earlier: impl Iterator<Item = (usize, usize)>,
        last: Option<Solver>,
        held: &mut [VersionSet],
    ) -> Solved {
        match self.strategy {
            Strategy::Auto => self.by_size(problem, purpose, earlier, last, held),
            Strategy::Block => self.by_block(problem, purpose, held),
        }
    }

    fn by_size(
        &mut self,
        problem: &Priced<'_>,
        purpose: Purpose,
        earlier: impl Iterator<Item = (usize, usize)>,
        last: Option<Solver>,
        held: &mut [VersionSet],
    ) -> Solved {
        let share = STEPS_TO_SHARE / self.objects as u64;
        let least = STEPS_PER_NODE * held.len() as u64;
        let is_small = has_few_states(problem.tree, problem.columns());
        if is_small && last != Some(Solver::Fallback) {
            match self.exact.place(problem, share.max(least), held) {
                SearchResult::Solved => return Solved::EXACTLY,
                SearchResult::TooCold => return Solved::TOO_COLD,
                SearchResult::TooLarge => {}
            }
        }

        held.fill(VersionSet::EMPTY);
        for (node, version) in earlier {
            if problem.rents(node)[version].is_finite() {
                held[node] = held[node].with(version);
            }
        }
        let (start, passes) = match purpose {
            Purpose::Try => (Start::Nearby, 1),
            Purpose::Prove => {
                (Start::Afresh, (PASSES_TO_SHARE / self.objects).clamp(LEAST_PASSES, MOST_PASSES))
            }
        };
        let bounds = self.ascent.place(problem, start, passes, held);
        if bounds.is_too_cold {
            return Solved::TOO_COLD;
        }
        if purpose == Purpose::Prove && !bounds.meet() && !is_small && share >= least {
            let mut best = held.to_vec();
            if self.exact.place(problem, share, &mut best) == SearchResult::Solved {
                held.copy_from_slice(&best);
                return Solved::EXACTLY;
            }
        }
        let solver = if bounds.meet() { Solver::Exact } else { Solver::Fallback };
        Solved { solver, bound: Some(bounds.lower) }
    }

    /// W(i,j,k) proves nothing, so the bound comes from the other solvers.
    fn by_block(
        &mut self,
        problem: &Priced<'_>,
        purpose: Purpose,
        held: &mut [VersionSet],
    ) -> Solved {
        let bound = match purpose {
            Purpose::Try => {
                (self.exact.place(problem, 0, held) != SearchResult::TooCold).then_some(0.0)
            }
            Purpose::Prove => {
                let best = self.by_size(problem, purpose, iter::empty(), None, held);
                let total = || problem.cost(held, &mut Vec::new()) + problem.rent_of(held);
                (best.solver != Solver::Skipped).then(|| best.bound(total))
            }
        };
        if bound.is_none() {
            return Solved::TOO_COLD;
        }
        block::place(problem, &mut self.ascent, held);
        Solved { solver: Solver::Block, bound }
    }
}
