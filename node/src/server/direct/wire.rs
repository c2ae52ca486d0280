//! Writing to a connection whose client may stop reading.

use std::{
    future::poll_fn,
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use socket2::SockRef;
use tokio::{
    io::{AsyncWrite, Interest},
    net::TcpStream,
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

    pub(super) fn is_plain(&self) -> bool {
        matches!(self.socket, Socket::Left(_))
    }

    /// Sends all of `parts`, which it uses up as they leave.
    pub(super) async fn write(
        &mut self,
        parts: &mut &mut [IoSlice<'_>],
        patience: Duration,
    ) -> io::Result<()> {
        IoSlice::advance_slices(parts, 0);
        while !parts.is_empty() {
            let written = if self.is_plain() {
                // sendmsg skips the file system's part of writev.
                self.call(patience, |stream| SockRef::from(stream).send_vectored(parts)).await?
            } else {
                self.patiently(patience, |tls, cx| Pin::new(tls).poll_write_vectored(cx, parts))
                    .await?
            };
            match written {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                written => IoSlice::advance_slices(parts, written),
            }
        }
        self.patiently(patience, |socket, cx| Pin::new(socket).poll_flush(cx)).await
    }

    /// Makes a system call that writes to a plain socket, once that has room.
    pub(super) async fn call(
        &mut self,
        patience: Duration,
        mut write: impl FnMut(&TcpStream) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let poll = |socket: &mut Socket, cx: &mut Context<'_>| loop {
            let Socket::Left(stream) = socket else {
                return Poll::Ready(Err(io::ErrorKind::Unsupported.into()));
            };
            ready!(stream.poll_write_ready(cx))?;
            match stream.try_io(Interest::WRITABLE, || write(stream)) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return Poll::Ready(result),
            }
        };
        self.patiently(patience, poll).await
    }

    /// Fails if `operation` has to wait for longer than `patience`.
    async fn patiently<T>(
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
