use std::sync::Arc;

use super::{Node, Transcode, VersionSet};

/// Requests for one version that enter at one node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Count {
    pub node: u32,
    pub version: u32,
    pub requests: f64,
}

/// An object's expected requests, in a form that stays small however many nodes there are:
///
/// `demand(node, version) = pooled[version] * node_shares[node] + own(node, version)`
///
/// Missing entries are zero, and entries for nodes or versions that do not exist are ignored.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Demand {
    /// Requests per version that spread over the nodes as `node_shares` says.
    pub pooled: Vec<f64>,
    /// Shared between objects.
    pub node_shares: Arc<[f64]>,
    /// In any order; repeats add up.
    pub own: Vec<Count>,
}

impl Demand {
    /// From `rows[node][version]`.
    pub fn from_rows(rows: &[Vec<f64>]) -> Self {
        let mut own = Vec::new();
        for (node, row) in (0..).zip(rows) {
            let asked = (0..).zip(row).filter(|&(_, &requests)| requests > 0.0);
            own.extend(asked.map(|(version, &requests)| Count { node, version, requests }));
        }
        Self { own, ..Self::default() }
    }

    pub fn at(&self, node: usize, version: usize) -> f64 {
        let pooled = self.pooled.get(version).zip(self.node_shares.get(node));
        let own = self
            .own
            .iter()
            .filter(|count| (count.node as usize, count.version as usize) == (node, version));
        own.fold(pooled.map_or(0.0, |(all, share)| all * share), |sum, count| sum + count.requests)
    }

    pub fn total(&self) -> f64 {
        let pooled = self.pooled.iter().sum::<f64>() * self.node_shares.iter().sum::<f64>();
        self.own.iter().fold(pooled, |sum, count| sum + count.requests)
    }
}

/// What one URL names at the origin, as the solvers see it.
#[derive(Clone, Debug, PartialEq)]
pub struct Object {
    /// The same in every round, and different for each object of a round.
    pub id: u64,
    /// Bytes per version, [`MAX_VERSIONS`](super::MAX_VERSIONS) at most. What is no image has only version 0.
    pub sizes: Vec<u64>,
    pub transcode: Transcode,
    /// The versions that the origin serves. The node next to it derives the others.
    pub at_origin: VersionSet,
    pub demand: Demand,
}

impl Object {
    /// The versions that the origin serves, or that can be derived from those.
    pub(crate) fn obtainable(&self) -> VersionSet {
        let versions = VersionSet::first(self.sizes.len());
        let served = self.at_origin & versions;
        let is_derived = |&version: &usize| {
            served.iter().any(|source| self.transcode.cost(source, version).is_finite())
        };
        served | (versions - served).iter().filter(is_derived).collect()
    }

    /// The obtainable versions that anybody asks for.
    pub(crate) fn wanted(&self) -> VersionSet {
        let obtainable = self.obtainable();
        let pooled = self.demand.pooled.iter().copied().enumerate();
        let own = self.demand.own.iter().map(|count| (count.version as usize, count.requests));
        let asked = pooled
            .chain(own)
            .filter(|&(version, requests)| obtainable.contains(version) && requests > 0.0);
        asked.map(|(version, _)| version).collect()
    }

    /// What it costs `node` to get `version` over the link to its parent, which has it ready.
    /// The origin has only some versions ready, so that link may carry a source instead.
    #[inline]
    pub fn link_cost(&self, node: &Node, version: usize) -> f64 {
        if node.parent.is_some() || self.at_origin.contains(version) {
            return node.link.cost(self.sizes[version]);
        }
        let sources = self.at_origin & VersionSet::first(self.sizes.len());
        let from =
            |source| node.link.cost(self.sizes[source]) + self.transcode.cost(source, version);
        sources.iter().map(from).fold(f64::INFINITY, f64::min)
    }
}
