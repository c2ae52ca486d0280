//! `enroute init`: a commented cluster file to start from.

use std::{fs::File, io::Write, path::PathBuf};

use anyhow::{Context, ensure};
use enroute_cluster_file::{ClusterFile, DEFAULT_FILE};

use crate::output::{Output, print};

const TEMPLATE: &str = include_str!("init.toml");

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The server whose images are to be cached
    #[arg(long, value_name = "URL")]
    origin: String,
    /// Where to write; - for standard output
    #[arg(default_value = DEFAULT_FILE)]
    file: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    output: Output,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let checked = ClusterFile::alone("edge", &args.origin, "127.0.0.1:0").context("--origin")?;
    let quoted_url = serde_json::to_string(&checked.origins[0].url)?;
    let text = TEMPLATE.replace("\"ORIGIN\"", &quoted_url);
    let name = args.file.display().to_string();
    if name == "-" {
        return Ok(print(text.trim_end())?);
    }
    ensure!(args.force || !args.file.exists(), "{name} exists already; --force replaces it");
    let file = if args.force { File::create(&args.file) } else { File::create_new(&args.file) };
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {name}"))?;
    args.output.show(&serde_json::json!({ "file": name }), |_| {
        format!(
            "Wrote {name}. Start each of these in a terminal of its own:\n\n  \
             enroute coordinator --config {name} --data-dir data/coordinator\n  \
             enroute node --name shield --data-dir data/shield\n  \
             enroute node --name edge --data-dir data/edge\n\n\
             Then ask http://127.0.0.1:8080/ for an image with ?as=small, and watch http://127.0.0.1:7420/."
        )
    })
}
