//! `enroute replan`: a planning round, now.

use enroute_proto::Replanned;

use super::{CoordinatorArgs, status};
use crate::output::{Output, count};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    cluster: CoordinatorArgs,
}

pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    args.output.show(&args.cluster.load()?.replan().await?, readable)
}

pub(crate) fn readable(round: &Replanned) -> String {
    let mut lines = vec![status::plan(round.epoch, round.plan.as_ref())];
    if round.missing_copies > 0 {
        lines.push(format!("{} could not be filled yet.", count(round.missing_copies, "copy")));
    }
    if !round.unreached.is_empty() {
        lines.push(format!("Not confirmed by: {}.", round.unreached.join(", ")));
    }
    lines.join("\n")
}
