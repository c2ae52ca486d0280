//! Replicas that keep every node within a distance bound at the least cost, after Tang and Xu,
//! "QoS-Aware Replica Placement for Content Distribution".
//!
//! Node 0 is the origin, and parents come before their children. Requests either climb the tree
//! ([`replica_blind`], exact) or cross a [`Graph`] to the nearest replica ([`replica_aware`],
//! NP-complete). Updates always travel down the tree.

mod aware;
mod blind;
mod graph;
#[cfg(test)]
mod tests;

pub use aware::{
    Bounded, Effort, Greedy, TooLarge, UnknownGreedy, greedy, lower_bound, replica_aware,
};
pub use blind::replica_blind;
pub use graph::{Graph, Routes};

/// One node of the tree. Every number is finite and not negative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Site {
    /// The next node towards the origin.
    pub parent: usize,
    /// The length of the link to the parent.
    pub distance: f64,
    /// What a replica costs here, or `None` where there is no room for one.
    pub storage: Option<f64>,
    /// How far this node may be from a copy, or `None` where it has no bound.
    pub within: Option<f64>,
}

impl Site {
    /// What stands at index 0. The solvers read none of its fields.
    pub const ORIGIN: Self = Self { parent: 0, distance: 0.0, storage: None, within: None };
}

/// One object's bounds and costs.
#[derive(Clone, Debug, PartialEq)]
pub struct Instance {
    /// The origin, then the nodes.
    pub sites: Vec<Site>,
    /// Updates per unit of time. Each crosses every link of the update tree once.
    pub update_rate: f64,
    /// The weight of storage against update traffic: 1 counts only storage, 0 only updates.
    pub alpha: f64,
}

/// Where the replicas go. Each list is in ascending order and leaves out the origin.
#[derive(Clone, Debug, PartialEq)]
pub struct Replication {
    pub replicas: Vec<usize>,
    /// The nodes whose link to their parent carries updates.
    pub update_tree: Vec<usize>,
    /// The nodes with no room for a replica anywhere within their bound. Nothing is spent on them.
    pub unmet: Vec<usize>,
    /// Storage and update traffic, weighted by `alpha`.
    pub cost: f64,
}

impl Instance {
    fn storage_cost(&self, node: usize) -> Option<f64> {
        self.sites[node].storage.map(|storage| self.alpha * storage)
    }

    fn link_cost(&self, node: usize) -> f64 {
        (1.0 - self.alpha) * self.update_rate * self.sites[node].distance
    }

    /// Costs a placement. Every solver's answer passes through here.
    fn replication(&self, holds: &[bool], unmet: Vec<usize>) -> Replication {
        let nodes = 1..self.sites.len();
        let mut carries = holds.to_vec();
        for node in nodes.clone().rev() {
            carries[self.sites[node].parent] |= carries[node];
        }
        let replicas: Vec<usize> = nodes.clone().filter(|&node| holds[node]).collect();
        let update_tree: Vec<usize> = nodes.filter(|&node| carries[node]).collect();
        let storage = replicas.iter().filter_map(|&node| self.storage_cost(node));
        let updates = update_tree.iter().map(|&node| self.link_cost(node));
        let cost = storage.chain(updates).fold(0.0, |sum, part| sum + part);
        Replication { replicas, update_tree, unmet, cost }
    }
}
