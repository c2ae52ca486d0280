//! The link and transcode times that nodes measure, and the costs that a round takes from them.

use std::{collections::HashMap, sync::Arc};

use enroute_cluster_file::ClusterFile;
use enroute_placement::model;
use enroute_proto::{Link, LinkTime, Report, TranscodeTime};

use super::Member;

/// An hour. Anything longer is a fault, not a measurement.
const LONGEST_MS: f64 = 3.6e6;

/// One node's latest, for names in the cluster file only.
#[derive(Default)]
pub(crate) struct Measurements {
    links: HashMap<String, LinkTime>,
    transcodes: HashMap<String, TranscodeTime>,
}

impl Measurements {
    pub(crate) fn take_from(&mut self, report: &mut Report, file: &ClusterFile) {
        let links = report.links.drain(..).map(|link| (link.peer.clone(), link));
        self.links.extend(links);
        self.links.retain(|peer, _| peer.is_empty() || file.node_index(peer).is_some());
        let times = report.transcodes.drain(..).map(|time| (time.version.clone(), time));
        self.transcodes.extend(times);
        self.transcodes.retain(|version, _| file.version_index(version).is_some());
    }

    /// Puts what was measured to `peer` into `link`, where the cluster file is silent.
    fn complete(&self, link: &mut model::Link, configured: Link, peer: &str) {
        let Some(measured) = self.links.get(peer) else { return };
        if configured.latency_ms.is_none() && is_plausible(measured.latency_ms) {
            link.latency = measured.latency_ms;
        }
        if configured.bytes_per_second.is_none() && measured.bytes_per_second >= 1.0 {
            link.per_byte = 1000.0 / measured.bytes_per_second;
        }
    }
}

fn is_plausible(ms: f64) -> bool {
    ms > 0.0 && ms < LONGEST_MS
}

/// The cluster as it is now. `members` are those of `file`.
pub(crate) fn measured_cluster(file: &ClusterFile, members: &[Arc<Member>]) -> model::Cluster {
    let mut cluster = file.cluster();
    for ((node, configured), member) in cluster.nodes.iter_mut().zip(&file.nodes).zip(members) {
        let state = member.state.borrow();
        let parent = configured.parent.map_or("", |parent| &file.nodes[parent].name);
        state.measurements.complete(&mut node.link, configured.link, parent);
        node.down = !state.connected;
    }
    for (side, configured) in cluster.sideways.iter_mut().zip(&file.sideways) {
        let [a, b] = side.ends;
        for (here, there) in [(a, b), (b, a)] {
            let state = members[here].state.borrow();
            state.measurements.complete(&mut side.link, configured.link, &file.nodes[there].name);
        }
    }
    cluster
}

/// The versions of `file`, with the nodes' median times in place of its estimates.
pub(crate) fn measured_versions(
    file: &ClusterFile,
    members: &[Arc<Member>],
) -> Vec<model::Version> {
    let mut versions = file.version_estimates();
    for version in &mut versions {
        let median = |side: fn(&TranscodeTime) -> f64| {
            let of = |member: &Arc<Member>| {
                member.state.borrow().measurements.transcodes.get(&version.name).map(side)
            };
            let mut times: Vec<f64> =
                members.iter().filter_map(of).filter(|&ms| is_plausible(ms)).collect();
            times.sort_by(f64::total_cmp);
            times.get(times.len() / 2).copied()
        };
        version.decode = median(|time| time.decode_ms).unwrap_or(version.decode);
        version.encode = median(|time| time.encode_ms).unwrap_or(version.encode);
    }
    versions
}
