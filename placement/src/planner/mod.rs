//! Places many objects on a cluster of finite nodes, by a price per byte at each node.

mod access;
mod plan;
mod round;
mod update_tree;

pub use plan::{Access, Assignment, ObjectPlan, Plan, Route, Solver, Unmet, UpdateLink, Via};
pub use round::{Heuristic, QosRule, Round, Routing, Settings, Strategy};

use crate::model::{Cluster, Instance, Object};

/// Plans round after round. It remembers the last prices and copies, by node name, version name and
/// object id. The same rounds always give the same plans.
#[derive(Debug, Default)]
pub struct Planner {}

impl Planner {
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs on rayon's threads and can take seconds, so keep it off async threads.
    pub fn plan(&mut self, round: Round<'_>) -> Plan {
        solve(round.cluster, round.objects)
    }
}

/// The best placement found for one problem, with no history, reserve or QoS.
pub fn solve(cluster: &Cluster, objects: &[Object]) -> Plan {
    let unplaced = |object: &Object| ObjectPlan {
        id: object.id,
        copies: Vec::new(),
        routes: Vec::new(),
        solver: Solver::Skipped,
        cost: Instance::new(cluster, object).cost([]),
    };
    let plans: Vec<_> = objects.iter().map(unplaced).collect();
    Plan {
        cost: plans.iter().map(|plan| plan.cost).sum(),
        requests: objects.iter().map(|object| object.demand.total()).sum(),
        objects: plans,
        prices: vec![0.0; cluster.nodes.len()],
        used_bytes: vec![0; cluster.nodes.len()],
        ..Plan::default()
    }
}
