//! The memory for sources, from the head of their response until their last transcode has ended.
//!
//! A source waits here before its body is read, so a burst stays in upstream's sockets.

use std::sync::{Arc, OnceLock};

use tokio::sync::Mutex;

use crate::{
    budget::{Budget, Share},
    settings::Limits,
};

/// What a source of unknown length gets at first. Most photos are smaller.
const FIRST_GUESS: u64 = 4 << 20;

#[derive(Default)]
pub(crate) struct SourceMemory {
    all: Budget,
    /// The part of that which held sources take, or queue for, for unsigned recipes.
    unsigned: Budget,
}

/// The room for one source, which all the versions that are made from it share.
pub(crate) struct Reservation {
    share: Mutex<Share>,
    limits: Limits,
    dependant: OnceLock<Box<dyn Send + Sync>>,
}

impl SourceMemory {
    /// Waits in turn for `length` bytes, which must be no more than the limit `source_size`.
    pub(crate) async fn reserve(&self, length: Option<u64>, limits: Limits) -> Arc<Reservation> {
        let bytes = length.unwrap_or(FIRST_GUESS.min(largest_kept(limits)));
        // Those of unknown length leave half of the room for themselves to grow into.
        let limit = bytes.max(limits.waiting_source_bytes / if length.is_some() { 1 } else { 2 });
        let share =
            self.all.take_in_turn(bytes, || limit).await.unwrap_or_else(|| self.all.share());
        Arc::new(Reservation { share: Mutex::new(share), limits, dependant: OnceLock::new() })
    }

    /// Unsigned recipes wait here first, so that a flood of them leaves half of the room to others.
    pub(super) async fn unsigned_turn(&self, length: u64, limits: Limits) -> Option<Share> {
        self.unsigned.take_in_turn(length, || length.max(limits.waiting_source_bytes / 2)).await
    }

    pub(crate) fn used(&self) -> u64 {
        self.all.used()
    }

    pub(crate) fn waiting(&self) -> u64 {
        self.all.waiting() + self.unsigned.waiting()
    }

    /// For a source that is read as it passes, and so cannot wait.
    pub(super) fn share(&self) -> Share {
        self.all.share()
    }
}

/// The largest source that a fill keeps in memory.
pub(crate) fn largest_kept(limits: Limits) -> u64 {
    limits.object_bytes.min(limits.source_bytes)
}

/// A source that has outgrown its guess may take this much in all. One such always fits, whatever
/// the others hold, so they cannot all wait for each other.
pub(super) fn with_headroom(limits: Limits) -> u64 {
    limits.waiting_source_bytes.saturating_add(largest_kept(limits))
}

impl Reservation {
    pub(crate) async fn bytes(&self) -> u64 {
        self.share.lock().await.amount()
    }

    /// Makes it cover `bytes`; false if no fill keeps so many. If it has to wait, it takes all that
    /// it may ever need, so that it waits only once.
    pub(crate) async fn cover(&self, bytes: u64) -> bool {
        let (share, limits) = (&mut *self.share.lock().await, self.limits);
        let (held, most) = (share.amount(), largest_kept(limits));
        bytes <= held
            || bytes <= most
                && (share.grow(bytes - held, limits.waiting_source_bytes)
                    || share.grow_when_free(most - held, || with_headroom(limits)).await)
    }

    /// Drops `dependant` when the room is given back.
    pub(crate) fn keep_alive(&self, dependant: Box<dyn Send + Sync>) {
        drop(self.dependant.set(dependant));
    }

    pub(crate) async fn shrink_to(&self, bytes: u64) {
        self.share.lock().await.shrink_to(bytes);
    }
}
