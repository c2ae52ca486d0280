//! `enroute update` and `enroute purge`.

use std::process::ExitCode;

use enroute_cluster_file::format_size;
use enroute_proto::{Hop, PurgeRequest, Selector, UpdateOutcome, selector::Kind};

use super::CoordinatorArgs;
use crate::output::{Output, count, draw_tree, plain, table};

/// The update is logged, but some nodes have yet to hear of it.
const NOT_ALL_REACHED: u8 = 3;

#[derive(Debug, clap::Args)]
pub(crate) struct UpdateArgs {
    /// The object's path, with its query, or its URL
    path: String,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    cluster: CoordinatorArgs,
}

#[derive(Debug, clap::Args)]
pub(crate) struct PurgeArgs {
    #[command(flatten)]
    what: What,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    cluster: CoordinatorArgs,
}

#[derive(Debug, clap::Args)]
#[group(required = true, multiple = false)]
struct What {
    /// One object's path, with its query, or its URL. Ending in *, it is a prefix
    path: Option<String>,
    /// Every object whose path begins with this
    #[arg(long, value_name = "P")]
    prefix: Option<String>,
    /// Every object that the origin tagged so, in Surrogate-Key or Cache-Tag
    #[arg(long, value_name = "T")]
    tag: Option<String>,
    /// Everything
    #[arg(long)]
    all: bool,
}

pub(crate) async fn update(args: UpdateArgs) -> anyhow::Result<ExitCode> {
    finish(args.output, &args.cluster.load()?.update(&args.path).await?)
}

pub(crate) async fn purge(args: PurgeArgs) -> anyhow::Result<ExitCode> {
    let What { path, prefix, tag, all } = args.what;
    let kind = (path.map(Kind::Object).or(prefix.map(Kind::Prefix)))
        .or(tag.map(Kind::Tag))
        .or(all.then_some(Kind::All(true)));
    let request = PurgeRequest { selector: Some(Selector { kind }) };
    finish(args.output, &args.cluster.load()?.purge(request).await?)
}

fn finish(output: Output, outcome: &UpdateOutcome) -> anyhow::Result<ExitCode> {
    output.show(outcome, readable)?;
    if outcome.unreached.is_empty() {
        return Ok(ExitCode::SUCCESS);
    }
    eprintln!(
        "warning: not reached: {}. They catch up before they answer from cache, once they are back in touch.",
        outcome.unreached.join(", ")
    );
    Ok(ExitCode::from(NOT_ALL_REACHED))
}

pub(crate) fn readable(outcome: &UpdateOutcome) -> String {
    let (sequence, reached) = (outcome.sequence, count(outcome.reached.len(), "node"));
    let mut text = format!("Logged as update {sequence}. The old bytes are gone from {reached}");
    if !outcome.unreached.is_empty() {
        text += &format!(", but not yet from {}", outcome.unreached.join(", "));
    }
    text += ".\n";
    if !outcome.hops.is_empty() {
        text += &format!("\n{}", journey(&outcome.hops));
    }
    text
}

fn journey(hops: &[Hop]) -> String {
    let tree: Vec<_> = hops
        .iter()
        .map(|hop| (hop.to.as_str(), Some(hop.from.as_str()).filter(|from| !from.is_empty())))
        .collect();
    let rows = draw_tree(&tree).into_iter().map(|(at, name)| match &hops[at] {
        hop if hop.error.is_empty() => [name, hop.versions.join(", "), format_size(hop.bytes)],
        hop => [name, format!("nothing: {}", plain(&hop.error)), "-".into()],
    });
    table(["origin", "received", "size"], 2, rows)
}
