//! Idle connections. Each thread keeps its own, so that an exchange wakes no other thread.

use std::{
    collections::VecDeque,
    sync::Weak,
    time::{Duration, Instant},
};

use hyper::client::conn::http1::SendRequest;
use parking_lot::Mutex;
use tokio::task::AbortHandle;

use crate::{
    body::Body,
    observe::{SHARDS, shard},
};

/// For each thread and upstream.
const MOST_IDLE: usize = 256;
/// Less than the minute after which load balancers commonly forget a connection.
const LONGEST_IDLE: Duration = Duration::from_secs(50);

/// Closed when dropped.
pub(super) struct Connection {
    pub(super) sender: SendRequest<Body>,
    /// Alive while a request's body is still being sent, which can outlast the answer.
    pub(super) uploading: Weak<()>,
    driver: AbortHandle,
}

impl Connection {
    pub(super) fn new(sender: SendRequest<Body>, driver: AbortHandle) -> Self {
        Self { sender, uploading: Weak::new(), driver }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// In each shard, the one idle for longest comes first.
pub(super) struct Pool([Mutex<VecDeque<(Connection, Instant)>>; SHARDS]);

impl Pool {
    pub(super) fn new() -> Self {
        Self(std::array::from_fn(|_| Mutex::default()))
    }

    /// The open connection that was used last, if that was within `idle_at_most`.
    pub(super) fn take(&self, idle_at_most: Duration) -> Option<Connection> {
        let mut idle = self.0[shard()].lock();
        let limit = idle_at_most.min(LONGEST_IDLE);
        std::iter::from_fn(|| idle.pop_back_if(|(_, since)| since.elapsed() < limit))
            .map(|(connection, _)| connection)
            .find(|connection| !connection.sender.is_closed())
    }

    /// An open connection that some thread has left idle for longest.
    pub(super) fn take_oldest(&self) -> Option<Connection> {
        self.0.iter().find_map(|idle| {
            let mut idle = idle.lock();
            std::iter::from_fn(|| idle.pop_front())
                .map(|(connection, _)| connection)
                .find(|it| !it.sender.is_closed())
        })
    }

    /// Takes back a connection whose answer has been read to its end.
    pub(super) fn put(&self, connection: Connection) {
        if connection.uploading.strong_count() > 0 || connection.sender.is_closed() {
            return;
        }
        let (mut idle, now) = (self.0[shard()].lock(), Instant::now());
        while idle.pop_front_if(|(_, since)| now - *since > LONGEST_IDLE).is_some() {}
        if idle.len() == MOST_IDLE {
            idle.pop_front();
        }
        idle.push_back((connection, now));
    }
}
