//! `enroute simulate`: what each policy would have done with a log's requests.
//!
//! `trace` reads the log once and can replay it, `engine` passes requests through a model of the
//! cluster under one policy, and `report` shows the figures.

mod args;
mod engine;
mod report;
mod runs;
mod trace;

pub use args::Args;
pub(crate) use args::{CacheSize, rate};
pub(crate) use engine::{Figures, Gallery, Scenario, Scheme, Simulation, Visit};

use enroute_cluster_file::ClusterFile;

use crate::log::{Layout, Naming, Reader};
use report::Report;
use runs::Run;
use trace::Trace;

/// Replays the log under each policy, and prints or writes the report.
pub fn run(mut args: Args) -> anyhow::Result<()> {
    let file = ClusterFile::load(&args.config)?;
    let mut scenario = Scenario::of(&file)?;
    scenario.interval = args.interval.unwrap_or(scenario.interval);
    let mut gallery = file.uses_recipes().then(|| Gallery::of(&file)).transpose()?;
    if let Some(gallery) = &mut gallery {
        args.keep_to_recipes()?;
        scenario.number_recipes(&mut gallery.repertoire)?;
    }
    let naming = gallery.as_ref().map(|gallery| Naming::new(&file, gallery.repertoire.clone()));
    let log = Reader::open(&args.log, Layout::of(&file, args.version_mix()))?.naming_by(naming);
    let trace = Trace::read(log, &scenario, gallery, file.scopes(), &args)?;
    scenario.space_rounds(trace.requests(), trace.span(), args.max_rounds);
    if let Some(size) = args.cache {
        scenario.resize(size.bytes(trace.working_set()));
    }

    let resized = |size: &CacheSize| {
        let mut resized = scenario.clone();
        resized.resize(size.bytes(trace.working_set()));
        resized
    };
    let sweep: Vec<Scenario> = args.sweep().iter().map(resized).collect();
    let schemes = args.schemes();
    let runs: Vec<Run> = std::iter::once(&scenario)
        .chain(&sweep)
        .flat_map(|scenario| schemes.iter().map(move |&scheme| Run { scenario, scheme }))
        .collect();
    let outputs = report::Outputs::open(&args)?;
    let outcomes = runs::replay_all(&runs, &trace, args.warmup)?;
    outputs.write(&Report::new(&args, &scenario, &sweep, &trace, outcomes))
}
