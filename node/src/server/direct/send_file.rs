//! Sending a file without copying it.

use std::{io, time::Duration};

use rustix::{
    fs::sendfile,
    net::{SendFlags, send},
};
use socket2::SockRef;

use super::wire::Wire;
use crate::{body::FilePart, server::Socket};

/// After this many bytes the thread's other connections get their turn.
const TURN_BYTES: u64 = 2 << 20;
/// Below this, corking and uncorking the socket cost more than the packets that they save.
const LEAST_CORKED: u64 = 256 << 10;

impl Wire<'_> {
    /// Advances `part` as it leaves. After an error the connection must be closed.
    pub(super) async fn send_file(
        &mut self,
        head: &[u8],
        part: &mut FilePart,
        patience: Duration,
    ) -> io::Result<()> {
        if part.remaining() < LEAST_CORKED {
            return self.send_both(head, part, patience).await;
        }
        self.cork(true)?;
        self.send_both(head, part, patience).await?;
        self.cork(false)
    }

    /// While it is corked, a socket sends only full packets.
    fn cork(&self, corked: bool) -> io::Result<()> {
        let Socket::Left(stream) = &*self.socket else { return Ok(()) };
        SockRef::from(stream).set_tcp_cork(corked)
    }

    /// The head waits for the first of the body, and shares its packet.
    async fn send_both(
        &mut self,
        mut head: &[u8],
        part: &mut FilePart,
        patience: Duration,
    ) -> io::Result<()> {
        while !head.is_empty() {
            let flags = SendFlags::MORE | SendFlags::NOSIGNAL;
            head = &head[self.call(patience, |to| Ok(send(to, head, flags)?)).await?..];
        }
        loop {
            let (count, at) = (part.remaining().min(TURN_BYTES) as usize, &mut part.range.start);
            match self.call(patience, |to| Ok(sendfile(to, &*part.file, Some(at), count)?)).await? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                _ if part.remaining() == 0 => return Ok(()),
                // After a short write, the next one finds the socket full and waits for room.
                sent if sent < count => {}
                _ => tokio::task::yield_now().await,
            }
        }
    }
}
