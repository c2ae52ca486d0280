//! Sending a file without copying it.

use std::{io, time::Duration};

use rustix::{
    fs::sendfile,
    net::{SendFlags, send},
};

use super::wire::Wire;
use crate::body::FilePart;

/// After this many bytes the thread's other connections get their turn.
const TURN_BYTES: u64 = 2 << 20;

impl Wire<'_> {
    /// Advances `part` as it leaves. The head waits for the first of it, and shares its packet.
    pub(super) async fn send_file(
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
