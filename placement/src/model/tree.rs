/// The shape of a forest whose parents come before their children.
#[derive(Debug)]
pub(crate) struct Tree {
    pub(crate) parent: Vec<Option<usize>>,
    pub(crate) children: Vec<Vec<usize>>,
    /// The most nodes on any way to the origin.
    pub(crate) height: usize,
}

impl Tree {
    pub(crate) fn new(parent: Vec<Option<usize>>) -> Self {
        let mut children = vec![Vec::new(); parent.len()];
        let mut depth = vec![1; parent.len()];
        for (node, parent) in parent.iter().enumerate() {
            if let Some(parent) = *parent {
                children[parent].push(node);
                depth[node] = depth[parent] + 1;
            }
        }
        Self { parent, children, height: depth.into_iter().max().unwrap_or(0) }
    }

    /// Whether the nodes are the same, or one is above the other.
    pub(crate) fn are_in_line(&self, one: usize, other: usize) -> bool {
        let mut upwards = std::iter::successors(Some(one.max(other)), |&node| self.parent[node]);
        upwards.find(|&node| node <= one.min(other)) == Some(one.min(other))
    }

    pub(crate) fn len(&self) -> usize {
        self.parent.len()
    }
}
