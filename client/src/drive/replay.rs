//! The requests of an access log, sent where the simulator would send them.

use std::{iter, path::Path};

use enroute_cluster_file::default_version_names;
use enroute_proto::ClusterStatus;
use enroute_simulator::log::{Action, Layout, Reader, VersionMix};

use super::{
    Args,
    runner::{Entry, Shots},
    source::{entries, leaves, version_names},
    workload::{Share, Shot, Target},
};

pub(super) fn shots(
    log: &Path,
    args: &Args,
    named: &[Share],
    status: &ClusterStatus,
) -> anyhow::Result<(Vec<Entry>, Shots)> {
    // A log may name any node; its clients are spread over the leaves.
    let connected =
        status.nodes.iter().filter(|node| node.connected).map(|node| Share::new(&node.name, 1.0));
    let (nodes, for_clients) = if named.is_empty() {
        (connected.collect(), leaves(status))
    } else {
        (named.to_vec(), named.to_vec())
    };
    let entries = entries(&nodes, status)?;
    let versions = versions(args, status);
    let mix = mix(&args.versions)?;
    let layout = Layout {
        versions: versions.clone(),
        widths: Vec::new(),
        nodes: nodes.iter().map(|node| node.name.clone()).collect(),
        entries: (0..nodes.len()).filter(|&at| for_clients.contains(&nodes[at])).collect(),
        mix: mix.clone(),
    };
    let mut replay = Replay { log: Reader::open(log, layout)?, versions, mix, speed: args.speed };
    Ok((entries, Box::new(iter::from_fn(move || replay.next().transpose()))))
}

struct Replay {
    log: Reader,
    versions: Vec<String>,
    mix: VersionMix,
    speed: Option<f64>,
}

impl Replay {
    fn next(&mut self) -> anyhow::Result<Option<Shot>> {
        while let Some(request) = self.log.next_request()? {
            // A replay must not change the site behind the cluster.
            if request.action == Action::Read {
                let target = Target { host: None, https: false, path: self.log.path().into() };
                return Ok(Some(Shot {
                    node: request.node,
                    target: target.in_version(&self.versions[request.version]),
                    due: request.time.zip(self.speed).map(|(time, speed)| time.div_f64(speed)),
                }));
            }
        }
        let summary = self.log.summary();
        for note in summary.assumptions(&self.mix).into_iter().chain(summary.warning()) {
            eprintln!("note: {note}");
        }
        Ok(None)
    }
}

/// The cluster's versions; for nodes given by address, the defaults and those of `--versions`.
fn versions(args: &Args, status: &ClusterStatus) -> Vec<String> {
    let mut names =
        if status.versions.is_empty() { default_version_names() } else { version_names(status) };
    for share in &args.versions {
        if !names.contains(&share.name) {
            names.push(share.name.clone());
        }
    }
    names
}

fn mix(shares: &[Share]) -> anyhow::Result<VersionMix> {
    if shares.is_empty() {
        return Ok(VersionMix::default());
    }
    let typed: Vec<_> =
        shares.iter().map(|share| format!("{}={}", share.name, share.weight)).collect();
    typed.join(",").parse().map_err(|error| anyhow::anyhow!("--versions: {error}"))
}
