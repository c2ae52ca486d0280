//! `enroute demo`: a whole cluster on this machine, as separate processes, with traffic.

mod cluster;
mod crops;
mod gallery;
mod processes;
mod scene;
mod story;

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use self::{cluster::Cluster, gallery::Gallery, processes::Processes};
use crate::{
    output::{Output, print},
    signal,
};

pub use processes::exit_with_parent;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Serve the JPEG, PNG and WebP files in this directory [default: generated pictures]
    #[arg(long, value_name = "DIR")]
    images: Option<PathBuf>,
    /// Report and end, rather than stay up
    #[arg(long)]
    once: bool,
    /// Requests in each of the two measurements
    #[arg(long, value_name = "N", default_value_t = 3000, value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    requests: u64,
    #[command(flatten)]
    output: Output,
}

pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    let stopped = signal::stop()?;
    let scratch = tempfile::Builder::new()
        .prefix("enroute-demo-")
        .tempdir()
        .context("cannot make a temporary directory")?;
    let mut processes = Processes::new(scratch.path());
    let result = tokio::select! {
        result = show(&args, scratch.path(), &mut processes) => result,
        () = stopped => Ok(()),
    };
    processes.stop().await;
    result
}

async fn show(args: &Args, scratch: &Path, processes: &mut Processes) -> anyhow::Result<()> {
    let gallery = Gallery::new(args.images.as_deref(), &scratch.join("origin"))?;
    let cluster = Cluster::start(&gallery, scratch, processes).await?;
    let summary = tokio::select! {
        summary = story::tell(&cluster, &gallery, args.requests, !args.output.json) => summary?,
        error = processes.first_to_end() => return Err(error),
    };
    if args.output.json {
        args.output.show(&summary, |_| String::new())?;
    }
    if let Some(error) = &summary.first_error {
        ensure!(!args.once, "{} requests failed, the first of them {error}", summary.errors);
    }
    if args.once {
        return Ok(());
    }
    crops::publish(&gallery)?;
    let invitation = cluster.invitation(&gallery);
    if args.output.json {
        eprintln!("{invitation}")
    } else {
        print(invitation)?
    }
    // Someone may stop a node to see what happens, so the demo outlives its processes from here on.
    story::keep_busy(&cluster, &gallery).await
}
