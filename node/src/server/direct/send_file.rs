//! Sending a file without copying it.

use std::{
    io,
    task::{Context, Poll, ready},
    time::Duration,
};

use rustix::{
    fs::sendfile,
    net::{SendFlags, send},
};
use tokio::{io::Interest, net::TcpStream};

use super::wire::Wire;
use crate::{body::FilePart, server::Socket};

/// After this many bytes the thread's other connections get their turn.
const TURN_BYTES: u64 = 2 << 20;

impl Wire<'_> {
    pub(super) fn is_plain(&self) -> bool {
        matches!(self.socket, Socket::Left(_))
    }

    /// Advances `part` as it leaves. The head waits for the first of it, and shares its packet.
    pub(super) async fn send_file(
        &mut self,
        mut head: &[u8],
        part: &mut FilePart,
        patience: Duration,
    ) -> io::Result<()> {
        while !head.is_empty() {
            let flags = SendFlags::MORE | SendFlags::NOSIGNAL;
            head = &head[self.call(patience, |stream| send(stream, head, flags)).await?..];
        }
        loop {
            let (count, at) = (part.remaining().min(TURN_BYTES) as usize, &mut part.range.start);
            match self.call(patience, |to| sendfile(to, &*part.file, Some(at), count)).await? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                _ if part.remaining() == 0 => return Ok(()),
                // After a short write, the next one finds the socket full and waits for room.
                sent if sent < count => {}
                _ => tokio::task::yield_now().await,
            }
        }
    }

    /// Makes a system call that writes to the socket, once the socket has room.
    async fn call(
        &mut self,
        patience: Duration,
        mut write: impl FnMut(&TcpStream) -> rustix::io::Result<usize>,
    ) -> io::Result<usize> {
        let poll = |socket: &mut Socket, cx: &mut Context<'_>| loop {
            let Socket::Left(stream) = socket else {
                return Poll::Ready(Err(io::ErrorKind::Unsupported.into()));
            };
            ready!(stream.poll_write_ready(cx))?;
            match stream.try_io(Interest::WRITABLE, || Ok(write(stream)?)) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return Poll::Ready(result),
            }
        };
        self.patiently(patience, poll).await
    }
}
