//! The shapes of cluster that the planner is timed on.

use std::fmt;

use enroute_placement::model::{Cluster, Link, Node};
use rand::Rng;
use rand::rngs::StdRng;

#[derive(Clone, Copy)]
pub(crate) enum Topology {
    /// A shield, its regions and their edges. Requests enter at the edges.
    Tiers { regions: usize, edges_per_region: usize },
    /// So many nodes in a row. Requests enter at all of them.
    Chain(usize),
}

impl Topology {
    /// The nodes, with no capacity yet.
    pub(crate) fn cluster(self, random: &mut StdRng) -> Cluster {
        let below: Vec<(Option<usize>, f64)> = match self {
            Self::Tiers { regions, edges_per_region } => {
                let edges = (0..regions * edges_per_region)
                    .map(|edge| (Some(1 + edge / edges_per_region), 10.0));
                (0..regions).map(|_| (Some(0), 30.0)).chain(edges).collect()
            }
            Self::Chain(nodes) => (0..nodes - 1).map(|parent| (Some(parent), 5.0)).collect(),
        };
        let node = |(at, (parent, latency)): (usize, (Option<usize>, f64))| Node {
            name: at.to_string(),
            parent,
            link: Link { latency: latency * random.random_range(0.7..1.3), per_byte: 2e-5 },
            ..Node::default()
        };
        let nodes = [(None, 80.0)].into_iter().chain(below).enumerate().map(node);
        Cluster { nodes: nodes.collect(), sideways: Vec::new() }
    }

    /// Where requests enter: the first such node, the groups of neighbours, and the nodes in each.
    pub(crate) fn entries(self) -> (usize, usize, usize) {
        match self {
            Self::Tiers { regions, edges_per_region } => (1 + regions, regions, edges_per_region),
            Self::Chain(nodes) => (0, 3, nodes / 3),
        }
    }
}

impl fmt::Display for Topology {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Tiers { regions, edges_per_region } => {
                write!(f, "{}", 1 + regions + regions * edges_per_region)
            }
            Self::Chain(nodes) => write!(f, "chain{nodes}"),
        }
    }
}
