//! The costs that a round plans with: the cluster file's, completed by what the nodes measure.

use std::sync::Arc;

use enroute_cluster_file::ClusterFile;
use enroute_object::Encoding;
use enroute_placement::model;
use enroute_proto::{EncodingRates, TranscodeTime};

use super::{
    measurements::{Measurements, is_plausible},
    member::Member,
};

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

/// The versions of `file`, with the nodes' median times and rates in place of its estimates.
pub(crate) fn measured_versions(
    file: &ClusterFile,
    members: &[Arc<Member>],
) -> model::NamedVersions {
    let median = |of: &dyn Fn(&Measurements) -> Option<f64>| {
        let measured = members.iter().filter_map(|member| of(&member.measurements.lock()));
        let mut measured: Vec<f64> = measured.filter(|&it| is_plausible(it)).collect();
        measured.sort_by(f64::total_cmp);
        measured.get(measured.len() / 2).copied()
    };
    let mut rates = model::Rates::default();
    for &encoding in Encoding::ALL {
        let median = |of: fn(&EncodingRates) -> f64| median(&|it| it.rates.get(&encoding).map(of));
        let mut factors = model::Factors::default();
        factors.decode_original = median(|it| it.decode_original);
        factors.decode = median(|it| it.decode);
        factors.encode = median(|it| it.encode);
        factors.bytes = median(|it| it.bytes);
        rates.set_factors(encoding, factors);
    }
    let mut versions = file.named_versions();
    for version in &mut versions {
        let model::Version { name, decode, encode, .. } = &mut version.estimate;
        let median = |of: fn(&TranscodeTime) -> f64| median(&|it| it.transcodes.get(name).map(of));
        *decode = median(|time| time.decode_ms).unwrap_or(*decode);
        *encode = median(|time| time.encode_ms).unwrap_or(*encode);
        if rates != model::Rates::default() {
            (version.has_size, version.has_decode, version.has_encode) = (false, false, false);
        }
    }
    model::NamedVersions::new(versions, rates)
}
