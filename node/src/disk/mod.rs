//! The disk tier: one file for each entry, and an index of them in memory.
//!
//! The index decides and changes at once, so nothing here makes a request wait for a write. A
//! worker thread then brings the files in line. Files are not synced, since a checksum shows a torn
//! one; purges are, through a journal. A fault of the disk costs entries, never a request.

mod folder;
mod format;
mod index;
mod journal;
mod purge;
mod read;
mod shared;
mod slot;
#[cfg(test)]
mod tests;
mod version;
mod worker;
mod writer;

use std::{
    collections::VecDeque,
    io,
    path::Path,
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::Context;
use bytes::Bytes;
use enroute_object::{KeyRef, Selector};
use enroute_placement::policy::PolicyKind;
use http::{HeaderMap, StatusCode};
use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

pub(crate) use index::room_for_arrivals;
pub(crate) use purge::Removed;
pub(crate) use read::Found;
pub(crate) use version::OriginVersion;
pub(crate) use writer::{Tail, Writer};

use self::{
    folder::{FileId, Folder},
    index::{Index, Objects, variants},
    journal::{Journal, Purge, Purged},
    read::AtHand,
    shared::{Job, Shared, TierState},
    slot::{Slot, State},
    worker::Worker,
};
use crate::{
    caching::{Stored, Time},
    provenance::Facts,
    settings::VersionId,
};

/// How long a start waits for the files of earlier runs. The rest are read while the node serves.
const LOADING_WAIT: Duration = Duration::from_secs(2);

/// All of a stored response but its body. The tier keeps one for each object, version and variant.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) object: Arc<str>,
    pub(crate) version: OriginVersion,
    pub(crate) head: Stored,
    /// What fetching or deriving it again would take.
    pub(crate) cost_ms: f64,
    /// See [`Probation`](crate::probation::Probation). Files do not record it.
    pub(crate) on_probation: bool,
}

/// What the index knows of an entry.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Held {
    pub(crate) length: u64,
    pub(crate) received: Time,
    pub(crate) fresh_until: Time,
    /// If it has a lineage.
    pub(crate) facts: Option<Facts>,
}

/// True if no purge has overtaken the fill that brought an entry. It is called under the tier's lock
/// as the entry goes in, so a purge that it misses has yet to sweep the tier.
pub(crate) type FenceCheck = Box<dyn Fn() -> bool + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Disk {
    shared: Arc<Shared>,
    _running: Arc<Running>,
}

/// Lets the worker finish its queue when the last [`Disk`] is dropped.
struct Running(Arc<Shared>, Option<JoinHandle<()>>);

impl Disk {
    /// Blocks. Fails if the directory cannot be written, or another node is using it.
    pub(crate) fn open(dir: &Path, capacity: u64, policy: PolicyKind) -> anyhow::Result<Self> {
        let opened = prepare(dir, capacity, policy).and_then(|(shared, mut worker)| {
            worker.load_until(Instant::now() + LOADING_WAIT);
            Self::start(shared, worker)
        });
        opened.with_context(|| format!("cannot use {} for the disk tier", dir.display()))
    }

    fn start(shared: Arc<Shared>, worker: Worker) -> io::Result<Self> {
        let thread = thread::Builder::new().name("disk".into()).spawn(|| worker.run())?;
        Ok(Self { _running: Arc::new(Running(Arc::clone(&shared), Some(thread))), shared })
    }

    /// The newest entry of a version whose variant and status will do, from the index.
    pub(crate) fn held(
        &self,
        key: KeyRef<'_>,
        version: VersionId,
        will_do: impl Fn(u64, StatusCode) -> bool,
    ) -> Option<Held> {
        let (object, version) = (*key.name(), OriginVersion::new(key.origin(), version));
        let mut slots = variants(&self.shared.objects, object, version).into_iter();
        let slot = slots.rfind(|slot| will_do(slot.variant, slot.status))?;
        let State { received, fresh_until, .. } = *slot.state.lock();
        Some(Held {
            length: slot.length,
            received,
            fresh_until,
            facts: slot.facts.as_deref().copied(),
        })
    }

    /// The object's entries that have a lineage, from the index.
    pub(crate) fn lineages(&self, key: KeyRef<'_>) -> Vec<Facts> {
        let Some(slots) = self.shared.objects.get(*key.name()) else { return Vec::new() };
        let of_this_origin = |slot: &Arc<Slot>| {
            let facts = **slot.facts.as_ref()?;
            (slot.version == OriginVersion::new(key.origin(), facts.version)).then_some(facts)
        };
        slots.iter().filter_map(of_this_origin).collect()
    }

    /// The newest sound entry that answers `request`, fresh or not. Counts a hit.
    pub(crate) async fn find(
        &self,
        key: KeyRef<'_>,
        version: VersionId,
        request: &HeaderMap,
    ) -> Option<Found> {
        let (object, version) = (*key.name(), OriginVersion::new(key.origin(), version));
        for slot in variants(&self.shared.objects, object, version).iter().rev() {
            let found = match read::at_hand(slot, request) {
                AtHand::Hit(found) => Some(found),
                AtHand::OtherVariant => None,
                AtHand::NeedsRead => read::from_file(&self.shared, slot, request).await,
            };
            // A purge may have passed during the read.
            if found.is_some() && !slot.state.lock().gone {
                self.shared.count_hits(slot, 1);
                return found;
            }
        }
        None
    }

