//! Noticing that the other end has stopped sending or reading.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http_body::SizeHint;
use hyper::body::Incoming;
use parking_lot::Mutex;
use tokio::time::{Instant, Sleep, sleep, sleep_until};

use super::Polled;

/// No more of a body came within the named limit.
#[derive(Debug, thiserror::Error)]
#[error("the body stalled for longer than the limit `{0}`")]
pub(crate) struct Stalled(&'static str);

/// An arriving body that fails with [`Stalled`] if its sender keeps the reader waiting.
pub(crate) struct Steady {
    body: Incoming,
    patience: Duration,
    limit: &'static str,
    /// Runs only while the reader waits, so a slow reader is not the sender's fault.
    waiting: Option<Pin<Box<Sleep>>>,
}

impl Steady {
    pub(crate) fn new(body: Incoming, patience: Duration, limit: &'static str) -> Self {
        Self { body, patience, limit, waiting: None }
    }
}

impl http_body::Body for Steady {
    type Data = Bytes;
    type Error = super::BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let this = self.get_mut();
        if let Poll::Ready(frame) = Pin::new(&mut this.body).poll_frame(cx) {
            this.waiting = None;
            return Poll::Ready(frame).map_err(Into::into);
        }
        let waiting = this.waiting.get_or_insert_with(|| Box::pin(sleep(this.patience)));
        ready!(waiting.as_mut().poll(cx));
        Poll::Ready(Some(Err(Stalled(this.limit).into())))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// Times how long a connection has been waiting for its other end.
///
/// Whatever produces data for the connection holds a [`Turn`], and sets it while it has nothing
/// ready, since that wait is this node's fault. The timer runs only while no turn is set, and
/// restarts at each [`Turn::set`].
#[derive(Clone)]
pub(crate) struct Activity(Arc<Mutex<Moves>>);

struct Moves {
    last: Instant,
    our_turns: usize,
}

pub(crate) struct Turn {
    activity: Activity,
    ours: bool,
}

impl Activity {
    pub(crate) fn new() -> Self {
        Self(Arc::new(Mutex::new(Moves { last: Instant::now(), our_turns: 0 })))
    }

    /// A new turn, which starts out waiting for this node.
    pub(crate) fn turn(&self) -> Turn {
        let mut turn = Turn { activity: self.clone(), ours: false };
        turn.set(true);
        turn
    }

    /// Returns once the other end has kept the connection waiting for `patience`.
    pub(crate) async fn stalled(&self, patience: Duration) {
        while let Some(deadline) = self.deadline(patience) {
            sleep_until(deadline).await;
        }
    }

    fn deadline(&self, patience: Duration) -> Option<Instant> {
        let (moves, now) = (self.0.lock(), Instant::now());
        let since = if moves.our_turns > 0 { now } else { moves.last };
        Some(since + patience).filter(|&deadline| deadline > now)
    }
}

impl Turn {
    /// Records progress. `ours` is whether the connection now waits for this node.
    pub(crate) fn set(&mut self, ours: bool) {
        let mut moves = self.activity.0.lock();
        moves.last = Instant::now();
        moves.our_turns = moves.our_turns + usize::from(ours) - usize::from(self.ours);
        self.ours = ours;
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.set(false);
    }
}
