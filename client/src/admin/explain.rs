//! `enroute explain`: where one object's versions sit, and why.

use enroute_cluster_file::format_size;
use enroute_proto::{Explanation, NodeView, Reach};

use super::{CoordinatorArgs, update::version_list};
use crate::output::{Output, draw_tree, plain, table};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The object's path, with its query, or its URL, perhaps a dialect's
    path: String,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    cluster: CoordinatorArgs,
}

pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    let explanation = args.cluster.load()?.explain(&args.path).await?;
    args.output.show(&explanation, |it| format!("{}{}\n{}", placement(it), asked(it), costs(it)))
}

/// Where the version of a dialect's URL is.
fn asked(it: &Explanation) -> String {
    if it.version.is_empty() {
        return String::new();
    }
    let copies = it.placement.iter().filter(|copy| copy.version == it.version);
    let nodes: Vec<_> = copies.map(|copy| copy.node.as_str()).collect();
    let nodes = if nodes.is_empty() { "no node".into() } else { nodes.join(", ") };
    format!("\nThat URL asks for {}, which is assigned to {nodes}.\n", plain(&it.version))
}

/// The tree, with the copies on each node and what an update carries to it.
pub(crate) fn placement(it: &Explanation) -> String {
    let object = plain(&it.object);
    if it.placement.is_empty() {
        // A coordinator of the first release gives no reason.
        let why = if it.why_unplaced.is_empty() { "" } else { ": " };
        return format!(
            "{object} has no assigned copy in epoch {} (solver: {}){why}{}.\n",
            it.epoch,
            it.solver,
            plain(&it.why_unplaced)
        );
    }
    let tree: Vec<_> = it.nodes.iter().map(|n| (n.name.as_str(), n.parent.as_deref())).collect();
    let rows = draw_tree(&tree).into_iter().map(|(at, name)| {
        let node = &it.nodes[at];
        [name, or_dash(copies(it, node)), or_dash(node.update_versions.clone())]
    });
    let tree = table(["origin", "holds", "an update brings it"], 3, rows);
    let missing = it.placement.iter().filter(|copy| !copy.why_missing.is_empty());
    let text = format!("{object} in epoch {} (solver: {})\n\n{tree}", it.epoch, it.solver);
    missing.fold(text, |text, copy| {
        format!(
            "{text}{} lacks {}: {}\n",
            copy.node,
            plain(&copy.version),
            plain(&copy.why_missing)
        )
    })
}

fn copies(it: &Explanation, node: &NodeView) -> Vec<String> {
    let here = it.placement.iter().filter(|copy| copy.node == node.name);
    let reason = |qos| if qos { ", for QoS" } else { "" };
    here.map(|copy| format!("{} ({}{})", copy.version, format_size(copy.bytes), reason(copy.qos)))
        .collect()
}

fn or_dash(items: Vec<String>) -> String {
    if items.is_empty() { "-".into() } else { version_list(&items) }
}

/// Demand, and what it pays.
fn costs(it: &Explanation) -> String {
    let wanted = |reach: &&Reach| reach.requests > 0 || reach.requests_per_second > 0.0;
    let rows: Vec<_> = (it.nodes.iter())
        .flat_map(|node| node.versions.iter().filter(wanted).map(move |reach| cost(node, reach)))
        .collect();
    if rows.is_empty() {
        return String::new();
    }
    table(["entering at", "version", "served by", "requests", "expected", "cost"], 3, rows)
}

fn cost(node: &NodeView, reach: &Reach) -> [String; 6] {
    let source = reach.source_node.as_deref().unwrap_or("origin");
    let derived = reach.source_version != reach.version;
    [
        node.name.clone(),
        plain(&reach.version),
        if derived {
            format!("{source}, from {}", plain(&reach.source_version))
        } else {
            source.into()
        },
        reach.requests.to_string(),
        format!("{:.3}/s", reach.requests_per_second),
        format!("{:.1} ms", reach.cost_ms),
    ]
}
