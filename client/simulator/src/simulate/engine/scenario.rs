//! The cluster that a simulation runs on.

use std::time::Duration;

use enroute_cluster_file::{ClusterFile, QosRule};
use enroute_placement::model::{Cluster, Versions};
use enroute_placement::planner::Strategy;
use enroute_placement::policy::{COPY_OVERHEAD, PolicyKind};

use crate::log::Repertoire;

#[derive(Clone, Debug)]
pub(crate) struct Scenario {
    pub(crate) cluster: Cluster,
    pub(crate) versions: Versions,
    pub(crate) interval: Duration,
    /// For a long log that skips rounds: how many requests must come between two, but for the
    /// earliest.
    pub(crate) requests_per_round: u64,
    pub(crate) copy_overhead: u64,
    /// Whether a copy stops being a source after too many lossy steps, as in the node.
    pub(super) guards_quality: bool,
    pub(super) strategy: Strategy,
    pub(super) policy: PolicyKind,
    pub(super) qos: Vec<QosRule>,
    /// For the report: a sentence for each figure that real nodes would measure, and that is
    /// assumed here.
    pub(crate) assumptions: Vec<String>,
}

impl Scenario {
    /// A cluster as the papers have it: copies cost only their bytes, and any can be a source.
    pub(crate) fn new(cluster: Cluster, versions: Versions, interval: Duration) -> Self {
        Self {
            cluster,
            versions,
            interval,
            requests_per_round: 0,
            copy_overhead: 0,
            guards_quality: false,
            strategy: Strategy::default(),
            policy: PolicyKind::default(),
            qos: Vec::new(),
            assumptions: Vec::new(),
        }
    }

    /// The cluster that `file` would start.
    pub(crate) fn of(file: &ClusterFile) -> anyhow::Result<Self> {
        let versions = Versions::new(file.version_estimates());
        let cluster = file.cluster();
        let unmeasured =
            || (0..file.nodes.len()).filter(|&at| file.nodes[at].link.latency_ms.is_none());
        let assumption = unmeasured().next().map(|at| {
            format!(
                "The cluster file gives no latency for {} of the nodes, such as {}, so {} ms is assumed.",
                unmeasured().count(),
                cluster.nodes[at].name,
                cluster.nodes[at].link.latency
            )
        });
        Ok(Self {
            assumptions: assumption.into_iter().collect(),
            copy_overhead: COPY_OVERHEAD,
            guards_quality: true,
            strategy: file.planner.strategy,
            policy: if file.policy.is_empty() {
                PolicyKind::default()
            } else {
                file.policy.parse()?
            },
            qos: file.qos.clone(),
            ..Self::new(cluster, versions, file.planner.interval)
        })
    }

    /// Adds the recipes that QoS rules name to their versions.
    pub(crate) fn number_recipes(&mut self, repertoire: &mut Repertoire) -> anyhow::Result<()> {
        for QosRule { versions, recipes, .. } in &mut self.qos {
            for text in recipes {
                versions.push(repertoire.enter(text.parse()?).map_err(anyhow::Error::msg)?);
            }
        }
        Ok(())
    }

    /// Leaves out rounds if a log would have more than `most`, since each takes real time.
    pub(crate) fn space_rounds(&mut self, requests: u64, span: Duration, most: u64) {
        let intervals = span.div_duration_f64(self.interval) as u64;
        self.requests_per_round = if intervals > most { requests / most } else { 0 };
    }

    pub(crate) fn mean_capacity(&self) -> u64 {
        let nodes = &self.cluster.nodes;
        let all: u128 = nodes.iter().map(|node| u128::from(node.capacity)).sum();
        (all / nodes.len().max(1) as u128) as u64
    }

    /// Scales every node alike, so that the mean capacity is `bytes`.
    pub(crate) fn resize(&mut self, bytes: u64) {
        let mean = self.mean_capacity() as f64;
        for node in &mut self.cluster.nodes {
            let weight = if mean > 0.0 { node.capacity as f64 / mean } else { 1.0 };
            node.capacity = (bytes as f64 * weight) as u64;
        }
    }

    pub(crate) fn has_qos(&self) -> bool {
        !self.qos.is_empty()
    }

    /// The rule with the longest prefix of `path`, which stands for all the rules over that path.
    pub(crate) fn closest_rule(&self, path: &str) -> Option<usize> {
        let over = self.qos.iter().enumerate().filter(|(_, rule)| path.starts_with(&rule.prefix));
        over.max_by_key(|(_, rule)| rule.prefix.len()).map(|(at, _)| at)
    }

    /// Whether `rule` is over the objects that have this [`closest_rule`](Self::closest_rule).
    pub(super) fn covers(&self, rule: &QosRule, closest: Option<usize>) -> bool {
        closest.is_some_and(|at| self.qos[at].prefix.starts_with(&rule.prefix))
    }
}
