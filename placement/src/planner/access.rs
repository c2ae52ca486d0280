//! What each node pays under a plan, and where it gets each version.

use super::{Access, Assignment, ObjectPlan, Via};
use crate::model::{Cluster, Object, VersionSet, reach};

impl ObjectPlan {
    /// What each node pays to reach each version and from where, as `[node][version]`.
    /// `cluster` and `object` are those of the plan's round.
    pub fn access(&self, cluster: &Cluster, object: &Object) -> Vec<Vec<Access>> {
        let live = cluster.live();
        let held = self.held(live.nodes.len());
        let derive = |node: usize, version: usize| {
            let cost = reach(f64::INFINITY, held[node].iter(), version, &object.transcode);
            let cheapest =
                held[node].iter().filter(|&source| object.transcode.cost(source, version) == cost);
            Access { cost, from: Some(node), source: cheapest.last().unwrap_or(version) }
        };
        let mut table: Vec<Vec<Access>> = Vec::with_capacity(held.len());
        for (at, node) in live.nodes.iter().enumerate() {
            let choose =
                |version: usize| {
                    let origin =
                        Access { cost: 0.0, from: None, source: origin_source(object, version) };
                    let above = node.parent.map_or(origin, |parent| table[parent][version]);
                    let asked =
                        Access { cost: above.cost + object.link_cost(node, version), ..above };
                    let sideways = self.sideways(at, version).and_then(|path| {
                        let last = *path.last()?;
                        let is_there = |copy: &Assignment| {
                            copy.qos && (copy.node, copy.version) == (last, version)
                        };
                        let replica = if self.copies.iter().any(is_there) {
                            derive(last, version)
                        } else {
                            Access { cost: object.link_cost(&live.nodes[last], version), ..origin }
                        };
                        Some(Access {
                            cost: replica.cost + path_cost(&live, at, path, object.sizes[version]),
                            ..replica
                        })
                    });
                    let others = sideways.into_iter().chain([asked]);
                    others.fold(derive(at, version), |best, other| {
                        if other.cost < best.cost { other } else { best }
                    })
                };
            let row = (0..object.sizes.len()).map(choose).collect();
            table.push(row);
        }
        table
    }

    /// The assigned versions at each of `nodes` nodes.
    pub(super) fn held(&self, nodes: usize) -> Vec<VersionSet> {
        let mut held = vec![VersionSet::EMPTY; nodes];
        for copy in &self.copies {
            held[copy.node] = held[copy.node].with(copy.version);
        }
        held
    }

    fn sideways(&self, node: usize, version: usize) -> Option<&[usize]> {
        let at =
            self.routes.binary_search_by_key(&(node, version), |route| (route.node, route.version));
        match &self.routes[at.ok()?].via {
            Via::Sideways(path) => Some(path),
            Via::Parent => None,
        }
    }
}

/// The version that leaves the origin when `version` is wanted.
fn origin_source(object: &Object, version: usize) -> usize {
    if object.at_origin.contains(version) {
        return version;
    }
    let served = object.at_origin & VersionSet::first(object.sizes.len());
    let sources =
        served.iter().filter(|&source| object.transcode.cost(source, version).is_finite());
    sources.min_by_key(|&source| object.sizes[source]).unwrap_or(0)
}

/// The cost of moving `bytes` along `path` to `start`, over the cheapest link between each pair.
fn path_cost(live: &Cluster, start: usize, path: &[usize], bytes: u64) -> f64 {
    let hop = |a: usize, b: usize| {
        let tree = [(a, b), (b, a)]
            .into_iter()
            .filter(|&(child, parent)| live.nodes[child].parent == Some(parent));
        let tree = tree.map(|(child, _)| live.nodes[child].link);
        let side = live.sideways.iter().filter(|side| side.ends == [a, b] || side.ends == [b, a]);
        tree.chain(side.map(|side| side.link))
            .map(|link| link.cost(bytes))
            .fold(f64::INFINITY, f64::min)
    };
    std::iter::once(&start).chain(path).zip(path).map(|(&a, &b)| hop(a, b)).sum()
}
