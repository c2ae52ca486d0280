//! `enroute check`: validates a cluster file, and says how it was read.

use std::{collections::BTreeMap, path::PathBuf};

use enroute_cluster_file::{ClusterFile, DEFAULT_FILE, format_size};
use serde::Serialize;

use crate::output::{Output, count, draw_tree, table};

/// Of versions; `--json` has them all.
const MOST_SHOWN: usize = 40;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The cluster file
    #[arg(env = "ENROUTE_CONFIG", default_value = DEFAULT_FILE)]
    file: PathBuf,
    #[command(flatten)]
    output: Output,
}

#[derive(Serialize)]
struct Summary<'a> {
    valid: bool,
    origins: Vec<&'a str>,
    versions: Vec<&'a str>,
    /// Of the versions that are more than a width.
    recipes: BTreeMap<&'a str, &'a str>,
    dialects: Vec<DialectSummary<'a>>,
    interval_ms: u128,
    nodes: Vec<NodeSummary<'a>>,
    qos_rules: usize,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct DialectSummary<'a> {
    kind: &'a str,
    host: &'a str,
    prefix: &'a str,
    keys: usize,
    unsigned: bool,
    sizes: &'a [String],
}

#[derive(Serialize)]
struct NodeSummary<'a> {
    name: &'a str,
    parent: Option<&'a str>,
    listen: &'a str,
    peer: &'a str,
    capacity_bytes: u64,
    latency_ms: Option<f64>,
    bytes_per_second: Option<f64>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let file = ClusterFile::load(&args.file)?;
    let nodes = file.nodes.iter().map(|node| NodeSummary {
        name: &node.name,
        parent: node.parent.map(|parent| file.nodes[parent].name.as_str()),
        listen: &node.listen,
        peer: &node.peer,
        capacity_bytes: node.capacity,
        latency_ms: node.link.latency_ms,
        bytes_per_second: node.link.bytes_per_second,
    });
    let dialects = file.dialects.iter().map(|dialect| DialectSummary {
        kind: &dialect.kind,
        host: &dialect.host,
        prefix: &dialect.prefix,
        keys: dialect.keys.len(),
        unsigned: dialect.unsigned,
        sizes: &dialect.sizes,
    });
    let with_recipes = file.versions.iter().filter(|version| !version.recipe.is_empty());
    let summary = Summary {
        valid: true,
        origins: file.origins.iter().map(|origin| origin.url.as_str()).collect(),
        versions: file.versions.iter().map(|version| version.name.as_str()).collect(),
        recipes: with_recipes.map(|version| (&*version.name, &*version.recipe)).collect(),
        dialects: dialects.collect(),
        interval_ms: file.planner.interval.as_millis(),
        nodes: nodes.collect(),
        qos_rules: file.qos.len(),
        warnings: file.warnings(),
    };
    args.output.show(&summary, readable)?;
    summary.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    Ok(())
}

fn readable(file: &Summary<'_>) -> String {
    let tree: Vec<_> = file.nodes.iter().map(|node| (node.name, node.parent)).collect();
    let rows = draw_tree(&tree).into_iter().map(|(at, name)| {
        let node = &file.nodes[at];
        let link = node.latency_ms.map_or("measured".into(), |ms| format!("{ms} ms"));
        [name, node.listen.into(), node.peer.into(), link, format_size(node.capacity_bytes)]
    });
    format!(
        "The file is valid: {} and {} in front of {}.\n{}{}\n{}",
        count(file.nodes.len(), "node"),
        count(file.qos_rules, "QoS rule"),
        file.origins.join(", "),
        versions(file),
        file.dialects.iter().map(dialect).collect::<String>(),
        table(["node", "listen", "peer", "link", "capacity"], 3, rows),
    )
}

fn versions(file: &Summary<'_>) -> String {
    let (shown, rest) = file.versions.split_at(file.versions.len().min(MOST_SHOWN));
    let more = if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
    let recipe = |name: &&str| Some(format!("  {name} is {}\n", file.recipes.get(name)?));
    let recipes: String = shown.iter().filter_map(recipe).collect();
    format!("Versions: {}{more}.\n{recipes}", shown.join(", "))
}

fn dialect(dialect: &DialectSummary<'_>) -> String {
    let DialectSummary { kind, host, prefix, keys, unsigned, sizes } = *dialect;
    let signed = (keys > 0).then(|| format!("signed ({}, read by each node)", count(keys, "key")));
    let bound = if sizes.is_empty() { "any size".into() } else { count(sizes.len(), "size") };
    let ways: Vec<_> =
        signed.into_iter().chain(unsigned.then(|| format!("unsigned in {bound}"))).collect();
    format!("Dialect: {kind} at {host}{prefix}, {}.\n", ways.join(" or "))
}
