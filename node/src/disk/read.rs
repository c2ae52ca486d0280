//! Hits. No byte is served before its checksum has been compared.
//!
//! A small body is read and checked on every hit. A large one is checked once, and its file is
//! kept open: a later hit costs one `fstat`, which shows that nobody has touched the file since.

use std::{
    fs::File,
    io,
    ops::Range,
    sync::{Arc, LazyLock},
};

use bytes::Bytes;
use http::HeaderMap;
use rustix::process::{Resource, getrlimit};

use super::{
    blocking,
    format::{self, BODY_START},
    shared::Shared,
    slot::{Open, Slot, Stamp},
};
use crate::{body::Body, caching::Stored};

const SMALL_BYTES: u64 = 128 << 10;

/// Connections need most of the descriptors.
static MOST_OPEN_FILES: LazyLock<usize> = LazyLock::new(|| {
    (getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX) / 8).clamp(1, 4096) as usize
});

/// An entry whose body is sound. It stays readable even if it is evicted.
#[derive(Clone)]
pub(crate) struct Found {
    pub(crate) head: Arc<Stored>,
    pub(crate) length: u64,
    /// What making it again would take.
    pub(crate) cost_ms: f64,
    source: Source,
}

#[derive(Clone)]
enum Source {
    Memory(Bytes),
    File(Arc<File>, Arc<Slot>),
}

impl Found {
    /// Part of the body, without reading it into memory.
    pub(crate) fn body(&self, range: Range<u64>) -> Body {
        let end = range.end.min(self.length);
        let start = range.start.min(end);
        match &self.source {
            Source::Memory(bytes) => bytes.slice(start as usize..end as usize).into(),
            Source::File(file, _) => {
                Body::file(Arc::clone(file), BODY_START + start..BODY_START + end)
            }
        }
    }

    /// The whole body, in memory.
    pub(crate) async fn bytes(&self) -> io::Result<Bytes> {
        match &self.source {
            Source::Memory(bytes) => Ok(bytes.clone()),
            Source::File(file, slot) => {
                let (file, slot) = (Arc::clone(file), Arc::clone(slot));
                let body = blocking(move || {
                    // The next hit then checks the file again, and drops it.
                    format::read_body(&file, slot.digest())
                        .inspect_err(|_| slot.state.lock().verified = None)
                });
                body.await.map(Bytes::from)
            }
        }
    }

    fn new(slot: &Slot, head: Arc<Stored>, source: Source) -> Self {
        Self { head, length: slot.length, cost_ms: slot.cost_ms, source }
    }
}

/// What a slot offers without a read.
pub(super) enum AtHand {
    Hit(Found),
    OtherVariant,
    NeedsRead,
}

pub(super) fn at_hand(slot: &Arc<Slot>, request: &HeaderMap) -> AtHand {
    let state = slot.state.lock();
    let (head, source) = match (&state.unwritten_head, &state.unwritten_body, &state.open) {
        (Some(head), Some(body), _) => (Arc::clone(head), Source::Memory(body.clone())),
        (_, _, Some(Open { file, head })) => {
            (Arc::clone(head), Source::File(Arc::clone(file), Arc::clone(slot)))
        }
        _ => return AtHand::NeedsRead,
    };
    let verified = state.verified;
    drop(state);
    match &source {
        _ if !head.matches(request) => AtHand::OtherVariant,
        Source::File(file, _) if verified.is_none() || Stamp::of(file).ok() != verified => {
            AtHand::NeedsRead
        }
        _ => AtHand::Hit(Found::new(slot, head, source)),
    }
}

/// Reads and checks the slot's file. One that is damaged leaves the tier.
pub(super) async fn from_file(
    shared: &Arc<Shared>,
    slot: &Arc<Slot>,
    request: &HeaderMap,
) -> Option<Found> {
    // Waiting here, and not in the blocking pool, lets a crowd on one file hold up no other.
    drop(slot.turn.lock().await);
    let (shared, slot, request) = (Arc::clone(shared), Arc::clone(slot), request.clone());
    let found = blocking(move || {
        read(&shared, &slot, &request).inspect_err(|error| {
            if !slot.state.lock().gone {
                shared.report("read", slot.id, error);
            }
            if !is_passing(error) {
                shared.change(|tier| tier.index.remove(&slot));
            }
        })
    });
    found.await.ok()?
}

fn read(shared: &Shared, slot: &Arc<Slot>, request: &HeaderMap) -> io::Result<Option<Found>> {
    let _turn = slot.turn.blocking_lock();
    match at_hand(slot, request) {
        AtHand::Hit(found) => return Ok(Some(found)),
        AtHand::OtherVariant => return Ok(None),
        AtHand::NeedsRead => {}
    }
    let file = Arc::new(shared.folder.read(slot.id)?);
    let head = read_head(&file, slot)?;
    if slot.length <= SMALL_BYTES {
        if !head.matches(request) {
            return Ok(None);
        }
        let body = format::read_body(&file, slot.digest())?;
        return Ok(Some(Found::new(slot, head, Source::Memory(body.into()))));
    }
    keep_open(shared, slot, Open { file: Arc::clone(&file), head: Arc::clone(&head) });
    if !head.matches(request) {
        return Ok(None);
    }
    let stamp = Some(Stamp::of(&file)?);
    if slot.state.lock().verified != stamp {
        format::verify_body(&file, slot.digest())?;
        slot.state.lock().verified = stamp;
    }
    Ok(Some(Found::new(slot, head, Source::File(file, Arc::clone(slot)))))
}

fn read_head(file: &File, slot: &Slot) -> io::Result<Arc<Stored>> {
    if let Some(head) = &slot.state.lock().unwritten_head {
        return Ok(Arc::clone(head));
    }
    let (entry, digest) = format::read_entry(file)?;
    if slot.is_of(&entry.object, entry.version) && digest == slot.digest() {
        Ok(Arc::new(entry.head))
    } else {
        Err(format::damaged("it holds another entry"))
    }
}

fn keep_open(shared: &Shared, slot: &Arc<Slot>, mut open: Open) {
    let mut state = slot.state.lock();
    // A 304 may have brought a newer head since this one was read.
    open.head = state.unwritten_head.clone().unwrap_or(open.head);
    if state.open.replace(open).is_some() {
        return;
    }
    drop(state);
    let mut slots = shared.open.lock();
    slots.push_back(Arc::downgrade(slot));
    if slots.len() > *MOST_OPEN_FILES
        && let Some(oldest) = slots.pop_front().and_then(|oldest| oldest.upgrade())
    {
        oldest.state.lock().open = None;
    }
}

/// Whether the fault lies with the process's resources, and not with the file.
fn is_passing(error: &io::Error) -> bool {
    use rustix::io::Errno;
    matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM))
}
