//! A body that is still arriving, and that any number of readers follow at their own pace.
//!
//! While it is being kept, in memory or on disk, upstream never waits for a reader. Once it cannot
//! be kept, only the latest piece exists, and the next is taken when every reader has had that one.

mod reader;
#[cfg(test)]
mod tests;

use std::{pin::pin, sync::Arc};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;

pub(crate) use reader::Reader;

use crate::{
    body::{Buffer, Content},
    budget::Share,
    disk::Tail,
    failure::Failure,
};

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
    /// The readers that have had all that has been received. It has no meaning after the end.
    caught_up: usize,
    /// Memory that is in use for as long as there are readers.
    share: Option<Share>,
}

/// Where a reader finds what came before the latest piece.
enum Earlier {
    Memory(Buffer),
    Disk(Tail),
    Nowhere,
}

/// The fill's end of an arrival. If it is dropped before the end, readers get an error.
pub(crate) struct Writer(Arc<Arrival>);

pub(crate) fn arrival(length: Option<u64>) -> (Writer, Reader) {
    let state = State {
        received: 0,
        latest: Bytes::new(),
        earlier: Earlier::Memory(Buffer::with_capacity(0)),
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
    pub(crate) fn push_to_memory(&self, piece: Bytes, capacity: usize) {
        self.0.change(|state| {
            if let Earlier::Memory(buffer) = &mut state.earlier {
                buffer.push(&piece, capacity);
            }
            state.advance(piece);
        });
    }

    /// Adds a piece that `tail` can read back, with all before it.
    pub(crate) fn push_from_disk(&self, piece: Bytes, tail: Tail) {
        self.0.change(|state| {
            state.earlier = Earlier::Disk(tail);
            state.advance(piece);
        });
    }

    /// Adds a piece in place of all before it, once the readers have had those. False if none is left.
    pub(crate) async fn push_in_step(&self, piece: Bytes) -> bool {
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
    pub(crate) fn account_for(&self, share: Share) {
        self.0.state.lock().share = Some(share);
    }

    /// A copy of what is in memory.
    pub(crate) fn so_far(&self) -> Bytes {
        match &self.0.state.lock().earlier {
            Earlier::Memory(buffer) => Buffer::copy_of(buffer),
            _ => Bytes::new(),
        }
    }

    /// Joins what is in memory with the `last` piece, which readers get only at [`Self::finish`].
    pub(crate) fn assemble(&self, last: &[u8]) -> Content {
        let state = &mut *self.0.state.lock();
        let Earlier::Memory(mut buffer) = std::mem::replace(&mut state.earlier, Earlier::Nowhere)
        else {
            return Content::default();
        };
        buffer.push(last, 0);
        let whole = Content::from(buffer.freeze());
        state.latest = whole.bytes().slice(..whole.len() - last.len());
        whole
    }

    /// Ends a body that is now `whole` in memory.
    pub(crate) fn finish_in_memory(self, whole: Bytes, share: Option<Share>) {
        self.0.change(|state| {
            (state.received, state.latest) = (whole.len() as u64, whole);
            (state.end, state.share) = (Some(Ok(())), share);
        });
    }

    pub(crate) fn finish(self, end: Result<(), Failure>) {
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
}
