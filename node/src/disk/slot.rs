//! What memory holds of one entry.

use std::{
    collections::BTreeSet,
    fs::File,
    io,
    os::unix::fs::MetadataExt,
    sync::{Arc, atomic::AtomicU32},
};

use bytes::Bytes;
use enroute_object::Selector;
use http::{
    StatusCode,
    header::{ETAG, LAST_MODIFIED},
};
use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64;

use super::{Entry, OriginVersion, folder::FileId, format::Digest};
use crate::{
    caching::{Stored, Time},
    probation,
    provenance::{Facts, Provenance},
    selection::{PurgeIndex, TagHash},
};

/// A slot and its share of the index's and the policy's tables, without its name and tags.
const OVERHEAD_BYTES: usize = 600;

pub(super) struct Slot {
    pub(super) id: FileId,
    pub(super) object: Arc<str>,
    pub(super) version: OriginVersion,
    pub(super) variant: u64,
    pub(super) status: StatusCode,
    pub(super) length: u64,
    pub(super) cost_ms: f64,
    /// If it has a lineage, so that a source can be chosen without reading any file.
    pub(super) facts: Option<Box<Facts>>,
    /// It came in on probation.
    pub(super) on_probation: bool,
    /// In order, each once. A clash purges one entry too many.
    pub(super) tags: Box<[TagHash]>,
    validator: u64,
    /// Hits that the policy has yet to hear of.
    pub(super) hits: AtomicU32,
    pub(super) state: Mutex<State>,
    /// Held while the file is checked or written, so that a check happens once and sees it whole.
    pub(super) turn: tokio::sync::Mutex<()>,
}

#[derive(Default)]
pub(super) struct State {
    /// It has left the index, and its file is to be removed.
    pub(super) gone: bool,
    /// A head that the file does not have yet.
    pub(super) unwritten_head: Option<Arc<Stored>>,
    /// A body that has no file yet.
    pub(super) unwritten_body: Option<Bytes>,
    /// Of the body in the file.
    pub(super) checksum: u64,
    /// The file as it was when its body was last known to be sound.
    pub(super) verified: Option<Stamp>,
    pub(super) open: Option<Open>,
    pub(super) received: Time,
    pub(super) fresh_until: Time,
}

impl State {
    /// Takes a head that the file is yet to get.
    pub(super) fn set_head(&mut self, head: Stored) {
        (self.received, self.fresh_until) = (head.received(), head.fresh_until());
        let head = Arc::new(head);
        self.open.iter_mut().for_each(|open| open.head = Arc::clone(&head));
        self.unwritten_head = Some(head);
    }
}

/// A file that is kept open between hits, and its head.
#[derive(Clone)]
pub(super) struct Open {
    pub(super) file: Arc<File>,
    pub(super) head: Arc<Stored>,
}

/// Changes when anyone writes to a file, truncates it or unlinks it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp {
    changed_ns: i64,
    length: u64,
}

impl Stamp {
    pub(super) fn of(file: &File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        let seconds = metadata.ctime().wrapping_mul(1_000_000_000);
        Ok(Self { changed_ns: seconds.wrapping_add(metadata.ctime_nsec()), length: metadata.len() })
    }
}

impl Slot {
    pub(super) fn new(id: FileId, entry: &Entry, length: u64, state: State) -> Arc<Self> {
        let (received, fresh_until) = (entry.head.received(), entry.head.fresh_until());
        let facts =
            Provenance::of(&entry.head).map(|it| Facts::new(it.version, Some(it), &entry.head));
        Arc::new(Self {
            id,
            facts: facts.filter(|facts| facts.lineage.is_some()).map(Box::new),
            on_probation: entry.on_probation,
            object: Arc::clone(&entry.object),
            version: entry.version,
            variant: entry.head.variant(),
            status: entry.head.status(),
            length,
            cost_ms: if entry.cost_ms.is_finite() { entry.cost_ms.max(0.01) } else { 1.0 },
            tags: tags(&entry.head),
            validator: validator(&entry.head),
            hits: AtomicU32::new(0),
            state: Mutex::new(State { received, fresh_until, ..state }),
            turn: tokio::sync::Mutex::new(()),
        })
    }

    pub(super) fn is_of(&self, object: &str, version: OriginVersion) -> bool {
        self.version == version && &*self.object == object
    }

    pub(super) fn is_per_request(&self) -> bool {
        self.facts.as_ref().and_then(|facts| facts.provenance).is_some_and(|it| it.is_per_request)
    }

    pub(super) fn is_selected_by(&self, selector: &Selector) -> bool {
        #[cfg(test)]
        crate::selection::tests::VISITS.with(|visits| visits.update(|count| count + 1));
        selector.selects(&self.object, |tag| self.tags.binary_search(&TagHash::of(tag)).is_ok())
    }

    /// Whether `head` describes this very body, and is selected by the same purges.
    pub(super) fn can_take(&self, head: &Stored) -> bool {
        self.validator == validator(head) && self.tags == tags(head)
    }

    pub(super) fn digest(&self) -> Digest {
        Digest { length: self.length, checksum: self.state.lock().checksum }
    }

    pub(super) fn entry(&self, head: Stored) -> Entry {
        Entry {
            object: Arc::clone(&self.object),
            version: self.version,
            head,
            cost_ms: self.cost_ms,
            on_probation: self.on_probation,
        }
    }

    /// The memory that it takes while its file is closed.
    pub(super) fn weight(&self) -> u64 {
        let facts = self.facts.as_deref().map_or(0, size_of_val);
        let probation = if self.on_probation { probation::ENTRY_BYTES } else { 0 };
        (OVERHEAD_BYTES + self.object.len() + facts) as u64 + probation
    }

    /// The memory that its tags and its rows in the purge index take, on top of that.
    pub(super) fn purge_index_bytes(&self) -> u64 {
        let indexed = PurgeIndex::<u64>::bytes_for(&self.object, self.tags.len());
        (indexed + size_of_val(&*self.tags)) as u64
    }
}

fn tags(head: &Stored) -> Box<[TagHash]> {
    BTreeSet::from_iter(head.tags().map(TagHash::of)).into_iter().collect()
}

fn validator(head: &Stored) -> u64 {
    let value = head.header(&ETAG).or_else(|| head.header(&LAST_MODIFIED));
    value.map_or(0, |value| xxh3_64(value.as_bytes()))
}
