//! `enroute topology`: a cluster file from a map of a real network.

use std::{path::PathBuf, time::Duration};

use anyhow::Context;
use enroute_cluster_file::{parse_duration, parse_size};
use enroute_simulator::topology::{self, Options};

use crate::{input::read_bytes, output::Output};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Topology Zoo GraphML or GML, or a Rocketfuel file; - for standard input
    file: PathBuf,
    /// The label or id of the site where the origin stands [default: the most central]
    #[arg(long, value_name = "SITE")]
    origin: Option<String>,
    /// Keep the links that are off the tree, for replica-aware QoS rules
    #[arg(long)]
    sideways: bool,
    /// The memory of every node
    #[arg(long, value_name = "SIZE", default_value = "256MiB", value_parser = parse_size)]
    capacity: u64,
    /// The origin's address
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:9000")]
    origin_url: String,
    /// The round trip between the origin and the node at its site
    #[arg(long, value_name = "TIME", default_value = "1ms", value_parser = parse_duration)]
    origin_latency: Duration,
    /// The round trip of a link whose length is unknown [default: the median of the others]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    unknown_latency: Option<Duration>,
    #[command(flatten)]
    output: Output,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let options = Options {
        origin: args.origin,
        origin_url: args.origin_url,
        origin_latency: args.origin_latency,
        unknown_latency: args.unknown_latency,
        capacity: args.capacity,
        sideways: args.sideways,
    };
    let conversion = topology::convert(&read_bytes(&args.file)?, &options)
        .with_context(|| args.file.display().to_string())?;
    conversion.notes.iter().for_each(|note| eprintln!("{note}"));
    args.output.show(&conversion, |conversion| conversion.cluster_file.clone())
}
