//! What an operator sees of a node: counters, `/metrics`, request ids and the access log.

mod access_log;
mod counters;
mod log_line;
mod log_throttle;
mod metrics;
mod request_id;
mod requests;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub(crate) use access_log::AccessLog;
pub(crate) use counters::{Counter, add, total};
pub(crate) use log_line::{Asked, OriginalWidth};
pub(crate) use log_throttle::LogThrottle;
pub(crate) use metrics::{Gauge, metrics};
pub(crate) use request_id::identify;
pub(crate) use requests::{Answered, CacheResult, traffic};

/// Counters and log buffers are split into this many shards, so that threads do not contend for
/// them.
pub(crate) const SHARDS: usize = 64;

/// The calling thread's shard. Threads share one only when there are more than [`SHARDS`].
pub(crate) fn shard() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static SHARD: usize = NEXT.fetch_add(1, Relaxed) % SHARDS);
    SHARD.with(|shard| *shard)
}
