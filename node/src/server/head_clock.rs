//! Applies `header_timeout` to a connection that hyper serves. hyper's own timer starts when the
//! last answer has left, and so would cut an idle connection's `client_timeout` short.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, ReadBuf},
    sync::watch,
    time::{Instant, timeout_at},
};

/// Runs from the first byte that comes between two requests until the next request's head is whole.
#[derive(Clone, Default)]
pub(super) struct HeadClock(watch::Sender<State>);

#[derive(Default)]
struct State {
    pauses: usize,
    begun: Option<Instant>,
}

/// While it lives, what arrives belongs to a request that is under way.
pub(super) struct Pause(HeadClock);

/// The connection's reading half, which starts the clock.
pub(super) struct Clocked<R>(pub(super) R, pub(super) HeadClock);

impl HeadClock {
    pub(super) fn pause(&self) -> Pause {
        self.0.send_modify(|state| *state = State { pauses: state.pauses + 1, begun: None });
        Pause(self.clone())
    }

    /// Returns once one head has taken `limit`.
    pub(super) async fn exceeds(&self, limit: Duration) {
        let mut states = self.0.subscribe();
        loop {
            let begun = states.borrow_and_update().begun;
            match begun {
                Some(begun) if timeout_at(begun + limit, states.changed()).await.is_err() => return,
                Some(_) => {}
                None => drop(states.changed().await),
            }
        }
    }

    fn start(&self) {
        self.0.send_if_modified(|state| {
            let starts = state.pauses == 0 && state.begun.is_none();
            state.begun = state.begun.or(starts.then(Instant::now));
            starts
        });
    }
}

impl Drop for Pause {
    fn drop(&mut self) {
        self.0.0.send_modify(|state| state.pauses -= 1);
    }
}

impl<R: AsyncRead + Unpin> AsyncRead for Clocked<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.0).poll_read(cx, buffer))?;
        // Some clients send an empty line after a body (RFC 9112 §2.2).
        if buffer.filled()[before..].iter().any(|byte| !b"\r\n".contains(byte)) {
            self.1.start();
        }
        Poll::Ready(Ok(()))
    }
}
