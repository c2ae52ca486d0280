//! `enroute experiment`: one paper's experiment, beside its claims.

use enroute_simulator::experiment::{Experiment, Options};

use crate::output::Output;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The paper
    #[arg(ignore_case = true)]
    name: Experiment,
    /// How many random workloads each figure is the mean of [default: by the experiment]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    runs: Option<u32>,
    /// The same seed gives the same figures
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Use far smaller networks and traces than the paper's
    #[arg(long)]
    quick: bool,
    #[command(flatten)]
    output: Output,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let options = Options { seed: args.seed, runs: args.runs, quick: args.quick };
    let report = args.name.run(options, &|step| eprintln!("{step} ..."));
    args.output.show(&report, ToString::to_string)
}
