//! A reader's end of an arriving body.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use futures_util::stream;
use http_body::Frame;
use http_body_util::StreamBody;

use super::{Arrival, Earlier, State};
use crate::{body::Body, disk::Tail, failure::Failure};

/// The most that a reader who is behind copies at a time.
const CATCH_UP_BYTES: u64 = 128 << 10;

pub(crate) struct Reader {
    pub(super) arrival: Arc<Arrival>,
    pub(super) offset: u64,
}

enum Next {
    Piece(Bytes),
    OnDisk(Tail, u64),
    End(Result<(), Failure>),
}

impl State {
    /// `None` while there is nothing new.
    fn next(&self, offset: u64) -> Option<Next> {
        let start_of_latest = self.received - self.latest.len() as u64;
        let count = (self.received - offset).min(CATCH_UP_BYTES);
        Some(match &self.earlier {
            _ if offset == self.received => Next::End(self.end.clone()?),
            _ if offset >= start_of_latest => {
                Next::Piece(self.latest.slice((offset - start_of_latest) as usize..))
            }
            Earlier::Memory(buffer) => {
                Next::Piece(Bytes::copy_from_slice(&buffer[offset as usize..][..count as usize]))
            }
            Earlier::Disk(tail) => Next::OnDisk(tail.clone(), count),
            Earlier::Nowhere => Next::End(Err(Failure::Internal("the body has gone by"))),
        })
    }
}

impl Reader {
    pub(crate) fn length(&self) -> Option<u64> {
        let counted = || {
            let state = self.arrival.state.lock();
            matches!(state.end, Some(Ok(()))).then_some(state.received)
        };
        self.arrival.length.or_else(counted)
    }

    pub(crate) fn received(&self) -> u64 {
        self.arrival.state.lock().received
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.arrival.state.lock().end.is_some()
    }

    pub(crate) fn has_failed(&self) -> bool {
        matches!(self.arrival.state.lock().end, Some(Err(_)))
    }

    /// Waits until the body has been offered to the store, cannot be kept, or is over `most` bytes.
    pub(crate) async fn settled(&self, most: u64) -> Result<(), Failure> {
        let settled = |state: &mut State| {
            state.end.clone().or((!state.is_kept || state.received > most).then_some(Ok(())))
        };
        self.arrival.wait(settled).await
    }

    /// The part of `range` that exists. It ends in an error if upstream's body does.
    pub(crate) fn body(&self, range: Range<u64>) -> Body {
        let state = self.arrival.state.lock();
        if matches!(state.end, Some(Ok(()))) && state.latest.len() as u64 == state.received {
            let within = |offset: u64| offset.min(state.received) as usize;
            return state.latest.slice(within(range.start)..within(range.end)).into();
        }
        drop(state);
        let frames = stream::try_unfold(self.clone(), move |mut reader| {
            let range = range.clone();
            async move {
                let piece = reader.read_within(range).await?;
                Ok::<_, Failure>(piece.map(|piece| (Frame::data(piece), reader)))
            }
        });
        Body::wrap(StreamBody::new(frames))
    }

    async fn read_within(&mut self, range: Range<u64>) -> Result<Option<Bytes>, Failure> {
        while self.offset < range.end {
            let from = |state: &State| range.start.min(state.received).max(self.offset);
            let next = self.arrival.wait(|state| {
                let start = from(state);
                // Skipping counts as reading, or a fill that goes in step would wait for ever.
                let skips = start > self.offset;
                Some((start, if skips { Next::Piece(Bytes::new()) } else { state.next(start)? }))
            });
            let (start, next) = next.await;
            let mut piece = match next {
                Next::Piece(piece) => piece,
                Next::End(end) => return end.map(|()| None),
                Next::OnDisk(tail, count) => (tail.read(start, count as usize).await.ok())
                    .filter(|piece| !piece.is_empty())
                    .ok_or(Failure::Internal("the disk could not be read"))?,
            };
            piece.truncate((range.end - start).try_into().unwrap_or(usize::MAX));
            self.move_to(start + piece.len() as u64);
            if !piece.is_empty() {
                return Ok(Some(piece));
            }
        }
        Ok(None)
    }

    fn move_to(&mut self, offset: u64) {
        let mut state = self.arrival.state.lock();
        state.caught_up += usize::from(offset > self.offset && offset == state.received);
        self.offset = offset;
        if !state.is_kept {
            self.arrival.changed.notify_waiters();
        }
    }
}

impl Clone for Reader {
    fn clone(&self) -> Self {
        let mut state = self.arrival.state.lock();
        state.readers += 1;
        state.caught_up += usize::from(self.offset == state.received);
        Self { arrival: Arc::clone(&self.arrival), offset: self.offset }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        let mut state = self.arrival.state.lock();
        state.readers -= 1;
        if state.end.is_none() {
            state.caught_up -= usize::from(self.offset == state.received);
        }
        if !state.is_kept {
            self.arrival.changed.notify_waiters();
        }
    }
}
