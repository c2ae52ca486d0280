//! The links that a new revision travels, and the versions that each must carry.

use super::{ObjectPlan, UpdateLink};
use crate::model::{Cluster, Object, VersionSet};

/// A copy more than this many lossy steps from the origin's bytes may not be a source.
const SOURCE_STEPS: usize = 2;

/// Up to this many candidates, every choice of versions for a link is tried.
const EXHAUSTIVE: usize = 10;

/// `[n]` is the versions that can be had within `n` lossy steps of the origin's bytes.
type Within = [VersionSet; SOURCE_STEPS + 2];

impl ObjectPlan {
    /// The links above the copies, parents first. Each carries the fewest versions, and then the
    /// fewest bytes, from which every copy below can be made well enough to be a source itself.
    /// `cluster` and `object` are those of the plan's round.
    pub fn update_tree(&self, cluster: &Cluster, object: &Object) -> Vec<UpdateLink> {
        if self.copies.is_empty() {
            return Vec::new();
        }
        let nodes = cluster.live().nodes;
        let mut needed = self.held(nodes.len());
        for (at, node) in nodes.iter().enumerate().rev() {
            if let Some(parent) = node.parent {
                needed[parent] = needed[parent] | needed[at];
            }
        }
        let graph = Derivations::new(object);
        let origin: Within = [object.at_origin & VersionSet::first(object.sizes.len()); _];
        let mut available = vec![origin; nodes.len()];
        let mut tree = Vec::new();
        for (at, node) in nodes.iter().enumerate().filter(|&(at, _)| !needed[at].is_empty()) {
            let above = node.parent.map_or(origin, |parent| available[parent]);
            let carries = graph.least_cover(needed[at], above);
            available[at] = graph.made_from(carries, above);
            tree.push(UpdateLink { node: at, parent: node.parent, carries });
        }
        tree
    }
}

struct Derivations<'a> {
    sizes: &'a [u64],
    /// Per version, the other versions that it can be made into.
    yields: Vec<VersionSet>,
}

impl<'a> Derivations<'a> {
    fn new(object: &'a Object) -> Self {
        let versions = VersionSet::first(object.sizes.len());
        let yields = |source| {
            let others = versions.without(source).iter();
            others.filter(|&version| object.transcode.cost(source, version).is_finite()).collect()
        };
        Self { sizes: &object.sizes, yields: versions.iter().map(yields).collect() }
    }

    /// What a node can make, each in one step, when its parent has `above` and sends `carried`.
    fn made_from(&self, carried: VersionSet, above: Within) -> Within {
        std::array::from_fn(|steps| {
            let sources =
                steps.checked_sub(1).map_or(VersionSet::EMPTY, |fewer| above[fewer] & carried);
            sources.iter().fold(above[steps] & carried, |made, source| made | self.yields[source])
        })
    }

    /// The versions that may be kept: those good enough to be sources, and one lossy step further
    /// those from which nothing is derived.
    fn keepable(&self, made: Within) -> VersionSet {
        let last = made[SOURCE_STEPS + 1].iter().filter(|&version| self.yields[version].is_empty());
        made[SOURCE_STEPS] | last.collect()
    }

    fn least_cover(&self, needed: VersionSet, above: Within) -> VersionSet {
        let covered = |carried| self.keepable(self.made_from(carried, above)) & needed;
        let useful = |&version: &usize| !covered(VersionSet::EMPTY.with(version)).is_empty();
        let mut candidates: Vec<usize> = above[SOURCE_STEPS + 1].iter().filter(useful).collect();
        let all: VersionSet = candidates.iter().copied().collect();
        let goal = covered(all);
        let weight = |set: &VersionSet| {
            (set.len(), set.iter().map(|at| u128::from(self.sizes[at])).sum::<u128>())
        };
        let singles = candidates.iter().map(|&version| VersionSet::EMPTY.with(version));
        if let Some(single) = singles.filter(|&set| covered(set) == goal).min_by_key(weight) {
            return single;
        }
        if candidates.len() <= EXHAUSTIVE {
            let pick = |bits| VersionSet(bits).iter().map(|at| candidates[at]).collect();
            let covers = (1..1 << candidates.len()).map(pick).filter(|&set| covered(set) == goal);
            return covers.min_by_key(weight).unwrap_or(all);
        }
        candidates.sort_by_key(|&version| covered(VersionSet::EMPTY.with(version)).len());
        let shed = |set: VersionSet, version| {
            Some(set.without(version)).filter(|&less| covered(less) == goal).unwrap_or(set)
        };
        candidates.into_iter().fold(all, shed)
    }
}
