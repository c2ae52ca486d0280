//! Replays one trace under many policies and capacities, on all cores.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{io, panic, thread};

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use super::trace::{Event, Trace};
use super::{Figures, Scenario, Scheme, Simulation};

/// The stretches of the log over which the report plots mean cost.
const STRETCHES: u64 = 60;
/// A request recurses once for each node above it.
const STACK_BYTES: usize = 64 << 20;

pub(super) struct Run<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) scheme: Scheme,
}

#[derive(Serialize)]
pub(super) struct PolicyRun {
    #[serde(rename = "name")]
    pub(super) scheme: Scheme,
    #[serde(flatten)]
    pub(super) figures: Figures,
    /// The mean cost of each equal stretch of the requests, warm-up included.
    #[serde(skip)]
    pub(super) course: Vec<f64>,
}

/// The outcomes, in the order of the runs.
pub(super) fn replay_all(
    runs: &[Run],
    trace: &Trace,
    warmup: f64,
) -> anyhow::Result<Vec<PolicyRun>> {
    let progress = ProgressBar::new(runs.len() as u64 * trace.requests())
        .with_style(ProgressStyle::with_template("simulating {wide_bar} {percent}%")?);
    let taken = AtomicUsize::new(0);
    let work = || {
        // From the last, since the slowest policies are listed last.
        let next = || runs.len().checked_sub(taken.fetch_add(1, Relaxed) + 1);
        let outcome = |at: usize| Ok((at, replay(&runs[at], trace, warmup, &progress)?));
        std::iter::from_fn(next).map(outcome).collect::<io::Result<Vec<_>>>()
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let mut outcomes = thread::scope(|scope| {
        let start = |_| thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        let workers = (0..cores.min(runs.len())).map(start).collect::<io::Result<Vec<_>>>()?;
        let mut outcomes = Vec::new();
        for worker in workers {
            outcomes.extend(worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause))?);
        }
        io::Result::Ok(outcomes)
    })
    .context("cannot replay the log")?;
    progress.finish_and_clear();
    outcomes.sort_by_key(|&(at, _)| at);
    Ok(outcomes.into_iter().map(|(_, outcome)| outcome).collect())
}

fn replay(run: &Run, trace: &Trace, warmup: f64, progress: &ProgressBar) -> io::Result<PolicyRun> {
    let mut simulation = Simulation::new(run.scenario, run.scheme);
    let warm_after = (warmup * trace.requests() as f64) as u64;
    let stretch = trace.requests().div_ceil(STRETCHES);
    let (mut course, mut stretch_ms, mut in_stretch, mut requests) = (Vec::new(), 0.0, 0, 0);
    trace.replay(|event| match event {
        Event::Update { time, object } => simulation.update(object, time),
        Event::Request(visit) => {
            if requests == warm_after && requests > 0 {
                simulation.start_measuring();
            }
            stretch_ms += simulation.request(&visit);
            (requests, in_stretch) = (requests + 1, in_stretch + 1);
            if in_stretch == stretch {
                course.push(stretch_ms / stretch as f64);
                progress.inc(stretch);
                (stretch_ms, in_stretch) = (0.0, 0);
            }
        }
    })?;
    progress.inc(in_stretch);
    Ok(PolicyRun { scheme: run.scheme, figures: simulation.figures(), course })
}
