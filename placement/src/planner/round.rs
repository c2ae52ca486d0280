//! What the planner is given.

use std::str::FromStr;

use crate::model::{Cluster, Node, Object, VersionSet, Versions};
use crate::qos::Greedy;

/// How each object is placed once the prices are set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Strategy {
    /// Exactly, falling back on dual ascent for an object whose search is too large.
    #[default]
    Auto,
    /// By W(i,j,k) only.
    Block,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub strategy: Strategy,
    /// Per node, the share of its capacity kept back for opportunistic copies; 0 where missing.
    /// Only QoS replicas may use it.
    pub reserve: Vec<f64>,
    /// The bytes that a node spends on a copy beyond its body.
    pub copy_overhead: u64,
    /// How many requests' worth of its transfer a new copy must save before it is made.
    pub move_charge: f64,
    /// The share by which a new copy must be worth more per byte than a copy that it displaces.
    pub hysteresis: f64,
    /// Adds to `hysteresis` this many standard errors of the object's count of requests.
    pub noise: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            strategy: Strategy::Auto,
            reserve: Vec::new(),
            copy_overhead: 0,
            move_charge: 0.1,
            hysteresis: 0.1,
            noise: 2.0,
        }
    }
}

impl Settings {
    /// What a copy of `size` bytes takes of its node's capacity.
    #[inline]
    pub(super) fn footprint(&self, size: u64) -> u64 {
        size.saturating_add(self.copy_overhead)
    }

    /// How many times more per byte a new copy of `object` must be worth than one that stays.
    pub(super) fn margin(&self, object: &Object) -> f64 {
        let relative_error = object.demand.total().max(1.0).sqrt().recip();
        1.0 + self.hysteresis + self.noise * relative_error
    }
}

/// How replica-aware replicas are chosen. It parses from `best` or the name of a [`Greedy`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Heuristic {
    /// By [`replica_aware`](crate::qos::replica_aware).
    #[default]
    Best,
    /// By one of Tang and Xu's heuristics, or as `Best` on a cluster that is too large for it.
    Greedy(Greedy),
}

#[derive(Debug, thiserror::Error)]
#[error("unknown method {0:?}; the known ones are best, {known}", known = Greedy::ALL.map(|greedy| greedy.to_string()).join(", "))]
pub struct UnknownHeuristic(String);

impl FromStr for Heuristic {
    type Err = UnknownHeuristic;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        if name.eq_ignore_ascii_case("best") {
            return Ok(Self::Best);
        }
        name.parse().map(Self::Greedy).map_err(|_| UnknownHeuristic(name.to_owned()))
    }
}

/// Which replicas a request can find.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Routing {
    /// Those on its way to the origin.
    Blind,
    /// The nearest, over tree and sideways links.
    Aware(Heuristic),
}

/// Some versions of some objects are never further than `within` from some nodes.
#[derive(Clone, Debug, PartialEq)]
pub struct QosRule {
    /// Indices into [`Round::objects`]. An object may come under several rules.
    pub objects: Vec<usize>,
    pub versions: VersionSet,
    pub nodes: Vec<usize>,
    /// In ms.
    pub within: f64,
    /// 1 minimises storage, 0 update traffic.
    pub alpha: f64,
    pub routing: Routing,
}

impl QosRule {
    /// Its nodes that are up.
    pub(super) fn live_nodes(&self, nodes: &[Node]) -> impl Iterator<Item = usize> {
        self.nodes.iter().copied().filter(|&at| nodes.get(at).is_some_and(|node| !node.down))
    }
}

/// Everything that one round plans from. Demand is the requests expected while the plan's copies
/// stay useful; decayed counts serve.
#[derive(Clone, Copy, Debug)]
pub struct Round<'a> {
    pub cluster: &'a Cluster,
    pub versions: &'a Versions,
    pub objects: &'a [Object],
    pub qos: &'a [QosRule],
    pub settings: &'a Settings,
}
