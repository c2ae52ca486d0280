use super::{Cluster, Object, Transcode};

/// What a request pays at a node (Li et al., equation 1): the cheaper of asking the parent, which
/// costs `via_parent` with the link, and making `version` from one of the versions `held` there.
#[inline]
pub fn reach(
    via_parent: f64,
    held: impl IntoIterator<Item = usize>,
    version: usize,
    transcode: &Transcode,
) -> f64 {
    held.into_iter().fold(via_parent, |best, source| {
        let derived = transcode.cost(source, version);
        if derived < best { derived } else { best }
    })
}

/// A problem that a solver refuses, because it would take too long.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("too large for the {method} method, whose limit is {limit} {unit}")]
pub struct TooLarge {
    pub method: &'static str,
    pub limit: u64,
    pub unit: &'static str,
}

/// One object on one tree, with every cost spelled out. Tables are indexed by
/// `node * versions + version`, and parents come before their children.
#[derive(Clone, Debug, PartialEq)]
pub struct Instance {
    /// `None` is the origin.
    pub parent: Vec<Option<usize>>,
    pub versions: usize,
    /// The cost of each node's link to its parent.
    pub link: Vec<f64>,
    pub demand: Vec<f64>,
    pub transcode: Transcode,
}

impl Instance {
    /// `object` on the nodes of `cluster` that are up.
    pub fn new(cluster: &Cluster, object: &Object) -> Self {
        let nodes = cluster.live().nodes;
        let versions = object.sizes.len();
        let cells =
            || (0..nodes.len()).flat_map(|node| (0..versions).map(move |version| (node, version)));
        let demand = |(node, version): (usize, usize)| {
            if nodes[node].down { 0.0 } else { object.demand.at(node, version) }
        };
        Self {
            parent: nodes.iter().map(|node| node.parent).collect(),
            versions,
            link: cells().map(|(node, version)| object.link_cost(&nodes[node], version)).collect(),
            demand: cells().map(demand).collect(),
            transcode: object.transcode.clone(),
        }
    }

    /// A chain from `link[node][version]` and `demand[node][version]`, nearest the origin first.
    pub fn path(link: &[Vec<f64>], demand: &[Vec<f64>], transcode: Transcode) -> Self {
        Self {
            parent: (0..demand.len()).map(|node| node.checked_sub(1)).collect(),
            versions: demand.first().map_or(0, Vec::len),
            link: link.concat(),
            demand: demand.concat(),
            transcode,
        }
    }

    /// What each node pays to reach each version, given the `(node, version)` copies.
    pub fn reach(&self, copies: impl IntoIterator<Item = (usize, usize)>) -> Vec<f64> {
        let mut held = vec![Vec::new(); self.parent.len()];
        for (node, version) in copies {
            held[node].push(version);
        }
        let mut table = Vec::with_capacity(self.link.len());
        for (parent, held) in self.parent.iter().zip(&held) {
            for version in 0..self.versions {
                let above = parent.map_or(0.0, |parent| table[parent * self.versions + version]);
                let via_parent = above + self.link[table.len()];
                table.push(reach(via_parent, held.iter().copied(), version, &self.transcode));
            }
        }
        table
    }

    /// The ms that all requests take, given the `(node, version)` copies.
    pub fn cost(&self, copies: impl IntoIterator<Item = (usize, usize)>) -> f64 {
        let asked =
            self.demand.iter().zip(self.reach(copies)).filter(|&(&requests, _)| requests > 0.0);
        asked.fold(0.0, |sum, (requests, reach)| sum + requests * reach)
    }
}
