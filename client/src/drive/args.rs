//! The flags of `enroute drive`.

use std::{path::PathBuf, time::Duration};

use enroute_cluster_file::parse_duration;

use super::{runner::Pace, workload::Share};
use crate::{admin::CoordinatorArgs, output::Output};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Paths or URLs to ask for. With no source of objects, the cluster's hottest are used
    #[arg(value_name = "PATH", conflicts_with = "log")]
    pub(super) paths: Vec<String>,
    /// A file of paths or URLs, one to a line; - for standard input
    #[arg(long, value_name = "FILE", conflicts_with = "log")]
    pub(super) urls: Option<PathBuf>,
    /// Paths with {i} from 1 to --objects, drawn by Zipf's law
    #[arg(long, value_name = "TEMPLATE", conflicts_with_all = ["log", "urls", "paths"])]
    pub(super) pattern: Option<String>,
    /// How many objects --pattern makes
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    pub(super) objects: u32,
    /// Zipf's exponent; a list is taken in order without it [default for --pattern: 0.8]
    #[arg(long, value_name = "S", value_parser = not_negative, conflicts_with = "log")]
    pub(super) zipf: Option<f64>,
    /// Replay an access log, in any format that `simulate` reads
    #[arg(long, value_name = "FILE")]
    pub(super) log: Option<PathBuf>,
    /// Replay at the log's own times, this many times as fast
    #[arg(long, value_name = "FACTOR", requires = "log", conflicts_with = "rate", value_parser = positive)]
    pub(super) speed: Option<f64>,

    /// The mix of versions, like small=3,large=1 [default: the cluster's, evenly; a list's or log's own]
    #[arg(long, value_name = "NAME[=WEIGHT]", value_delimiter = ',')]
    pub(super) versions: Vec<Share>,
    /// The mix of entry nodes, by name or by address [default: the cluster's leaves, evenly]
    #[arg(long, value_name = "NODE[=WEIGHT]", value_delimiter = ',')]
    pub(super) nodes: Vec<Share>,
    /// The same seed gives the same requests
    #[arg(long, default_value_t = 1)]
    pub(super) seed: u64,

    /// How many requests to send [default: 1000; all of a log; no end with --duration]
    #[arg(long, short = 'n', value_name = "N")]
    pub(super) requests: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub(super) duration: Option<Duration>,
    /// Leave this many requests at the start out of the figures
    #[arg(long, value_name = "N", default_value_t = 0)]
    skip: u64,
    /// Requests under way at once [default: 16, or at most 512 at a fixed rate]
    #[arg(long, short, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=10_000))]
    concurrency: Option<u16>,
    /// Start this many requests a second, however slow the answers are
    #[arg(long, value_name = "PER_SECOND", value_parser = positive)]
    pub(super) rate: Option<f64>,
    /// Count a request as failed after this long
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = parse_duration)]
    timeout: Duration,

    #[command(flatten)]
    pub(super) output: Output,
    #[command(flatten)]
    pub(super) cluster: CoordinatorArgs,
}

impl Args {
    pub(super) fn pace(&self) -> Pace {
        let timed = self.rate.or(self.speed).is_some();
        Pace {
            concurrency: self.concurrency.map_or(if timed { 512 } else { 16 }, usize::from),
            duration: self.duration,
            timeout: self.timeout,
            skip: self.skip,
        }
    }
}

pub(super) fn not_negative(text: &str) -> Result<f64, String> {
    let number = text.trim().parse::<f64>().ok().filter(|n| (0.0..=1e12).contains(n));
    number.ok_or_else(|| format!("`{text}` is not a number from 0 up"))
}

fn positive(text: &str) -> Result<f64, String> {
    not_negative(text)
        .ok()
        .filter(|&n| n >= 1e-6)
        .ok_or_else(|| format!("`{text}` is not a number above 0"))
}
