//! Replica-aware service (section 4): a request goes to the nearest copy, over any links.

mod branch;
mod cover;
mod greedy;
mod prices;
mod selection;

use self::cover::Cover;
pub use self::greedy::{Greedy, TooLarge, UnknownGreedy};
use self::selection::{Incumbent, Selection};
use super::{Graph, Instance, Replication};

/// A placement, and a cost that no placement can beat.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounded {
    pub replication: Replication,
    pub lower_bound: f64,
}

/// How long [`replica_aware`] may search. Work is counted, not timed, so answers repeat.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// A few price steps: for a planning round that places thousands of objects.
    Quick,
    /// Branches on the linear relaxation, and is never worse than a [`Greedy`] that takes as many nodes.
    Thorough,
}

/// Cheap replicas that meet every bound that can be met. `graph` has the instance's nodes.
pub fn replica_aware(instance: &Instance, graph: &Graph, effort: Effort) -> Bounded {
    let cover = Cover::new(instance, graph);
    let mut best = Incumbent::new(&cover);
    let bound = match effort {
        Effort::Quick => prices::search(&cover, &mut best, effort),
        Effort::Thorough => search_thoroughly(&cover, &mut best),
    };
    let replication = instance.replication(&best.holds, cover.unmet.clone());
    Bounded { lower_bound: bound.min(replication.cost), replication }
}

fn search_thoroughly(cover: &Cover, best: &mut Incumbent) -> f64 {
    let priced = prices::search(cover, best, Effort::Thorough);
    let bound = branch::search(cover, best).map_or(priced, |branched| branched.max(priced));
    for heuristic in [Greedy::Better0, Greedy::Better1] {
        if !best.is_optimal_by(bound)
            && let Ok(holds) = heuristic.run(cover)
        {
            best.offer(Selection::of(cover, |node| holds[node]));
        }
    }
    bound
}

/// The replicas that one of the paper's heuristics chooses.
pub fn greedy(
    instance: &Instance,
    graph: &Graph,
    heuristic: Greedy,
) -> Result<Replication, TooLarge> {
    heuristic.accepts(instance.sites.len())?;
    let cover = Cover::new(instance, graph);
    let holds = heuristic.run(&cover)?;
    Ok(instance.replication(&holds, cover.unmet))
}

/// The optimum of the linear relaxation, the paper's "super-optimum". Where the program is too
/// large for the simplex method, a Lagrangian bound that approaches it from below.
pub fn lower_bound(instance: &Instance, graph: &Graph) -> f64 {
    let cover = Cover::new(instance, graph);
    let mut best = Incumbent::new(&cover);
    branch::relaxed_optimum(&cover, best.cost)
        .unwrap_or_else(|| prices::search(&cover, &mut best, Effort::Thorough))
        .min(best.cost)
}
