//! Places one object nearly optimally, and proves how nearly, in time linear in the tree.
//!
//! Under prices, an object is a facility location problem: each possible copy has a rent, and each
//! node's requests for a version take their cheapest copy. This is dual ascent on its linear
//! relaxation. Requests *bid*; what a bid exceeds a possible copy's cost by goes toward that copy's
//! rent, and no rent may be overpaid. The bids then add up to no more than any placement's cost and
//! rent.
//!
//! All requests that pass a node see the same copies from there up, so they bid together, as one
//! curve for each version (`curves`), and a node's bidding is a small problem of its own (`local`).
//! A *pass* goes up the tree, bidding at each node, and then down it, choosing each node's versions
//! with the curves standing in for its subtree. Each pass spends the rents first on the prices that
//! earlier placements left their nodes to pay, which draws placement and bound together.

mod curves;
mod local;
mod savings;
mod sources;
mod swaps;
#[cfg(test)]
mod tests;

pub(crate) use savings::Savings;

use crate::model::{MAX_VERSIONS, Priced, VersionSet, higher, refill};
use curves::Curves;
use local::Local;
use sources::Sources;

/// At each node, bids rise together through these shares of the guide's prices and then as far as
/// they can, so that the first bidders do not take every rent. With nothing placed yet, the guide
/// is the way to the origin, and most bids stop far below it.
const FIRST_STAGES: [f64; 4] = [0.07, 0.14, 0.25, 0.45];
const STAGES: [f64; 4] = [0.3, 0.65, 1.0, 1.4];

/// No further pass is made once the placement is within this share of the bound.
const CLOSE_ENOUGH: f64 = 3e-3;

/// The share by which two sums of the same costs may differ.
const ROUNDING: f64 = 1e-12;

/// One number for each version, or for each column.
type PerVersion = [f64; MAX_VERSIONS];

/// What guides the first pass.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Start {
    /// The placement to improve on. That is the way to a better one in a single pass.
    Nearby,
    /// Nothing, which gives the better bound.
    Afresh,
}

/// Where the least cost plus rent lies.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub(crate) lower: f64,
    /// That of the placement found.
    pub(crate) upper: f64,
    /// No copy would save as much as its rent.
    pub(crate) is_too_cold: bool,
}

impl Bounds {
    /// Whether the placement is proved optimal.
    pub(crate) fn meet(self) -> bool {
        self.are_within(ROUNDING)
    }

    fn are_within(self, share: f64) -> bool {
        self.upper <= self.lower * (1.0 + share)
    }
}

/// The solver's memory, kept from one object to the next.
#[derive(Default)]
pub(crate) struct Ascent {
    sources: Sources,
    curves: Curves,
    /// By node.
    locals: Vec<Local>,
    /// By cell, what a node pays if nothing is placed anywhere.
    worst: Vec<f64>,
    /// By cell, what a node would pay without copies of its own: a mean over recent placements.
    guide: Vec<f64>,
    /// By cell, what a node pays under the latest placement.
    reach: Vec<f64>,
    latest: Vec<VersionSet>,
}

impl Ascent {
    /// Improves on `held`, which may be empty, in at most so many `passes`, and at least one.
    pub(crate) fn place(
        &mut self,
        problem: &Priced<'_>,
        start: Start,
        passes: usize,
        held: &mut [VersionSet],
    ) -> Bounds {
        self.load(problem);
        let upper = self.descend(problem, 1.0, |_, node, _| held[node]);
        let mut is_guided = start == Start::Nearby && held.iter().any(|held| !held.is_empty());
        if !is_guided {
            self.guide.clone_from(&self.worst);
        }
        let mut bounds = Bounds { lower: 0.0, upper, is_too_cold: false };
        for pass in 0..passes.max(1) {
            let stages = if is_guided { &STAGES } else { &FIRST_STAGES };
            bounds.lower = higher(bounds.lower, self.bid(problem, stages, pass == 0));
            if self.locals[..held.len()].iter().all(|local| local.candidates.is_empty()) {
                held.fill(VersionSet::EMPTY);
                return Bounds { upper: bounds.lower, is_too_cold: true, ..bounds };
            }
            if bounds.meet() || (pass > 0 && bounds.are_within(CLOSE_ENOUGH)) {
                break;
            }
            let weight = if is_guided { 0.5 } else { 1.0 };
            let total = self.descend(problem, weight, |local, _, (curves, prices)| {
                local.open(curves, prices);
                local.choose()
            });
            if total < bounds.upper {
                bounds.upper = total;
                held.copy_from_slice(&self.latest);
            }
            if bounds.are_within(CLOSE_ENOUGH) {
                break;
            }
            is_guided = true;
        }
        bounds
    }

    /// Improves each node's versions in turn, from the top down, given all the other nodes'.
    pub(crate) fn polish(&mut self, problem: &Priced<'_>, held: &mut [VersionSet]) {
        self.load(problem);
        self.curves.hold(problem, &self.sources, held);
        let sources = std::mem::take(&mut self.sources);
        self.descend(problem, 0.0, |local, node, (curves, prices)| {
            local.load((problem, &sources, curves), node, prices, problem.rents(node));
            swaps::improve(local, held[node])
        });
        self.sources = sources;
        held.copy_from_slice(&self.latest);
    }

    fn load(&mut self, problem: &Priced<'_>) {
        let nodes = problem.tree.len();
        self.sources.load(problem);
        self.locals.resize_with(nodes, Local::default);
        refill(&mut self.latest, nodes, VersionSet::EMPTY);
        problem.cost(&self.latest, &mut self.worst);
        refill(&mut self.guide, self.worst.len(), 0.0);
        self.reach.resize(self.worst.len(), 0.0);
    }

    /// Goes up the tree, bidding in `stages` at each node, and returns the lower bound.
    fn bid(&mut self, problem: &Priced<'_>, stages: &[f64], is_first: bool) -> f64 {
        let Self { sources, curves, locals, worst, guide, .. } = self;
        curves.clear(problem);
        for (node, local) in locals.iter_mut().enumerate().rev() {
            curves.gather(problem, node);
            // A leaf's curves are the same in every pass.
            if is_first || !problem.tree.children[node].is_empty() {
                local.load((problem, sources, curves), node, worst, problem.rents(node));
            }
            local.open(curves, worst);
            for stage in stages {
                local.raise(|client| curves.of(client.cell).cost(stage * guide[client.cell]));
            }
            local.raise(|client| client.unserved);
            for client in local.clients.iter().filter(|client| client.bid < client.unserved) {
                curves.cap(client.cell, curves.of(client.cell).price(client.bid));
            }
        }
        curves.total(problem)
    }

    /// Goes down the tree, has each node `choose` its versions once it is known what it would pay
    /// without any, and returns their cost plus rent. The placement gets this `weight` in the guide.
    fn descend(
        &mut self,
        problem: &Priced<'_>,
        weight: f64,
        mut choose: impl FnMut(&mut Local, usize, (&Curves, &[f64])) -> VersionSet,
    ) -> f64 {
        let Self { curves, locals, guide, reach, latest, .. } = self;
        for (node, local) in locals.iter_mut().enumerate() {
            problem.reach_row(reach, node, VersionSet::EMPTY);
            let row = problem.row(node);
            for (guide, price) in guide[row.clone()].iter_mut().zip(&reach[row]) {
                *guide += weight * (price - *guide);
            }
            latest[node] = choose(local, node, (curves, reach));
            problem.derive_row(reach, node, latest[node]);
        }
        problem.paid(reach) + problem.rent_of(latest)
    }
}
