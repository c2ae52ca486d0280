//! `enroute workload`: a cluster file and a log to try the simulator on.

mod requests;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use crate::simulate::{CacheSize, rate};
use requests::{Requests, Shape};

const REGIONS: usize = 3;
const EDGES_PER_REGION: usize = 4;

struct Version {
    name: &'static str,
    width: u32,
    /// Over the original's.
    size: f64,
    decode_ms: f64,
    encode_ms: f64,
    /// Of the requests.
    share: f64,
}

#[rustfmt::skip]
const VERSIONS: [Version; 5] = [
    Version { name: "original", width: 0,    size: 1.0,   decode_ms: 30.0, encode_ms: 0.0,  share: 0.03 },
    Version { name: "large",    width: 1280, size: 0.3,   decode_ms: 8.0,  encode_ms: 14.0, share: 0.17 },
    Version { name: "medium",   width: 640,  size: 0.1,   decode_ms: 2.5,  encode_ms: 4.0,  share: 0.3 },
    Version { name: "small",    width: 320,  size: 0.035, decode_ms: 0.8,  encode_ms: 1.2,  share: 0.3 },
    Version { name: "thumb",    width: 160,  size: 0.012, decode_ms: 0.3,  encode_ms: 0.4,  share: 0.2 },
];

/// Generate a cluster file and a log for `simulate`
#[derive(Debug, clap::Args)]
#[command(after_help = "The cluster is a shield, 3 regions and 12 edges.\n\nExample:\n  \
    enroute workload flash --shape flash --cache 4%\n  \
    enroute simulate --config flash/cluster.toml --log flash/trace.csv --warmup 0.5")]
pub struct Args {
    /// Where to write cluster.toml and trace.csv
    dir: PathBuf,
    /// How demand differs by place and time
    #[arg(long, default_value = "steady")]
    shape: Shape,
    /// Each node's capacity: a size, or a share of all versions of the images
    #[arg(long, value_name = "SIZE", default_value = "1%")]
    cache: CacheSize,
    /// The images on offer at any one time
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    objects: u32,
    /// The length of the log
    #[arg(long, value_name = "N", default_value_t = 2_000_000)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    requests: u64,
    /// Requests a second
    #[arg(long, value_name = "N", default_value = "1000", value_parser = rate)]
    rate: f64,
    /// The exponent of Zipf's law; 0 makes all images equally popular
    #[arg(long, value_name = "EXPONENT", default_value_t = 0.8)]
    zipf: f64,
    /// The same seed gives the same files
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Replace the files if they exist
    #[arg(long)]
    force: bool,
}

/// Writes the two files.
pub fn run(args: Args) -> anyhow::Result<()> {
    ensure!((0.0..=10.0).contains(&args.zipf), "--zipf lies between 0 and 10");
    let (config, log) = (args.dir.join("cluster.toml"), args.dir.join("trace.csv"));
    for path in [&config, &log] {
        ensure!(args.force || !path.exists(), "{} exists; --force replaces it", path.display());
    }
    let cannot_write = |path: &Path| format!("cannot write {}", path.display());
    let requests = Requests::new(&args)?;
    let all_versions: f64 = VERSIONS.iter().map(|version| version.size).sum();
    let capacity = args.cache.bytes((requests.catalogue_bytes() as f64 * all_versions) as u64);
    fs::create_dir_all(&args.dir).with_context(|| cannot_write(&args.dir))?;
    fs::write(&config, cluster_file(capacity.max(1))).with_context(|| cannot_write(&config))?;
    write_log(&log, requests, args.rate).with_context(|| cannot_write(&log))?;
    eprintln!(
        "Next: enroute simulate --config {} --log {} --warmup 0.5",
        config.display(),
        log.display()
    );
    Ok(())
}

fn write_log(path: &Path, requests: Requests, rate: f64) -> io::Result<()> {
    let mut log = BufWriter::new(File::create(path)?);
    writeln!(log, "time,path,version,node,bytes")?;
    for (at, request) in requests.enumerate() {
        let micros = (at as f64 * 1e6 / rate) as u64;
        writeln!(
            log,
            "{}.{:06},/images/{}.jpg,{},edge-{},{}",
            micros / 1_000_000,
            micros % 1_000_000,
            request.image,
            VERSIONS[request.version].name,
            request.edge,
            request.original_bytes
        )?;
    }
    log.flush()
}

fn cluster_file(capacity: u64) -> String {
    let mut text = format!(
        "[origin]\nurl = \"http://127.0.0.1:9000\"\nestimate = {{ decode = \"{}ms\" }}\n\n\
         [planner]\ninterval = \"120s\"\n",
        VERSIONS[0].decode_ms
    );
    for Version { name, width, size, decode_ms, encode_ms, .. } in &VERSIONS[1..] {
        text += &format!(
            "\n[[version]]\nname = \"{name}\"\nwidth = {width}\n\
             estimate = {{ size = {size}, decode = \"{decode_ms}ms\", encode = \"{encode_ms}ms\" }}\n"
        );
    }
    let regions = (0..REGIONS).map(|at| (format!("region-{at}"), Some("shield".to_owned()), 30));
    let edges = (0..REGIONS * EDGES_PER_REGION)
        .map(|at| (format!("edge-{at}"), Some(format!("region-{}", at / EDGES_PER_REGION)), 10));
    let nodes = [("shield".to_owned(), None, 80)].into_iter().chain(regions).chain(edges);
    for (at, (name, parent, latency)) in nodes.enumerate() {
        let parent = parent.map_or(String::new(), |parent| format!("parent = \"{parent}\"\n"));
        text += &format!(
            "\n[[node]]\nname = \"{name}\"\n{parent}listen = \"127.0.0.1:{}\"\npeer = \"127.0.0.1:{}\"\n\
             capacity = {capacity}\nlatency = \"{latency}ms\"\nbandwidth = \"50MB/s\"\n",
            8100 + at,
            7500 + at
        );
    }
    text
}
