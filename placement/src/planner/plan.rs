//! What the planner answers.

use crate::model::VersionSet;

/// The solver that placed an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Solver {
    /// The optimum at the round's prices, by search or proved by dual ascent.
    Exact,
    /// W(i,j,k), because the strategy asks for it.
    Block,
    /// Dual ascent, because the exact search was too large. It came close, but proved no optimum.
    Fallback,
    /// No solver ran: no copy of the object would save as much as its room is worth.
    Skipped,
}

impl Solver {
    pub fn label(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Block => "block",
            Self::Fallback => "ascent (too large for exact)",
            Self::Skipped => "skipped (too cold)",
        }
    }
}

/// One copy that the plan asks for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Assignment {
    pub node: usize,
    pub version: usize,
    pub bytes: u64,
    /// How many ms more the requests would take without this one copy. Fill QoS replicas first,
    /// then by this.
    pub value: f64,
    /// A QoS replica: a bound depends on it.
    pub qos: bool,
}

/// Where a node that lacks a version should get it, when that is not the obvious way. Without a
/// route, a node derives from the cheapest assigned source that it holds, or else asks its parent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub node: usize,
    pub version: usize,
    pub via: Via,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Via {
    /// The node holds a source, but asking is cheaper than deriving.
    Parent,
    /// The nodes to pass, from the next hop to the one with the replica. None repeats. Where the
    /// origin is nearer than any replica, the last is the node next to it.
    Sideways(Vec<usize>),
}

/// The plan for one object. See also [`ObjectPlan::update_tree`] and [`ObjectPlan::access`].
#[derive(Clone, Debug, PartialEq)]
pub struct ObjectPlan {
    pub id: u64,
    /// By node, then version.
    pub copies: Vec<Assignment>,
    /// By node, then version.
    pub routes: Vec<Route>,
    pub solver: Solver,
    /// The ms that the object's expected requests take in all.
    pub cost: f64,
}

/// One link of an update tree: from `parent` (`None` is the origin) to `node`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UpdateLink {
    pub node: usize,
    pub parent: Option<usize>,
    /// Every copy at or below `node` is one of these or can be derived from them.
    pub carries: VersionSet,
}

/// How one node gets one version.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Access {
    /// In ms.
    pub cost: f64,
    /// The node that answers; `None` is the origin.
    pub from: Option<usize>,
    /// The version that it answers from.
    pub source: usize,
}

/// A bound that the plan does not meet, for want of capacity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unmet {
    /// An index into the round's rules.
    pub rule: usize,
    /// An index into the round's objects.
    pub object: usize,
    pub node: usize,
    pub version: usize,
    /// What the node pays instead, in ms.
    pub cost: f64,
}

/// The answer for one round.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    /// One for each of the round's objects, in their order.
    pub objects: Vec<ObjectPlan>,
    /// The sum of the objects' costs.
    pub cost: f64,
    /// No placement that has the same QoS replicas and leaves the same reserve costs less. Objects
    /// that were not solved exactly count with a relaxation of their own, so it always holds.
    pub lower_bound: f64,
    /// All the demand, so that `cost / requests` is the predicted mean.
    pub requests: f64,
    /// Per node, in ms per byte.
    pub prices: Vec<f64>,
    /// Per node, with each copy's overhead.
    pub used_bytes: Vec<u64>,
    /// The bytes of the copies that the last plan did not have.
    pub moved_bytes: u64,
    /// By object.
    pub unmet: Vec<Unmet>,
}
