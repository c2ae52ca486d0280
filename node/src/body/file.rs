//! A body that lies in a file.

use std::{
    fs::File,
    io,
    ops::Range,
    os::unix::fs::FileExt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::Frame;
use tokio::task::{JoinHandle, spawn_blocking};

use super::Polled;

const READ_BYTES: u64 = 256 << 10;

/// On a plain HTTP/1.1 connection the kernel sends it. Every other reader polls it.
pub(crate) struct FilePart {
    pub(crate) file: Arc<File>,
    pub(crate) range: Range<u64>,
    /// The same bytes, where the file is mapped.
    mapped: Option<Bytes>,
    reading: Option<JoinHandle<io::Result<Bytes>>>,
}

impl FilePart {
    pub(super) fn new(file: Arc<File>, range: Range<u64>) -> Self {
        Self { file, range, mapped: None, reading: None }
    }

    pub(super) fn mapped(file: Arc<File>, offset: u64, bytes: Bytes) -> Self {
        let range = offset..offset + bytes.len() as u64;
        Self { file, range, mapped: Some(bytes), reading: None }
    }

    pub(crate) fn remaining(&self) -> u64 {
        self.range.end.saturating_sub(self.range.start)
    }

    pub(super) fn poll_read(&mut self, cx: &mut Context<'_>) -> Polled {
        let (at, count) = (self.range.start, self.remaining().min(READ_BYTES));
        if count == 0 {
            return Poll::Ready(None);
        }
        if let Some(bytes) = self.mapped.take() {
            self.range.start = self.range.end;
            return Poll::Ready(Some(Ok(Frame::data(bytes))));
        }
        let reading = self.reading.get_or_insert_with(|| {
            let file = Arc::clone(&self.file);
            spawn_blocking(move || {
                let mut bytes = vec![0; count as usize];
                file.read_exact_at(&mut bytes, at).map(|()| bytes.into())
            })
        });
        let read = ready!(Pin::new(reading).poll(cx));
        self.reading = None;
        let bytes = read??;
        self.range.start += count;
        Poll::Ready(Some(Ok(Frame::data(bytes))))
    }
}
