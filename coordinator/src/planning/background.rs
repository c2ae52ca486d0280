//! Threads for long computations. They yield to the others, so that a purge does not wait for a
//! round even when the cores are few.

use std::sync::LazyLock;

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::task::spawn_blocking;

use crate::refusal::Refusal;

static POOL: LazyLock<ThreadPool> = LazyLock::new(|| {
    let pool = ThreadPoolBuilder::new().thread_name(|at| format!("planner-{at}"));
    pool.start_handler(|_| yield_to_others()).build().expect("the planner's threads start")
});

/// Whatever `work` does in parallel runs on these threads too.
pub(super) async fn run<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Refusal> {
    Ok(spawn_blocking(move || POOL.install(work)).await?)
}

/// Only on Linux has each thread a priority of its own.
fn yield_to_others() {
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(10);
    }
}
