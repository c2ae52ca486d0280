//! The threads that serve requests, each with a runtime of its own.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread,
};

use tokio::runtime::{Builder, Handle};
use tokio_util::sync::CancellationToken;

/// For each worker: the threads that read files and look up names.
const MOST_BLOCKING_THREADS: usize = 32;

/// The threads run until the process ends.
pub(super) struct Workers(Vec<Worker>);

pub(super) struct Worker {
    pub(super) runtime: Handle,
    /// A token of its own, since polling one takes its lock.
    pub(super) draining: CancellationToken,
    tasks: Arc<AtomicUsize>,
}

/// A connection or listener on a worker. A drain waits until it is dropped.
pub(super) struct Task(Arc<AtomicUsize>);

/// A runtime on a thread of its own, until the process ends.
pub(crate) fn start_runtime(name: String) -> io::Result<Handle> {
    let runtime = Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(MOST_BLOCKING_THREADS)
        .thread_name("blocking")
        .build()?;
    let handle = runtime.handle().clone();
    thread::Builder::new()
        .name(name)
        .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
    Ok(handle)
}

impl Workers {
    pub(super) fn start(count: usize, draining: &CancellationToken) -> io::Result<Self> {
        let start = |number| {
            let runtime = start_runtime(format!("serve-{number}"))?;
            Ok(Worker { runtime, draining: draining.child_token(), tasks: Arc::default() })
        };
        (0..count.max(1)).map(start).collect::<io::Result<_>>().map(Self)
    }

    pub(super) fn least_busy(&self) -> &Worker {
        self.0.iter().min_by_key(|worker| worker.tasks.load(Relaxed)).expect("there is a worker")
    }

    pub(super) fn tasks(&self) -> usize {
        self.0.iter().map(|worker| worker.tasks.load(Relaxed)).sum()
    }
}

impl Worker {
    pub(super) fn task(&self) -> Task {
        self.tasks.fetch_add(1, Relaxed);
        Task(Arc::clone(&self.tasks))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}
