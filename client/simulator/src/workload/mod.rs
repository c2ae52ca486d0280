//! `enroute workload`: a cluster file and a log to try the simulator on.

mod requests;
mod site;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use enroute_cluster_file::ClusterFile;
use enroute_object::Encoding;

use crate::simulate::{CacheSize, Gallery, rate};
use requests::{Requests, Shape};
use site::{Site, Version};

const REGIONS: usize = 3;
const EDGES_PER_REGION: usize = 4;

/// Generate a cluster file and a log for `simulate`
#[derive(Debug, clap::Args)]
#[command(after_help = "The cluster is a shield, 3 regions and 12 edges.\n\nExample:\n  \
    enroute workload flash --shape flash --cache 4%\n  \
    enroute simulate --config flash/cluster.toml --log flash/trace.csv --warmup 0.5")]
pub struct Args {
    /// Where to write cluster.toml and trace.csv
    dir: PathBuf,
    /// The versions that are asked for
    #[arg(long, default_value = "widths")]
    site: Site,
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
    let versions = args.site.versions();
    let requests = Requests::new(&args, &versions)?;
    let capacity = args.cache.bytes(match args.site.size_of_all() {
        Some(ratio) => (requests.originals().sum::<u64>() as f64 * ratio) as u64,
        None => shop_bytes(&requests)?,
    });
    fs::create_dir_all(&args.dir).with_context(|| cannot_write(&args.dir))?;
    fs::write(&config, cluster_file(&versions, capacity.max(1)))
        .with_context(|| cannot_write(&config))?;
    write_log(&log, requests, &versions, args.rate).with_context(|| cannot_write(&log))?;
    eprintln!(
        "Next: enroute simulate --config {} --log {} --warmup 0.5",
        config.display(),
        log.display()
    );
    Ok(())
}

/// All versions of the images, as `simulate` will size them.
fn shop_bytes(requests: &Requests) -> anyhow::Result<u64> {
    let file = ClusterFile::parse(&cluster_file(&Site::NamedShop.versions(), 1 << 30))?;
    let gallery = Gallery::of(&file)?;
    let of_image = |bytes| {
        let original = gallery.original_of(bytes, Encoding::Jpeg);
        (0..file.versions.len()).map(|at| gallery.predict(at, &original).bytes(bytes)).sum::<u64>()
    };
    Ok(requests.originals().map(of_image).sum())
}

fn write_log(path: &Path, requests: Requests, versions: &[Version], rate: f64) -> io::Result<()> {
    let mut log = BufWriter::new(File::create(path)?);
    writeln!(log, "time,path,version,node,bytes")?;
    for (at, request) in requests.enumerate() {
        let micros = (at as f64 * 1e6 / rate) as u64;
        let Version { name, query, .. } = &versions[request.version];
        writeln!(
            log,
            "{}.{:06},/images/{}.jpg{query},{},edge-{},{}",
            micros / 1_000_000,
            micros % 1_000_000,
            request.image,
            if query.is_empty() { name } else { "" },
            request.edge,
            request.original_bytes
        )?;
    }
    log.flush()
}

fn cluster_file(versions: &[Version], capacity: u64) -> String {
    let mut text = format!(
        "[origin]\nurl = \"http://127.0.0.1:9000\"\n{}\n[planner]\ninterval = \"120s\"\n",
        versions[0].table
    );
    text.extend(versions[1..].iter().map(|version| version.table.as_str()));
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
