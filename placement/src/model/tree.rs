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

    pub(crate) fn len(&self) -> usize {
        self.parent.len()
    }
}