    /// Offers an entry, which can be found at once and is written soon. False if it is not kept;
    /// an older revision is gone either way.
    pub(crate) fn put(&self, entry: Entry, body: Bytes, is_current: FenceCheck) -> bool {
        let length = body.len() as u64;
        let unwritten_head = Some(Arc::new(entry.head.clone()));
        let state = State { unwritten_head, unwritten_body: Some(body), ..State::default() };
        self.shared.change(|tier| {
            if !is_current() {
                return false;
            }
            if !tier.has_room_in_queue(length) {
                let older = tier.index.get(&entry.object, entry.version, entry.head.variant());
                older.inspect(|older| tier.index.remove(older));
                return false;
            }
            let slot = Slot::new(tier.new_id(), &entry, length, state);
            let kept = tier.index.insert(&slot);
            if kept {
                tier.enqueue(slot, length);
            }
            kept
        })
    }

    /// Whether it would keep an entry with a body of this length. Asking counts as a request.
    pub(crate) fn wants(&self, entry: &Entry, length: u64) -> bool {
        let slot = Slot::new(FileId::default(), entry, length, State::default());
        self.shared.tier.lock().index.wants(&slot)
    }

    /// Starts an entry whose body is too large for memory, unless it is too large for the tier.
    pub(crate) fn writer(&self, entry: Entry, length: Option<u64>) -> Option<Writer> {
        Writer::new(&self.shared, entry, length)
    }

    /// Gives an entry the head that a 304 brought. False if it is not, or no longer, held.
    pub(crate) fn refresh(&self, entry: Entry, is_current: FenceCheck) -> bool {
        self.shared.change(|tier| {
            let held = tier.index.get(&entry.object, entry.version, entry.head.variant());
            let Some(slot) = held.filter(|_| is_current()) else { return false };
            if !slot.can_take(&entry.head) {
                tier.index.remove(&slot);
                return false;
            }
            if tier.has_room_in_queue(0) {
                slot.state.lock().set_head(entry.head);
                tier.enqueue(Arc::clone(&slot), 0);
            }
            true
        })
    }

    /// Drops every variant of a version that a newer revision has replaced.
    pub(crate) fn remove(&self, key: KeyRef<'_>, version: VersionId) {
        let (object, version) = (*key.name(), OriginVersion::new(key.origin(), version));
        self.shared.change(|tier| {
            tier.index.variants(object, version).iter().for_each(|slot| tier.index.remove(slot));
            if let Some(purged) = &mut tier.loading {
                let selectors = vec![Selector::Literal(object.into())];
                purged.add(&Purge { selectors, before: tier.next_id });
            }
        });
    }

    /// Counts hits that memory answered, so that the hottest entries do not look cold here.
    pub(crate) fn touch(&self, key: KeyRef<'_>, version: VersionId, count: u32) {
        let (object, version) = (*key.name(), OriginVersion::new(key.origin(), version));
        for slot in variants(&self.shared.objects, object, version) {
            self.shared.count_hits(&slot, count);
        }
    }

    /// Keeps a version, held now or later, from being evicted; or leaves it to the policy again.
    pub(crate) fn pin(&self, key: KeyRef<'_>, version: VersionId, pinned: bool) {
        let (object, version) = (*key.name(), OriginVersion::new(key.origin(), version));
        self.shared.change(|tier| tier.index.pin(object, version, pinned));
    }

    /// Drops and lists all that `selectors` select. After `Ok`, no crash brings any of it back; after an
    /// error, none of it is served until the node restarts.
    pub(crate) async fn purge(&self, selectors: &[Selector]) -> io::Result<Vec<Removed>> {
        let (shared, selectors) = (Arc::clone(&self.shared), selectors.to_vec());
        let (removed, durable) = blocking(move || Ok(purge::sweep(&shared, selectors))).await?;
        durable.await.map_err(io::Error::other)?.map(|()| removed)
    }

    /// Waits until every entry offered so far is in its file.
    pub(crate) async fn flush(&self) {
        let (done, flushed) = oneshot::channel();
        self.shared.change(|tier| tier.jobs.push_back(Job::Flush(done)));
        flushed.await.unwrap_or(());
    }

    pub(crate) fn resize(&self, capacity: u64) {
        self.shared.change(|tier| {
            tier.capacity = capacity;
            tier.index.resize(capacity);
        });
    }

    /// The bytes that entries take, in whole blocks.
    pub(crate) fn used(&self) -> u64 {
        self.shared.tier.lock().index.used()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.change(|tier| tier.closing = true);
        self.1.take().map(JoinHandle::join);
    }
}

/// Claims the directory and lists what earlier runs left, without reading any entry yet.
fn prepare(dir: &Path, capacity: u64, policy: PolicyKind) -> io::Result<(Arc<Shared>, Worker)> {
    let folder = Folder::open(dir)?;
    let files = folder.list()?;
    let after_files = FileId(files.last().map_or(0, |newest| newest.0 + 1));
    let (journal, purged) = Journal::open(&folder)?;
    let purged = purged.unwrap_or_else(|| {
        tracing::warn!("the journal of purges in {} is damaged; starting empty", dir.display());
        Purged::everything(after_files)
    });
    let objects = Arc::new(Objects::default());
    let tier = TierState {
        index: Index::new(Arc::clone(&objects), capacity, policy),
        capacity,
        full_since: None,
        next_id: after_files.max(purged.newest()),
        loading: Some(purged),
        jobs: VecDeque::new(),
        queued_bytes: 0,
        purges: Vec::new(),
        closing: false,
    };
    let shared = Arc::new(Shared {
        folder,
        objects,
        tier: Mutex::new(tier),
        work: Condvar::new(),
        sweeping: Mutex::default(),
        open: Mutex::default(),
        warning: Default::default(),
    });
    Ok((Arc::clone(&shared), Worker::new(shared, journal, files)))
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(io::Error::other)?
}
