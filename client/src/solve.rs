//! `enroute solve`: one placement problem from a JSON file.

use std::path::PathBuf;

use anyhow::Context;
use enroute_placement::problem;

use crate::{input::read_text, output::Output};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A problem of kind path, node, qos-tree, qos-graph or cluster; - for standard input
    file: PathBuf,
    #[command(flatten)]
    output: Output,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let answer =
        problem::solve(&read_text(&args.file)?).with_context(|| args.file.display().to_string())?;
    args.output.show(&answer, ToString::to_string)
}
