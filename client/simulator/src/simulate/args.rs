//! The command line of `enroute simulate`.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::ValueEnum;
use clap::builder::PossibleValue;
use enroute_cluster_file::{parse_duration, parse_size};

use super::Scheme;
use crate::log::VersionMix;

/// The shares of the working set that an HTML report sweeps over, unless told otherwise.
const DEFAULT_SWEEP: [f64; 5] = [0.005, 0.01, 0.02, 0.05, 0.1];

/// Replay an access log against a model of the cluster, under several policies
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  \
    enroute simulate --config enroute.toml --log access.log.gz --html report.html\n  \
    enroute simulate --config enroute.toml --log - --policy lru,planned --cache 1% --warmup 0.5 --json")]
pub struct Args {
    /// The cluster file
    #[arg(long, value_name = "FILE", env = "ENROUTE_CONFIG")]
    pub(super) config: PathBuf,
    /// Common or Combined Log Format, JSON lines, CSV or TSV, gzipped or not; - is standard input
    #[arg(long, value_name = "FILE")]
    pub(super) log: PathBuf,
    /// The policies to compare [default: none,lru,lcd,s3fifo,gdsf,resp,planned]
    #[arg(long, value_name = "A,B", value_delimiter = ',', ignore_case = true)]
    policy: Vec<Choice>,
    /// The share of the requests that only warms the caches, such as 0.5 or 50%
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = warmup)]
    pub(super) warmup: f64,
    /// Scale the nodes to this mean capacity: a size, or a share of the log's objects such as 1%
    #[arg(long, value_name = "SIZE")]
    pub(super) cache: Option<CacheSize>,
    /// Run again at each of these capacities [default with --html: 0.5%,1%,2%,5%,10%]
    #[arg(long, value_name = "SIZES", value_delimiter = ',')]
    sweep: Vec<CacheSize>,

    /// The versions to assume where a request for an image names none, such as small=3,large=1
    #[arg(long, value_name = "MIX", help_heading = "Where the log is silent")]
    version_mix: Option<VersionMix>,
    /// Whose size a line gives when it names a version [default: as the log suggests]
    #[arg(long, value_name = "WHOSE", help_heading = "Where the log is silent")]
    pub(super) bytes_of: Option<BytesOf>,
    /// The size of an object that has none in the log [default: the median, or 100 kB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Where the log is silent")]
    pub(super) object_size: Option<u64>,
    /// Requests a second, in place of the log's times [default without times: 1,000 an interval]
    #[arg(long, value_name = "N", value_parser = rate, help_heading = "Where the log is silent")]
    pub(super) rate: Option<f64>,

    /// The time between rounds, in place of the cluster file's
    #[arg(long, value_name = "TIME", value_parser = interval, help_heading = "Planning")]
    pub(super) interval: Option<Duration>,
    /// Over a log of more intervals than this, leave rounds out so that about this many remain
    #[arg(long, value_name = "N", default_value_t = 100, help_heading = "Planning")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    pub(super) max_rounds: u64,

    /// Print JSON, for scripts
    #[arg(long, help_heading = "Output")]
    pub(super) json: bool,
    /// Write CSV to this file, or print it
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-", help_heading = "Output")]
    pub(super) csv: Option<PathBuf>,
    /// Write a self-contained report with plots to this file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub(super) html: Option<PathBuf>,
}

impl Args {
    pub(super) fn version_mix(&self) -> VersionMix {
        self.version_mix.clone().unwrap_or_default()
    }

    /// The policies to run, in the order given, each once.
    pub(super) fn schemes(&self) -> Vec<Scheme> {
        let mut schemes = Vec::new();
        for Choice(choice) in &self.policy {
            for &scheme in choice.as_ref().map_or(&Scheme::ALL[..], std::slice::from_ref) {
                if !schemes.contains(&scheme) {
                    schemes.push(scheme);
                }
            }
        }
        if schemes.is_empty() { Scheme::USUAL.to_vec() } else { schemes }
    }

