//! The demo's cluster: its shape, its file and its start.

use std::{fmt::Write, fs, path::Path, time::Duration};

use anyhow::{Context, bail};
use enroute_proto::{ClusterStatus, Security};
use tokio::time::sleep;

use super::{crops::PAGE, gallery::Gallery, processes::Processes};
use crate::{
    admin::Coordinator,
    drive::{runner::Entry, source},
};

/// Name, parent, round trip in ms, and memory as a share of all the derived versions.
const NODES: [(&str, Option<&str>, u32, f64); 7] = [
    ("shield", None, 80, 0.6),
    ("europe", Some("shield"), 40, 0.2),
    ("america", Some("shield"), 40, 0.2),
    ("paris", Some("europe"), 10, 0.08),
    ("warsaw", Some("europe"), 10, 0.08),
    ("boston", Some("america"), 10, 0.08),
    ("denver", Some("america"), 10, 0.08),
];
/// A photo's four default versions come to about this, unless the original is smaller.
const TYPICAL_VERSIONS_BYTES: u64 = 250_000;
const JOIN_POLLS: u32 = 600;
const JOIN_PAUSE: Duration = Duration::from_millis(50);

pub(super) struct Cluster {
    pub(super) coordinator: Coordinator,
    /// As it was when the last node had joined.
    pub(super) status: ClusterStatus,
    pub(super) edges: Vec<Entry>,
}

impl Cluster {
    pub(super) async fn start(
        gallery: &Gallery,
        scratch: &Path,
        processes: &mut Processes,
    ) -> anyhow::Result<Self> {
        let utf8 = |path: &Path| {
            path.to_str().map(str::to_owned).context("the temporary directory's name is not UTF-8")
        };
        let images = utf8(&gallery.root)?;
        let origin = processes
            .start("origin", &["origin", "--listen", "127.0.0.1:0", "--images", &images])
            .await?;

        let (file, state) = (utf8(&scratch.join("cluster.toml"))?, utf8(&scratch.join("state"))?);
        fs::write(&file, cluster_file(&origin, gallery))?;
        let address = processes
            .start("coordinator", &["coordinator", "--config", &file, "--data-dir", &state])
            .await?;
        for (name, ..) in NODES {
            processes
                .start(name, &["node", "--name", name, "--coordinator", &address, "--threads", "1"])
                .await?;
        }

        let coordinator = Coordinator { addresses: vec![address], security: Security::default() };
        let status = all_joined(&coordinator).await?;
        let edges = source::entries(&source::leaves(&status), &status)?;
        Ok(Self { coordinator, status, edges })
    }

    pub(super) fn dashboard(&self) -> &str {
        &self.coordinator.addresses[0]
    }

    pub(super) fn invitation(&self, gallery: &Gallery) -> String {
        let (dashboard, edge, photo) = (self.dashboard(), &self.edges[0].url, &gallery.paths[1]);
        format!(
            "The cluster stays up, with light traffic, until Ctrl-C. Try:\n\n  \
             {dashboard}/  (the dashboard)\n  \
             {edge}{PAGE}  (crops, effects and a srcset)\n  \
             {edge}{photo}?as=medium\n  \
             curl -I '{edge}{photo}?as=thumb'  (see Cache-Status)\n\n  \
             export ENROUTE_COORDINATOR={dashboard}\n  \
             enroute status\n  \
             enroute drive --rate 100 --duration 30s\n  \
             enroute replan\n  \
             enroute explain {photo}\n  \
             enroute purge {photo}"
        )
    }
}

/// The long interval leaves the first plan to `replan`, so that "before" has none.
fn cluster_file(origin: &str, gallery: &Gallery) -> String {
    let derived: u64 = gallery.sizes.iter().map(|&size| size.min(TYPICAL_VERSIONS_BYTES)).sum();
    let mut text = format!(
        "[coordinator]\nlisten = \"127.0.0.1:0\"\n\n[origin]\nurl = \"{origin}\"\n\n\
         [[dialect]]\nkind = \"imgix\"\nunsigned = true\n\n\
         [planner]\ninterval = \"1h\"\n\n[emulation]\ndelay_links = true\n"
    );
    for (name, parent, latency, share) in NODES {
        let parent = parent.map(|parent| format!("parent = \"{parent}\"\n")).unwrap_or_default();
        let capacity = (derived as f64 * share) as u64;
        let _ = write!(
            text,
            "\n[[node]]\nname = \"{name}\"\n{parent}capacity = {capacity}\nlatency = \"{latency}ms\"\nbandwidth = \"50MB/s\"\n"
        );
    }
    text
}

async fn all_joined(coordinator: &Coordinator) -> anyhow::Result<ClusterStatus> {
    for _ in 0..JOIN_POLLS {
        let status = coordinator.status().await?;
        if status.nodes.iter().all(|node| node.connected) {
            return Ok(status);
        }
        sleep(JOIN_PAUSE).await;
    }
    bail!("not every node of the demo joined its coordinator in time")
}
