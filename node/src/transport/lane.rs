//! Bounds the sockets that a node opens, idle ones included. Requests wait for one in order.

use std::{
    collections::VecDeque,
    sync::{Arc, LazyLock, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{sync::oneshot, time::timeout};

use super::{
    UpstreamError,
    pool::{Connection, Pool},
};
use crate::server::FILES;

/// To ancestors and origins. These requests wait only for nodes further up, so never in a circle.
pub(super) static UPWARD: LazyLock<Lane> = LazyLock::new(|| Lane::new(FILES.upward));
/// To other nodes, which may ask this one in turn: their requests must not use up [`UPWARD`].
pub(super) static ACROSS: LazyLock<Lane> = LazyLock::new(|| Lane::new(FILES.across));

pub(super) struct Lane {
    state: Mutex<State>,
    pools: Mutex<Vec<Weak<Pool>>>,
}

struct State {
    free: usize,
    /// Empty while any socket is free.
    queue: VecDeque<Waiter>,
    /// How often the queue has moved.
    turns: u64,
}

struct Waiter {
    /// The pool whose connections would do, if any would.
    pool: Weak<Pool>,
    turn: oneshot::Sender<Grant>,
}

pub(super) enum Grant {
    New(Permit),
    Used(Connection),
}

/// Leave to hold one socket open.
pub(super) struct Permit(Option<&'static Lane>);

/// How a request waits.
#[derive(Clone, Copy)]
pub(super) struct Waiting {
    pub(super) queue: usize,
    /// For the queue to move at all.
    pub(super) patience: Duration,
}

impl Lane {
    fn new(sockets: usize) -> Self {
        let state = State { free: sockets, queue: VecDeque::new(), turns: 0 };
        Self { state: Mutex::new(state), pools: Mutex::default() }
    }

    /// A pool whose idle connections are closed when others need their place.
    pub(super) fn pool(&self) -> Arc<Pool> {
        let (pool, mut pools) = (Arc::new(Pool::new()), self.pools.lock());
        pools.retain(|pool| pool.strong_count() > 0);
        pools.push(Arc::downgrade(&pool));
        pool
    }

    /// Leave to connect, or else a connection that has just come back to `pool`.
    pub(super) async fn admit(
        &'static self,
        pool: Weak<Pool>,
        waiting: Waiting,
    ) -> Result<Grant, UpstreamError> {
        let (mut turn, mut seen) = {
            let mut state = self.state.lock();
            if state.free > 0 {
                state.free -= 1;
                return Ok(Grant::New(Permit(Some(self))));
            }
            while state.queue.pop_front_if(|waiter| waiter.turn.is_closed()).is_some() {}
            if state.queue.len() >= waiting.queue {
                return Err(UpstreamError::Busy);
            }
            let (turn, granted) = oneshot::channel();
            state.queue.push_back(Waiter { pool, turn });
            (granted, state.turns)
        };
        self.close_one_idle();
        loop {
            if let Ok(grant) = timeout(waiting.patience, &mut turn).await {
                return grant.map_err(|_| UpstreamError::Busy);
            }
            let turns = self.state.lock().turns;
            if std::mem::replace(&mut seen, turns) == turns {
                return Err(UpstreamError::Timeout);
            }
        }
    }

    /// Call it after putting a connection into `pool`, so that none lies idle while a request waits.
    /// The first in the queue gets that connection if it can use it, and otherwise its place.
    pub(super) fn share_idle(&self, pool: &Arc<Pool>) {
        let mut state = self.state.lock();
        if state.queue.is_empty() {
            return;
        }
        let Some(connection) = pool.take(Duration::MAX) else { return };
        let next = state.queue.pop_front_if(|waiter| waiter.pool.as_ptr() == Arc::as_ptr(pool));
        state.turns += u64::from(next.is_some());
        drop(state);
        if let Some(waiter) = next {
            let _ = waiter.turn.send(Grant::Used(connection));
        }
    }

    fn close_one_idle(&self) {
        let pools: Vec<_> = self.pools.lock().iter().filter_map(Weak::upgrade).collect();
        drop(pools.iter().find_map(|pool| pool.take_oldest()));
    }

    /// The next in the queue. If there is none, the socket that it would have had is free.
    fn next_or_free(&self) -> Option<Waiter> {
        let mut state = self.state.lock();
        let next = state.queue.pop_front();
        state.turns += 1;
        state.free += usize::from(next.is_none());
        next
    }
}

impl Permit {
    /// For a socket that is bounded in another way.
    pub(super) const UNCOUNTED: Self = Self(None);
}

impl Drop for Permit {
    fn drop(&mut self) {
        let Some(lane) = self.0 else { return };
        while let Some(waiter) = lane.next_or_free() {
            match waiter.turn.send(Grant::New(Self(Some(lane)))) {
                Err(Grant::New(mut unwanted)) => unwanted.0 = None,
                _ => return,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    const WAITING: Waiting = Waiting { queue: 2, patience: Duration::from_secs(3600) };

    #[tokio::test]
    async fn requests_wait_in_order_and_only_a_full_queue_refuses() {
        let lane: &Lane = Box::leak(Box::new(Lane::new(1)));
        let [mut first, mut gone, mut last, mut refused] =
            [(); 4].map(|()| Box::pin(lane.admit(Weak::new(), WAITING)));
        let permit = (&mut first).now_or_never().unwrap();
        assert!(permit.is_ok());
        assert!((&mut gone).now_or_never().is_none() && (&mut last).now_or_never().is_none());
        assert!(matches!((&mut refused).now_or_never(), Some(Err(UpstreamError::Busy))));
        drop((gone, permit));
        assert!(last.await.is_ok());
        assert_eq!(lane.state.lock().free, 1);
    }

    #[tokio::test]
    async fn a_queue_that_stands_still_is_given_up() {
        let lane: &Lane = Box::leak(Box::new(Lane::new(0)));
        let given_up =
            lane.admit(Weak::new(), Waiting { patience: Duration::ZERO, ..WAITING }).await;
        assert!(matches!(given_up, Err(UpstreamError::Timeout)));
    }
}
