//! What is valid, and yet unlikely to be meant.

use crate::{ClusterFile, Node, check::is_loopback};

/// Each copy is charged this much beside its body.
const LEAST_USEFUL_CAPACITY: u64 = 1024;

impl ClusterFile {
    /// Settings that are valid, but probably slips. Each says what to do about it.
    pub fn warnings(&self) -> Vec<String> {
        let tiny = self.nodes.iter().filter_map(tiny_capacity);
        let astray = self.nodes.iter().filter_map(|node| self.unreachable_parent(node));
        let starred = self.qos.iter().filter(|rule| rule.prefix.contains('*')).map(|rule| {
            format!("the `*` in the prefix {} is no wildcard; leave it out", rule.prefix)
        });
        let unbound =
            self.dialects.iter().filter(|it| !it.unsigned && !it.sizes.is_empty()).map(|it| {
                format!(
                    "`sizes` binds only unsigned URLs, and the dialect at {}{} takes none",
                    it.host, it.prefix
                )
            });
        tiny.chain(astray)
            .chain(starred)
            .chain(self.idle_keys.iter().cloned())
            .chain(unbound)
            .collect()
    }

    fn unreachable_parent(&self, node: &Node) -> Option<String> {
        let parent = &self.nodes[node.parent?];
        let is_local =
            |node: &Node| node.peer.rsplit_once(':').is_some_and(|(host, _)| is_loopback(host));
        (is_local(parent) && !is_local(node)).then(|| {
            format!(
                "{0} can reach its parent {1} only if they share a machine; give {1} a `peer` that is not loopback",
                node.name, parent.name
            )
        })
    }
}

fn tiny_capacity(Node { name, capacity, .. }: &Node) -> Option<String> {
    (1..=LEAST_USEFUL_CAPACITY).contains(capacity).then(|| {
        format!("{name} can keep nothing in {capacity} bytes; give its capacity a unit, like \"{capacity}MiB\"")
    })
}
