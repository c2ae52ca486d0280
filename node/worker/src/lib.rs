//! Transcodes in a process that holds no secret and can be killed.
//!
//! A program calls [`enable_workers`] first thing, and may then start itself as a [`Worker`]. The
//! worker's standard input is a socket, which carries one line each way for a job. Its standard
//! output is a memory file, which carries the source and then the version.

mod exchange;
mod handle;
mod loss;
mod sandbox;
mod serve;
#[cfg(all(test, target_os = "linux"))]
mod tests;
mod wire;

use std::{
    env,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

pub use handle::Worker;
pub use loss::Loss;

/// A worker's first argument. The second is its memory cap.
const SUBCOMMAND: &str = "transcode-worker";

static IS_ENABLED: AtomicBool = AtomicBool::new(false);

/// Lets this program start itself to transcode. Call it at the top of `main`, before any thread is
/// started or secret read: in a process that was started as a worker, it does not return.
pub fn enable_workers() {
    let mut arguments = env::args_os().skip(1);
    if arguments.next().is_some_and(|first| first == SUBCOMMAND)
        && let Some(memory) = arguments.next().and_then(|cap| cap.to_str()?.parse().ok())
    {
        serve::serve(memory);
    }
    IS_ENABLED.store(true, Relaxed);
}

/// Whether [`enable_workers`] was called.
pub fn are_workers_enabled() -> bool {
    IS_ENABLED.load(Relaxed)
}
