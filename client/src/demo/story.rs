//! What the demo does with its cluster, and what it says about it.

use std::time::Duration;

use enroute_cluster_file::format_size;
use enroute_proto::{Explanation, UpdateOutcome};
use serde::Serialize;

use super::{cluster::Cluster, gallery::Gallery};
use crate::{
    admin::{explain, replan, update},
    drive::{
        report::{self, Report},
        runner::{self, Pace, Traffic},
        workload::{Objects, Share, Workload},
    },
    output::{draw_tree, print, table},
};

const MIX: [(&str, f64); 4] = [("large", 15.0), ("medium", 30.0), ("small", 35.0), ("thumb", 20.0)];
const ZIPF: f64 = 0.8;
/// Requests a second, once the story is told.
const IDLE_RATE: f64 = 20.0;
const PACE: Pace =
    Pace { concurrency: 16, duration: None, timeout: Duration::from_secs(60), skip: 0 };

#[derive(Serialize)]
pub(super) struct Summary {
    /// Of the whole demo, warm-ups included.
    requests: u64,
    pub(super) errors: u64,
    pub(super) first_error: Option<String>,
    epoch: u64,
    /// After planning.
    mean_ms: f64,
    before: Report,
    after: Report,
    explain: Explanation,
    update: UpdateOutcome,
    dashboard: String,
}

pub(super) async fn tell(
    cluster: &Cluster,
    gallery: &Gallery,
    requests: u64,
    aloud: bool,
) -> anyhow::Result<Summary> {
    let say = |text: String| if aloud { print(text) } else { Ok(()) };
    let drive = async |seed, label| {
        runner::run(traffic(cluster, gallery, seed)?.first(requests), PACE, label).await
    };
    say(introduction(cluster, gallery))?;

    // Each measurement follows a warm-up of the same length, and no two runs share a seed: the plan
    // is never measured on requests that it has seen.
    let cold = drive(1, "warming up").await?;
    let before = drive(2, "measuring without a plan").await?;
    let round = cluster.coordinator.replan().await?;
    say(format!("{}\n", replan::readable(&round)))?;
    let warm = drive(3, "warming up under the plan").await?;
    let after = drive(4, "measuring with the plan").await?;
    say(comparison(&before, &after))?;

    let hottest = &gallery.paths[0];
    let explain = cluster.coordinator.explain(hottest).await?;
    say(format!("The most popular picture, {}", explain::placement(&explain)))?;
    gallery.replace(hottest)?;
    let update = cluster.coordinator.update(hottest).await?;
    say(format!(
        "It changes at the origin: enroute update {hottest}\n{}",
        update::readable(&update)
    ))?;

    let runs = [&cold, &before, &warm, &after];
    Ok(Summary {
        requests: runs.iter().map(|run| run.requests).sum(),
        errors: runs.iter().map(|run| run.errors).sum(),
        first_error: runs.iter().find_map(|run| run.first_error.clone()),
        epoch: round.epoch,
        mean_ms: after.mean_ms,
        dashboard: cluster.dashboard().into(),
        before,
        after,
        explain,
        update,
    })
}

/// Light traffic without end, since an idle cluster leaves the dashboard blank.
pub(super) async fn keep_busy(cluster: &Cluster, gallery: &Gallery) -> anyhow::Result<()> {
    let traffic = traffic(cluster, gallery, 5)?.at_rate(IDLE_RATE);
    runner::run(traffic, PACE, "light traffic:").await.map(drop)
}

fn traffic(cluster: &Cluster, gallery: &Gallery, seed: u64) -> anyhow::Result<Traffic> {
    let workload = Workload {
        objects: Objects::Listed(
            gallery.paths.iter().map(|path| path.parse()).collect::<Result<_, _>>()?,
        ),
        zipf: Some(ZIPF),
        versions: MIX.map(|(name, weight)| Share::new(name, weight)).into(),
        node_weights: vec![1.0; cluster.edges.len()],
        seed,
    };
    Ok(Traffic::new(cluster.edges.clone(), Box::new(workload.shots()?.map(Ok))))
}

fn introduction(cluster: &Cluster, gallery: &Gallery) -> String {
    let nodes = &cluster.status.nodes;
    let tree: Vec<_> =
        nodes.iter().map(|node| (node.name.as_str(), node.parent.as_deref())).collect();
    let rows = draw_tree(&tree).into_iter().map(|(at, name)| {
        let node = &nodes[at];
        [
            name,
            format!("http://{}", node.listen),
            format!("{} ms", node.latency_ms),
            format_size(node.capacity_bytes),
        ]
    });
    format!(
        "An origin with {} pictures ({}), a coordinator and {} nodes are running, with emulated link delay.\n\
         Dashboard: {}/\n\n{}",
        gallery.paths.len(),
        format_size(gallery.sizes.iter().sum()),
        nodes.len(),
        cluster.dashboard(),
        table(["origin", "address", "link", "memory"], 2, rows),
    )
}

fn comparison(before: &Report, after: &Report) -> String {
    let change = 100.0 * (after.mean_ms / before.mean_ms - 1.0);
    let direction = if change < 0.0 { "lower" } else { "higher" };
    format!(
        "{}\nMean latency is {:.0}% {direction} after planning, on {} requests each and with {} errors.\n",
        report::latencies(&[("each node on its own", before), ("with the plan", after)]),
        change.abs(),
        after.requests,
        before.errors + after.errors,
    )
}
