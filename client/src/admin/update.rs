//! `enroute update`, and how its outcome and a purge's are shown.

use std::process::ExitCode;

use enroute_cluster_file::format_size;
use enroute_proto::{Hop, UpdateOutcome};

use super::CoordinatorArgs;
use crate::output::{Output, count, draw_tree, plain, table};

/// The update is logged, but some nodes have yet to hear of it.
const NOT_ALL_REACHED: u8 = 3;
const UNMATCHED_SHOWN: usize = 10;

#[derive(Debug, clap::Args)]
pub(crate) struct UpdateArgs {
    /// The object's path, with its query, or its URL, perhaps a dialect's
    path: String,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    cluster: CoordinatorArgs,
}

pub(crate) async fn update(args: UpdateArgs) -> anyhow::Result<ExitCode> {
    finish(args.output, &args.cluster.load()?.update(&args.path).await?)
}

pub(super) fn finish(output: Output, outcome: &UpdateOutcome) -> anyhow::Result<ExitCode> {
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
    text += &format!(".\nCopies removed: {}", outcome.removed);
    if !outcome.uncounted.is_empty() {
        text += &format!(", without those of {} (an older release)", outcome.uncounted.join(", "));
    }
    text += ".\n";
    for typed in outcome.unmatched.iter().take(UNMATCHED_SHOWN) {
        text += &format!("  none for {}\n", plain(typed));
    }
    if let Some(more @ 1..) = outcome.unmatched.len().checked_sub(UNMATCHED_SHOWN) {
        text += &format!("  and none for {more} more, which --json lists\n");
    }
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
        hop if hop.error.is_empty() => [name, version_list(&hop.versions), format_size(hop.bytes)],
        hop => [name, format!("nothing: {}", plain(&hop.error)), "-".into()],
    });
    table(["origin", "received", "size"], 2, rows)
}

/// For a table's cell. Recipes are long and have commas, so each gets a line.
pub(super) fn version_list(versions: &[String]) -> String {
    let between = if versions.iter().any(|version| version.contains('=')) { "\n" } else { ", " };
    versions.iter().map(|version| plain(version)).collect::<Vec<_>>().join(between)
}
