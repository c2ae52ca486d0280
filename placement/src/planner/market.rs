//! The inputs of one round, and the room that is left once its QoS replicas are placed.

use foldhash::HashMap;
use rayon::prelude::*;

use super::copies::Copies;
use super::desk::Desk;
use super::memory::Before;
use super::replicas::{self, Replicas};
use super::solvers::has_few_states;
use super::{QosRule, Settings};
use crate::model::{Cluster, Node, Object, Tree};

/// The objects that a thread takes at a time.
const BATCH: usize = 32;

pub(super) struct Market<'a> {
    /// As [`Cluster::live`] gives them.
    pub(super) nodes: Vec<Node>,
    pub(super) tree: Tree,
    pub(super) objects: &'a [Object],
    pub(super) rules: &'a [QosRule],
    pub(super) settings: &'a Settings,
    /// What the last plan assigned of each object.
    pub(super) before: &'a [Before],
    /// By object, for those under a rule.
    pub(super) replicas: HashMap<usize, Replicas>,
    /// The bytes that copies may take at each node: its capacity less the reserve and the replicas.
    pub(super) room: Vec<u64>,
    /// The last plan had copies that this one could displace.
    pub(super) has_past: bool,
    /// Some object is too large for the exact search to place it quickly.
    pub(super) is_hard: bool,
}

impl<'a> Market<'a> {
    pub(super) fn new(
        cluster: &Cluster,
        objects: &'a [Object],
        rules: &'a [QosRule],
        settings: &'a Settings,
        before: &'a [Before],
    ) -> Self {
        let live = cluster.live();
        let (replicas, free) = replicas::place(&live, objects, rules, settings, before);
        let sizes = objects.iter().flat_map(|object| &object.sizes);
        let everything =
            sizes.fold(0, |sum: u64, &size| sum.saturating_add(settings.footprint(size)));
        let room = live.nodes.iter().zip(free).enumerate().map(|(at, (node, free))| {
            let reserve =
                settings.reserve.get(at).map_or(0.0, |share| share * node.capacity as f64);
            // Capped at the size of all objects, since more room would only weaken the lower bound.
            free.saturating_sub(reserve.ceil() as u64).min(everything)
        });
        let tree = Tree::new(live.nodes.iter().map(|node| node.parent).collect());
        let most_versions = objects.iter().map(|object| object.sizes.len()).max().unwrap_or(0);
        Self {
            room: room.collect(),
            is_hard: !has_few_states(&tree, most_versions),
            tree,
            nodes: live.nodes,
            has_past: before.iter().any(|before| before.copies != before.replicas),
            objects,
            rules,
            settings,
            before,
            replicas,
        }
    }

    /// What a copy takes of its node's capacity.
    #[inline]
    pub(super) fn bytes(&self, object: usize, version: usize) -> u64 {
        self.settings.footprint(self.objects[object].sizes[version])
    }

    /// Adds the bytes of these copies to what each node has `used`.
    pub(super) fn count(&self, object: usize, copies: &Copies, used: &mut [u64]) {
        for (node, version) in copies.iter() {
            used[node] = used[node].saturating_add(self.bytes(object, version));
        }
    }

    /// `work` for each of `0..count`, in parallel. The results keep their order, so sums over them
    /// do not depend on the threads.
    pub(super) fn each<T: Send>(
        &self,
        count: usize,
        work: impl Fn(&mut Desk<'_>, usize) -> T + Sync,
    ) -> Vec<T> {
        if count <= BATCH {
            let mut desk = Desk::new(self);
            return (0..count).map(|at| work(&mut desk, at)).collect();
        }
        let batches = (0..count).into_par_iter().with_min_len(BATCH / 2).with_max_len(BATCH * 4);
        batches.map_init(|| Desk::new(self), |desk, at| work(desk, at)).collect()
    }
}
