//! The costs that a round plans with: the cluster file's, completed by what the nodes measure.

use std::sync::Arc;

use enroute_cluster_file::ClusterFile;
use enroute_placement::model;
use enroute_proto::TranscodeTime;

use super::{measurements::is_plausible, member::Member};

/// The cluster as it is now. `members` are those of `file`.
pub(crate) fn measured_cluster(file: &ClusterFile, members: &[Arc<Member>]) -> model::Cluster {
    let mut cluster = file.cluster();
    for ((node, configured), member) in cluster.nodes.iter_mut().zip(&file.nodes).zip(members) {
        let parent = configured.parent.map_or("", |parent| &file.nodes[parent].name);
        member.measurements.lock().complete(&mut node.link, configured.link, parent);
        let state = member.state.borrow();
        node.down = !state.connected;
        if let (lowered @ 1.., false) =
            (state.listening.lowered_capacity_bytes, configured.capacity_given)
        {
            node.capacity -= configured.capacity.saturating_sub(lowered);
        }
    }
    for (side, configured) in cluster.sideways.iter_mut().zip(&file.sideways) {
        let [a, b] = side.ends;
        for (here, there) in [(a, b), (b, a)] {
            let measured = members[here].measurements.lock();
            measured.complete(&mut side.link, configured.link, &file.nodes[there].name);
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
                member.measurements.lock().transcodes.get(&version.name).map(side)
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
