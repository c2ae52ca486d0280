//! `enroute drive`: sends traffic to a cluster, and reports what came back.
//!
//! `source` turns the flags into entry nodes and a stream of shots, `runner` fires them, and
//! `report` sums up the answers.

mod args;
mod list;
mod replay;
pub(crate) mod report;
pub(crate) mod runner;
pub(crate) mod source;
pub(crate) mod workload;

use std::process::ExitCode;

pub(crate) use args::Args;

pub(crate) async fn run(args: Args) -> anyhow::Result<ExitCode> {
    let traffic = source::traffic(&args).await?;
    let report = runner::run(traffic, args.pace(), "driving").await?;
    args.output.show(&report, report::readable)?;
    Ok(if report.errors == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
