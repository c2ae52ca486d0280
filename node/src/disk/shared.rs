//! The state that requests share with the worker thread.

use std::{
    collections::VecDeque,
    io,
    sync::{Arc, Weak, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use super::{
    folder::{FileId, Folder},
    index::{Index, Objects},
    journal::{Purge, Purged},
    slot::Slot,
};
use crate::observe::{self, Counter, LogThrottle};

/// What may wait in memory to be written. One body of any size fits an empty queue.
const QUEUE_BYTES: u64 = 64 << 20;
/// What a waiting write counts as besides its body, which also bounds their number.
const JOB_BYTES: u64 = 4096;
/// How long the tier stays shrunk after the file system was full.
const RESPITE: Duration = Duration::from_secs(60);

pub(super) struct Shared {
    pub(super) folder: Folder,
    pub(super) objects: Arc<Objects>,
    pub(super) tier: Mutex<TierState>,
    /// Wakes the worker after a change to `tier`.
    pub(super) work: Condvar,
    /// One purge sweeps at a time. Otherwise a second could find nothing left to cover, and be
    /// acknowledged while the first has yet to reach the journal.
    pub(super) sweeping: Mutex<()>,
    /// The slots whose files are open, in the order of opening.
    pub(super) open: Mutex<VecDeque<Weak<Slot>>>,
    pub(super) warning: LogThrottle,
}

/// The index, and what the worker must do to bring the files in line with it.
pub(super) struct TierState {
    pub(super) index: Index,
    /// As configured; the index has less while the file system is full.
    pub(super) capacity: u64,
    pub(super) full_since: Option<Instant>,
    pub(super) next_id: FileId,
    /// Until every file of earlier runs has been read.
    pub(super) loading: Option<Purged>,
    pub(super) jobs: VecDeque<Job>,
    pub(super) queued_bytes: u64,
    pub(super) purges: Vec<Swept>,
    pub(super) closing: bool,
}

pub(super) enum Job {
    /// Writes what is unwritten of the slot, and gives back so many bytes of the queue.
    Write(Arc<Slot>, u64),
    Flush(oneshot::Sender<()>),
}

/// A purge that has left the index and waits for the journal.
pub(super) struct Swept {
    pub(super) purge: Purge,
    pub(super) files: Vec<FileId>,
    pub(super) durable: oneshot::Sender<io::Result<()>>,
}

impl TierState {
    pub(super) fn new_id(&mut self) -> FileId {
        let id = self.next_id;
        self.next_id = FileId(id.0 + 1);
        id
    }

    pub(super) fn has_room_in_queue(&self, body_bytes: u64) -> bool {
        self.queued_bytes == 0 || self.queued_bytes + body_bytes + JOB_BYTES <= QUEUE_BYTES
    }

    pub(super) fn enqueue(&mut self, slot: Arc<Slot>, body_bytes: u64) {
        self.queued_bytes += body_bytes + JOB_BYTES;
        self.jobs.push_back(Job::Write(slot, body_bytes + JOB_BYTES));
    }

    /// Tries the whole capacity again, some time after the file system was full.
    pub(super) fn recover(&mut self) {
        if self.full_since.take_if(|since| since.elapsed() >= RESPITE).is_some() {
            self.index.resize(self.capacity);
        }
    }
}

impl Shared {
    /// Changes the state, and has the worker look at them.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut TierState) -> T) -> T {
        let result = change(&mut self.tier.lock());
        self.work.notify_one();
        result
    }

    /// Tells the policy of hits, without waiting: those that it misses go with the next ones.
    pub(super) fn count_hits(&self, slot: &Slot, count: u32) {
        slot.hits.fetch_add(count, Relaxed);
        if let Some(mut tier) = self.tier.try_lock() {
            tier.index.count_hits(slot);
        }
    }

    /// Notes a failed write. On a full file system the tier shrinks to what it has, less a
    /// margin, so that new entries go on replacing old ones.
    pub(super) fn write_failed(&self, id: FileId, error: &io::Error) {
        if matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded) {
            self.change(|tier| {
                let written = tier.index.used().saturating_sub(tier.queued_bytes);
                tier.index.resize((written - written / 16).min(tier.capacity));
                tier.full_since = Some(Instant::now());
            });
        }
        self.report("write", id, error);
    }

    pub(super) fn report(&self, action: &str, id: FileId, error: &io::Error) {
        observe::add(Counter::DiskErrors, 1);
        if self.warning.is_due(Instant::now()) {
            let path = self.folder.path(id);
            tracing::warn!("cannot {action} {}: {error}; carrying on without it", path.display());
        }
    }
}
