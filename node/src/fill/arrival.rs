//! A body that is still arriving, and that any number of readers follow at their own pace.
//!
//! While it is being kept, in memory or on disk, upstream never waits for a reader. Once it cannot
//! be kept, only the latest piece exists, and the next is taken when every reader has had that one.

use std::{ops::Range, pin::pin, sync::Arc};

use bytes::Bytes;
use futures_util::stream;
use http_body::Frame;
use http_body_util::StreamBody;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::{body::Body, budget::Share, disk::Tail, failure::Failure};

/// The most that a reader who is behind copies at a time.
const CATCH_UP_BYTES: u64 = 128 << 10;

struct Arrival {
    length: Option<u64>,
    state: Mutex<State>,
    changed: Notify,
}

struct State {
    received: u64,
    /// The end of what has been received. A reader that keeps up shares it without a copy.
    latest: Bytes,
    earlier: Earlier,
    is_kept: bool,
    end: Option<Result<(), Failure>>,
    readers: usize,
    /// The readers that have had all that has been received.
    caught_up: usize,
    /// Memory that is in use for as long as there are readers.
    share: Option<Share>,
}

/// Where a reader finds what came before the latest piece.
enum Earlier {
    Memory(Vec<u8>),
    Disk(Tail),
    Nowhere,
}

/// The fill's end of an arrival. If it is dropped before the end, readers get an error.
pub(super) struct Writer(Arc<Arrival>);

pub(crate) struct Reader {
    arrival: Arc<Arrival>,
    offset: u64,
}

enum Next {
    Piece(Bytes),
    OnDisk(Tail, u64),
    End(Result<(), Failure>),
}

pub(super) fn arrival(length: Option<u64>) -> (Writer, Reader) {
    let state = State {
        received: 0,
        latest: Bytes::new(),
        earlier: Earlier::Memory(Vec::new()),
        is_kept: true,
        end: None,
        readers: 1,
        caught_up: 1,
        share: None,
    };
    let arrival = Arc::new(Arrival { length, state: Mutex::new(state), changed: Notify::new() });
    (Writer(Arc::clone(&arrival)), Reader { arrival, offset: 0 })
}

impl Arrival {
    async fn wait<T>(&self, mut ready: impl FnMut(&mut State) -> Option<T>) -> T {
        loop {
            let changed = pin!(self.changed.notified());
            if let Some(value) = ready(&mut self.state.lock()) {
                return value;
            }
            changed.await;
        }
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state.lock());
        self.changed.notify_waiters();
    }
}

impl Writer {
    /// Adds a piece to those in memory, which will come to no more than `capacity` bytes for now.
    pub(super) fn push_to_memory(&self, piece: Bytes, capacity: usize) {
        self.0.change(|state| {
            if let Earlier::Memory(buffer) = &mut state.earlier {
                buffer.reserve_exact(capacity - buffer.len());
                buffer.extend_from_slice(&piece);
            }
            state.advance(piece);
        });
    }

    /// Adds a piece that `tail` can read back, with all before it.
    pub(super) fn push_from_disk(&self, piece: Bytes, tail: Tail) {
        self.0.change(|state| {
            state.earlier = Earlier::Disk(tail);
            state.advance(piece);
        });
    }

    /// Adds a piece in place of all before it, once the readers have had those. False if none is left.
    pub(super) async fn push_in_step(&self, piece: Bytes) -> bool {
        self.0.change(|state| state.is_kept = false);
        let all_done =
            |state: &mut State| (state.caught_up == state.readers).then_some(state.readers);
        let readers = self.0.wait(all_done).await;
        self.0.change(|state| {
            (state.earlier, state.share) = (Earlier::Nowhere, None);
            state.advance(piece);
        });
        readers > 0
    }

    /// Keeps `share` taken until the readers no longer need what is in memory.
    pub(super) fn account_for(&self, share: Share) {
        self.0.state.lock().share = Some(share);
    }

    /// A copy of what is in memory.
    pub(super) fn so_far(&self) -> Bytes {
        match &self.0.state.lock().earlier {
            Earlier::Memory(buffer) => Bytes::copy_from_slice(buffer),
            _ => Bytes::new(),
        }
    }

    /// Joins what is in memory with the `last` piece, which readers get only at [`Self::finish`].
    pub(super) fn assemble(&self, last: &[u8]) -> Bytes {
        let state = &mut *self.0.state.lock();
        let Earlier::Memory(mut buffer) = std::mem::replace(&mut state.earlier, Earlier::Nowhere)
        else {
            return Bytes::new();
        };
        buffer.reserve_exact(last.len());
        buffer.extend_from_slice(last);
        // Shrinking in place would leave the allocator's block as large as it was.
        let is_exact = buffer.len() == buffer.capacity();
        let whole = if is_exact { Bytes::from(buffer) } else { Bytes::copy_from_slice(&buffer) };
        state.latest = whole.slice(..whole.len() - last.len());
        whole
    }

    /// Ends a body that is now `whole` in memory.
    pub(super) fn finish_in_memory(self, whole: Bytes, share: Option<Share>) {
        self.0.change(|state| {
            (state.received, state.latest) = (whole.len() as u64, whole);
            (state.end, state.share) = (Some(Ok(())), share);
        });
    }

    pub(super) fn finish(self, end: Result<(), Failure>) {
        self.0.change(|state| state.end = Some(end));
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let abandoned = Err(Failure::Internal("the fill was abandoned"));
        self.0.change(|state| state.end = state.end.take().or(Some(abandoned)));
    }
}

impl State {
    fn advance(&mut self, piece: Bytes) {
        if !piece.is_empty() {
            self.received += piece.len() as u64;
            (self.latest, self.caught_up) = (piece, 0);
        }
    }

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

    pub(super) fn has_failed(&self) -> bool {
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
                let skips = start < range.start && start > self.offset;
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
