//! Writing to a connection whose client may stop reading.

use std::{
    future::poll_fn,
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::AsyncWrite,
    time::{Instant, Sleep},
};

use crate::{
    observe::{self, Counter},
    server::Socket,
};

pub(super) struct Wire<'a> {
    pub(super) socket: &'a mut Socket,
    /// One for the connection's life, since moving a timer later is cheaper than making one.
    pub(super) timer: Pin<&'a mut Sleep>,
}

impl Wire<'_> {
    pub(super) fn allow(&mut self, time: Duration) {
        self.timer.as_mut().reset(Instant::now() + time);
    }

    /// Sends all of `parts`, which it uses up as they leave.
    pub(super) async fn write(
        &mut self,
        parts: &mut &mut [IoSlice<'_>],
        patience: Duration,
    ) -> io::Result<()> {
        IoSlice::advance_slices(parts, 0);
        while !parts.is_empty() {
            let write = |socket: &mut Socket, cx: &mut Context<'_>| {
                Pin::new(socket).poll_write_vectored(cx, parts)
            };
            match self.patiently(patience, write).await? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                written => IoSlice::advance_slices(parts, written),
            }
        }
        self.patiently(patience, |socket, cx| Pin::new(socket).poll_flush(cx)).await
    }

    /// Fails if `operation` has to wait for longer than `patience`.
    pub(super) async fn patiently<T>(
        &mut self,
        patience: Duration,
        mut operation: impl FnMut(&mut Socket, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> io::Result<T> {
        let mut waiting = false;
        poll_fn(|cx| {
            if let Poll::Ready(result) = operation(self.socket, cx) {
                return Poll::Ready(result);
            }
            if !std::mem::replace(&mut waiting, true) {
                self.allow(patience);
            }
            ready!(self.timer.as_mut().poll(cx));
            observe::add(Counter::ClientTimeout, 1);
            Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
        })
        .await
    }
}
