//! Replays one trace under many policies and capacities, on all cores.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{io, panic, thread};

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use super::engine::Reports;
use super::trace::{Event, Replay, Trace};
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
    let mut course = Course {
        progress,
        warm_after: (warmup * trace.requests() as f64) as u64,
        stretch: trace.requests().div_ceil(STRETCHES),
        means: Vec::new(),
        requests: 0,
        in_stretch: 0,
        stretch_ms: 0.0,
    };
    let figures = match trace.replay() {
        Replay::Listed(replay) => {
            let mut simulation = Simulation::new(run.scenario, run.scheme);
            replay.run(|event| course.take(&mut simulation, event))?;
            simulation.figures()
        }
        Replay::Own(replay) => {
            let mut simulation =
                Simulation::with_recipes(run.scenario, run.scheme, replay.gallery());
            replay.run(|event| course.take(&mut simulation, event))?;
            simulation.figures()
        }
    };
    progress.inc(course.in_stretch);
    Ok(PolicyRun { scheme: run.scheme, figures, course: course.means })
}

/// How far one run has come.
struct Course<'a> {
    progress: &'a ProgressBar,
    warm_after: u64,
    stretch: u64,
    means: Vec<f64>,
    requests: u64,
    in_stretch: u64,
    stretch_ms: f64,
}

impl Course<'_> {
    #[inline]
    fn take<R: Reports>(&mut self, simulation: &mut Simulation<R>, event: Event<R::Item>) {
        let visit = match event {
            Event::Update { time, object } => return simulation.update(object, time),
            Event::Request(visit) => visit,
        };
        if self.requests == self.warm_after && self.requests > 0 {
            simulation.start_measuring();
        }
        self.stretch_ms += simulation.request(&visit);
        (self.requests, self.in_stretch) = (self.requests + 1, self.in_stretch + 1);
        if self.in_stretch == self.stretch {
            self.means.push(self.stretch_ms / self.stretch as f64);
            self.progress.inc(self.stretch);
            (self.stretch_ms, self.in_stretch) = (0.0, 0);
        }
    }
}
