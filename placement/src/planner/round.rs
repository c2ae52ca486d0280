//! What the planner is given.

use crate::model::{Cluster, Object, VersionSet, Versions};

/// How each object is placed once the prices are set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Strategy {
    /// Exactly, falling back on W(i,j,k) for an object whose search is too large.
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
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            strategy: Strategy::Auto,
            reserve: Vec::new(),
            copy_overhead: 0,
            move_charge: 0.1,
            hysteresis: 0.25,
        }
    }
}

/// How replica-aware replicas are chosen; the number is Tang and Xu's l.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Heuristic {
    #[default]
    Best,
    Insert(u8),
    Delete(u8),
    BetterGreedy(u8),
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
