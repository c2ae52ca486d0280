/// The cost of one transfer between two machines.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Link {
    /// The round trip, in ms.
    pub latency: f64,
    /// The time that each byte adds, in ms.
    pub per_byte: f64,
}

impl Link {
    #[inline]
    pub fn cost(self, bytes: u64) -> f64 {
        self.cost_of(bytes as f64)
    }

    #[inline]
    pub(super) fn cost_of(self, bytes: f64) -> f64 {
        self.latency + self.per_byte * bytes
    }

    /// One direct connection in place of two links: as long as both, as narrow as the narrower.
    fn joined(self, other: Self) -> Self {
        Self { latency: self.latency + other.latency, per_byte: self.per_byte.max(other.per_byte) }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    /// What identifies the node from one round to the next, when its index may have changed.
    pub name: String,
    /// An earlier node, or `None` for the origin.
    pub parent: Option<usize>,
    /// The link to the parent.
    pub link: Link,
    /// In bytes.
    pub capacity: u64,
    /// A node that is down holds nothing and has no clients.
    pub down: bool,
}

/// A link outside the tree, usable both ways by replica-aware QoS rules.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SideLink {
    pub ends: [usize; 2],
    pub link: Link,
}

/// A forest of cache nodes under one origin. Parents come before their children.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cluster {
    pub nodes: Vec<Node>,
    pub sideways: Vec<SideLink>,
}

impl Cluster {
    /// The cluster as requests find it: children of a node that is down hang from the next live
    /// ancestor. Indices stay as they are; a node that is down becomes a leaf without capacity.
    pub fn live(&self) -> Self {
        let mut nodes = self.nodes.clone();
        for at in 0..nodes.len() {
            if let Some(parent) = nodes[at].parent.filter(|&parent| nodes[parent].down) {
                nodes[at].link = nodes[at].link.joined(nodes[parent].link);
                nodes[at].parent = nodes[parent].parent;
            }
            if nodes[at].down {
                nodes[at].capacity = 0;
            }
        }
        let is_live = |side: &&SideLink| side.ends.iter().all(|&end| !nodes[end].down);
        let sideways = self.sideways.iter().filter(is_live).copied().collect();
        Self { nodes, sideways }
    }
}
