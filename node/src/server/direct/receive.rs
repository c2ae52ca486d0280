//! Waiting for the next request.

use std::{
    cell::RefCell,
    future::poll_fn,
    io,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::{Buf, Bytes, BytesMut};
use http::Request;
use tokio::{
    io::{AsyncRead, ReadBuf},
    time::Instant,
};
use tokio_util::sync::WaitForCancellationFuture;

use super::{
    parse::{Parsed, parse},
    wire::Wire,
};
use crate::{
    body::Body,
    server::{Socket, policy::Policy, refusal::Refused},
};

const READ_BYTES: usize = 16 << 10;
/// How long an idle connection stays open in a drain, for a request that is already on its way.
const DRAIN_GRACE: Duration = Duration::from_millis(250);

#[allow(clippy::large_enum_variant, reason = "the large one is the usual one")]
pub(super) enum Received {
    Request {
        request: Request<Body>,
        last: bool,
    },
    Refused(Refused),
    /// A request for hyper.
    Other,
    /// The client has left, or stayed idle for too long.
    Nothing,
}

/// What has been read and not yet answered. Empty, it holds no memory.
#[derive(Default)]
pub(super) struct Inbox {
    unread: Bytes,
}

impl Inbox {
    pub(super) fn is_empty(&self) -> bool {
        self.unread.is_empty()
    }

    pub(super) fn into_unread(self) -> Bytes {
        self.unread
    }

    /// Waits for `idle` for a head to begin, and from then on for `header_timeout`.
    pub(super) async fn next(
        &mut self,
        wire: &mut Wire<'_>,
        mut drain: Pin<&mut WaitForCancellationFuture<'_>>,
        idle: Duration,
        policy: &Policy,
    ) -> Received {
        if let Some(received) = self.take(policy) {
            return received;
        }
        let (mut begun, mut draining) = (!self.is_empty(), false);
        wire.allow(if begun { policy.header_timeout } else { idle });
        poll_fn(move |cx| {
            while let Poll::Ready(read) = self.poll_read(wire.socket, cx) {
                let Ok(Some(ends_line)) = read else { return Poll::Ready(Received::Nothing) };
                // Parsing after every byte of a slow head would take quadratic time.
                if (!begun || ends_line || self.unread.len() >= policy.header_bytes)
                    && let Some(received) = self.take(policy)
                {
                    return Poll::Ready(received);
                }
                if !begun && !self.is_empty() {
                    begun = true;
                    wire.allow(policy.header_timeout);
                }
            }
            if !begun && !draining && drain.as_mut().poll(cx).is_ready() {
                draining = true;
                wire.timer.as_mut().reset(Instant::now() + DRAIN_GRACE);
            }
            ready!(wire.timer.as_mut().poll(cx));
            Poll::Ready(match begun {
                true => Received::Refused(Refused::HeaderTimeout),
                false => Received::Nothing,
            })
        })
        .await
    }

    fn take(&mut self, policy: &Policy) -> Option<Received> {
        // Empty lines before a request are ignored (RFC 9112 §2.2).
        self.skip(self.unread.iter().take_while(|byte| b"\r\n".contains(byte)).count());
        if self.is_empty() {
            return None;
        }
        match parse(&self.unread, policy.header_bytes) {
            Ok(Parsed::Request { request, length, last }) => {
                self.skip(length);
                Some(Received::Request { request, last })
            }
            Ok(Parsed::Partial) => None,
            Ok(Parsed::Other) => Some(Received::Other),
            Err(refused) => Some(Received::Refused(refused)),
        }
    }

    fn skip(&mut self, count: usize) {
        match count == self.unread.len() {
            true => self.unread = Bytes::new(),
            false => self.unread.advance(count),
        }
    }

    /// `None` at the end of the stream; otherwise whether what came ends a line.
    fn poll_read(
        &mut self,
        socket: &mut Socket,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<Option<bool>>> {
        thread_local!(static SCRATCH: RefCell<Box<[u8]>> = RefCell::new(vec![0; READ_BYTES].into()));
        SCRATCH.with_borrow_mut(|scratch| {
            let mut buffer = ReadBuf::new(scratch);
            ready!(Pin::new(socket).poll_read(cx, &mut buffer))?;
            let new = buffer.filled();
            self.unread = if self.is_empty() {
                Bytes::copy_from_slice(new)
            } else {
                let mut all = BytesMut::from(std::mem::take(&mut self.unread));
                all.extend_from_slice(new);
                all.freeze()
            };
            Poll::Ready(Ok((!new.is_empty()).then(|| new.iter().rev().any(|&byte| byte == b'\n'))))
        })
    }
}
