//! One pool thread's worker: started when needed, replaced when lost, and rested when idle.

use std::{
    sync::{LazyLock, Once},
    time::Instant,
};

use enroute_imaging::{Job, Probe, Rendering, render};
use enroute_worker::{Loss, Worker, are_workers_enabled};

use crate::{
    failure::Failure,
    observe::{Counter, LogThrottle, add},
    settings::Limits,
};

/// What a worker holds besides its job: its tables, and what the allocators keep.
const OVERHEAD_BYTES: u64 = 32 << 20;

#[derive(Default)]
pub(crate) struct Seat {
    worker: Option<Worker>,
}

impl Seat {
    /// In this process, if the program cannot start itself as a worker.
    pub(super) fn render(
        &mut self,
        source: (&[u8], &Probe),
        job: &Job<'_>,
        limits: &Limits,
    ) -> Result<Rendering, Failure> {
        if !are_workers_enabled() {
            return render(source.0, job).map_err(Failure::Image);
        }
        match self.hand_over(source, job, limits) {
            Err(Failure::WorkerLost(Loss::Idle)) => self.hand_over(source, job, limits),
            outcome => outcome,
        }
    }

    pub(super) fn rest(&mut self) {
        self.worker.iter_mut().for_each(Worker::rest);
    }

    fn hand_over(
        &mut self,
        source: (&[u8], &Probe),
        job: &Job<'_>,
        limits: &Limits,
    ) -> Result<Rendering, Failure> {
        // A job may copy its source, which its estimate leaves out.
        let memory = (limits.transcode_memory_bytes.saturating_add(limits.source_bytes))
            .saturating_add(OVERHEAD_BYTES);
        let kept = self.worker.take().filter(|worker| worker.memory() == memory);
        let mut worker = kept.map_or_else(|| start(memory), Ok)?;
        let outcome = worker.render(source, job, limits.transcode_timeout).map_err(|loss| {
            add(counter(loss), 1);
            Failure::WorkerLost(loss)
        })?;
        self.worker = Some(worker);
        outcome.map_err(Failure::Image)
    }
}

fn start(memory: u64) -> Result<Worker, Failure> {
    static FAILED: LazyLock<LogThrottle> = LazyLock::new(LogThrottle::default);
    static UNCONFINED: Once = Once::new();
    let worker = Worker::start(memory).map_err(|error| {
        if FAILED.is_due(Instant::now()) {
            tracing::error!(%error, "no worker could be started to transcode");
        }
        Failure::NoWorker(error.to_string())
    })?;
    match worker.unconfined() {
        None => add(Counter::WorkersConfined, 1),
        Some(refused) => {
            add(Counter::WorkersUnconfined, 1);
            UNCONFINED.call_once(|| tracing::warn!(refused, "workers run without a full sandbox"));
        }
    }
    Ok(worker)
}

fn counter(loss: Loss) -> Counter {
    match loss {
        Loss::Idle => Counter::WorkersEndedIdle,
        Loss::Crashed(_) => Counter::WorkersCrashed,
        Loss::Killed => Counter::WorkersKilled,
        Loss::Timeout => Counter::WorkersTimedOut,
        Loss::Memory => Counter::WorkersOutOfMemory,
        _ => Counter::WorkersCutOff,
    }
}