    /// Fails if a policy is named that cannot be run on recipes. `all` leaves those out.
    pub(super) fn keep_to_recipes(&mut self) -> anyhow::Result<()> {
        let mut named = self.policy.iter().filter_map(|choice| choice.0);
        if let Some(scheme) = named.find(|scheme| !Scheme::USUAL.contains(scheme)) {
            anyhow::bail!(
                "the policy `{}` needs one short list of widths, and the cluster file uses recipes",
                scheme.name()
            );
        }
        let usual = Scheme::USUAL.map(|scheme| Choice(Some(scheme)));
        let each = |choice: &Choice| if choice.0.is_some() { vec![*choice] } else { usual.into() };
        self.policy = self.policy.iter().flat_map(each).collect();
        Ok(())
    }

    pub(super) fn sweep(&self) -> Vec<CacheSize> {
        if self.sweep.is_empty() && self.html.is_some() {
            DEFAULT_SWEEP.map(CacheSize::Share).to_vec()
        } else {
            self.sweep.clone()
        }
    }
}

/// One policy, or all of them.
#[derive(Clone, Copy, Debug)]
struct Choice(Option<Scheme>);

impl ValueEnum for Choice {
    fn value_variants<'a>() -> &'a [Self] {
        const CHOICES: [Choice; Scheme::ALL.len() + 1] = {
            let (mut choices, mut at) = ([Choice(None); _], 0);
            while at < Scheme::ALL.len() {
                choices[at] = Choice(Some(Scheme::ALL[at]));
                at += 1;
            }
            choices
        };
        &CHOICES
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(match self.0 {
            Some(scheme) => PossibleValue::new(scheme.name()).help(scheme.description()),
            None => PossibleValue::new("all").help("Each of the above"),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum BytesOf {
    Original,
    Version,
}

impl BytesOf {
    /// By how often two versions of one object were logged with the same size, and with different
    /// ones. In a tie, a URL that names its version is taken for a line of a real access log.
    pub(super) fn suggested(alike: u64, unlike: u64, named_by_query: bool) -> Self {
        let are_own = unlike > alike || (unlike == alike && named_by_query);
        if are_own { Self::Version } else { Self::Original }
    }
}

/// One node's capacity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CacheSize {
    Bytes(u64),
    /// Of the working set.
    Share(f64),
}

impl CacheSize {
    pub(crate) fn bytes(self, working_set: u64) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Share(share) => (share * working_set as f64) as u64,
        }
    }
}

impl FromStr for CacheSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_fraction = text.trim().parse::<f64>().is_ok_and(|number| number < 1.0);
        if !is_fraction && !text.trim().ends_with('%') {
            return parse_size(text).map(Self::Bytes);
        }
        let share = share(text).filter(|&share| share > 0.0 && share <= 1.0);
        share.map(Self::Share).ok_or_else(|| "a share lies above 0, and is at most 100%".into())
    }
}

fn share(text: &str) -> Option<f64> {
    match text.trim().strip_suffix('%') {
        Some(percent) => percent.trim().parse::<f64>().ok().map(|percent| percent / 100.0),
        None => text.trim().parse().ok(),
    }
}

fn warmup(text: &str) -> Result<f64, &'static str> {
    let share = share(text).filter(|share| (0.0..1.0).contains(share));
    share.ok_or("expected a share from 0 up to, but not including, 1, such as 0.5 or 50%")
}

pub(crate) fn rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.trim().parse().ok().filter(|rate| (0.001..=1e9).contains(rate));
    rate.ok_or("expected requests a second, from 0.001 to a billion")
}

fn interval(text: &str) -> Result<Duration, String> {
    let interval = parse_duration(text)?;
    if interval < Duration::from_millis(10) {
        Err("the least is 10ms".into())
    } else {
        Ok(interval)
    }
}
