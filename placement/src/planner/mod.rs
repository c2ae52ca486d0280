//! Places many objects on nodes of finite capacity, by Lagrangian relaxation.
//!
//! Each node gets a *price* per byte, and a copy pays *rent*: its size times that price. Each
//! object can then be placed by itself, for the least cost plus rent, where *cost* is the ms that
//! its requests take. A *move* is a copy that the last plan did not have. It pays a *charge* too,
//! so that noise in the demand does not keep reshuffling the nodes.
//!
//! A round places the QoS replicas (`replicas`), finds the prices at which the other copies just
//! fill the nodes (`prices`, `turns`), places the objects again with moves charged (`choose`), makes
//! the copies fit exactly (`packing`, `trials`), and writes the result out (`publish`).

mod access;
mod choose;
mod copies;
mod desk;
mod market;
mod memory;
mod packing;
mod plan;
mod prices;
mod publish;
mod quote;
mod replicas;
mod round;
mod sample;
mod solvers;
#[cfg(test)]
mod tests;
mod trials;
mod turns;
mod update_tree;

pub use plan::{Access, Assignment, ObjectPlan, Plan, Route, Solver, Unmet, UpdateLink, Via};
pub use round::{Heuristic, QosRule, Round, Routing, Settings, Strategy, UnknownHeuristic};

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::{Cluster, Object, VersionNames};
use market::Market;
use memory::{Memory, Past};
use prices::Search;
use sample::Sample;

/// Plans round after round. It remembers the last prices and copies, by node name, version name and
/// object id. The same rounds always give the same plans. Cheap to clone, and stored by the
/// coordinator, so its fields are part of that format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Planner {
    memory: Arc<Memory>,
}

impl Planner {
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs on rayon's threads and can take seconds, so keep it off async threads.
    pub fn plan(&mut self, round: Round<'_>) -> Plan {
        self.plan_by(round, None)
    }

    /// `own` names each object's versions, where those are not the round's.
    pub(crate) fn plan_by(&mut self, round: Round<'_>, own: Option<&[VersionNames]>) -> Plan {
        let Past { objects: before, prices } = self.memory.recall(round, own);
        let market = Market::new(round.cluster, round.objects, round.qos, round.settings, &before);
        let plan = run(&market, &prices, if market.has_past { Effort::WARM } else { Effort::COLD });
        self.memory = Arc::new(Memory::of(round, own, &plan));
        plan
    }

    /// The version of each copy of an object in the last plan.
    pub(crate) fn assigned(&self, id: u64) -> impl Iterator<Item = &str> {
        self.memory.assigned(id)
    }

    /// Forgets the copies of all objects but those that it `keeps`, by id.
    pub fn retain(&mut self, keeps: impl Fn(u64) -> bool) {
        Arc::make_mut(&mut self.memory).retain(keeps);
    }
}

/// The best placement found for one problem, with no history, reserve or QoS.
pub fn solve(cluster: &Cluster, objects: &[Object]) -> Plan {
    let settings = Settings { move_charge: 0.0, ..Settings::default() };
    let past = Past::none(cluster.nodes.len(), objects.len());
    run(
        &Market::new(cluster, objects, &[], &settings, &past.objects),
        &past.prices,
        Effort::THOROUGH,
    )
}

/// The most work that a round may do. It is counted, not timed, so that plans repeat.
#[derive(Clone, Copy)]
struct Effort {
    /// How often all objects may be solved to check the prices.
    passes: usize,
    /// How often the prices may be adjusted on the sample before each such pass.
    steps: usize,
    /// How many adjustments in a row may fail to raise the lower bound.
    patience: usize,
    /// Where objects take turns, the most that each gets to find the prices, and again to fit.
    turns: usize,
    /// Trials at repacking a few objects.
    trials_per_object: usize,
    /// Caps the trials at this over the number of nodes, since a trial's work grows with that.
    trial_nodes: usize,
    /// How often the trials may start over from a random packing.
    runs: usize,
}

impl Effort {
    const WARM: Self = Self {
        passes: 3,
        steps: 40,
        patience: 6,
        turns: 6,
        trials_per_object: 1,
        trial_nodes: 500,
        runs: 1,
    };
    const COLD: Self = Self {
        passes: 4,
        steps: 60,
        patience: 10,
        turns: 16,
        trials_per_object: 4,
        trial_nodes: 3_000,
        runs: 1,
    };
    const THOROUGH: Self = Self {
        passes: 4,
        steps: 200,
        patience: 30,
        turns: 25,
        trials_per_object: 100,
        trial_nodes: 30_000,
        runs: 8,
    };
}

/// `last_prices` are the last round's over its total requests, so that they scale to this one's.
fn run(market: &Market<'_>, last_prices: &[Option<f64>], effort: Effort) -> Plan {
    let requests = market.objects.iter().fold(0.0, |sum, object| sum + object.demand.total());
    let last_prices: Vec<_> =
        last_prices.iter().map(|price| price.map(|price| price * requests)).collect();
    let sample = Sample::draw(market);
    let mut search = Search::new(market, &sample, effort);
    let quote = search.settle(&last_prices);
    let placed = choose::choose(market, &sample, &mut search, &quote, effort);
    let plan = publish::publish(market, &placed);
    debug_assert!(
        quote.lower_bound <= plan.cost * (1.0 + 1e-6) + 1e-6,
        "only rounding puts the bound above the cost"
    );
    let lower_bound = quote.lower_bound.max(0.0).min(plan.cost);
    Plan { requests, lower_bound, prices: quote.tariff.prices, ..plan }
}
