//! Bodies that go to disk as they arrive, since they are too large for memory.

use std::{
    fs::File,
    io::{self, IoSlice},
    mem::take,
    ops::Range,
    os::unix::fs::FileExt,
    sync::{
        Arc, OnceLock,
        atomic::{
            AtomicU64,
            Ordering::{Acquire, Release},
        },
    },
};

use bytes::Bytes;
use xxhash_rust::xxh3::Xxh3;

use super::{
    Entry, FenceCheck, blocking,
    folder::FileId,
    format::BODY_START,
    shared::Shared,
    slot::{Slot, Stamp, State},
};

/// The largest page of the page cache.
const STRETCH: u64 = 2 << 20;

/// An entry whose body is arriving. Dropping it discards the entry.
pub(crate) struct Writer {
    entry: Entry,
    /// The length that was announced, if any.
    expected: Option<u64>,
    tail: Tail,
    /// `None` after a write has failed or was cancelled.
    draft: Option<Box<Draft>>,
}

/// Reads what a [`Writer`] has written, whether or not the entry is kept in the end.
#[derive(Clone, Default)]
pub(crate) struct Tail(Arc<Spool>);

#[derive(Default)]
struct Spool {
    file: OnceLock<File>,
    written: AtomicU64,
}

/// A file that is no entry yet. It goes with each write, so it is only ever dropped between them.
struct Draft {
    shared: Arc<Shared>,
    id: FileId,
    tail: Tail,
    written: u64,
    hasher: Xxh3,
    reserved: u64,
    in_index: bool,
}

impl Writer {
    pub(super) fn new(shared: &Arc<Shared>, entry: Entry, expected: Option<u64>) -> Option<Self> {
        let reserved = expected.unwrap_or(0);
        let id = shared.change(|tier| {
            tier.index.reserve(reserved, &entry.object, entry.version).then(|| tier.new_id())
        })?;
        let tail = Tail::default();
        let draft = Draft {
            shared: Arc::clone(shared),
            id,
            tail: tail.clone(),
            written: 0,
            hasher: Xxh3::new(),
            reserved,
            in_index: false,
        };
        Some(Self { entry, expected, tail, draft: Some(draft.into()) })
    }

    pub(crate) fn tail(&self) -> Tail {
        self.tail.clone()
    }

    /// After an error the entry is lost; the caller goes on without it.
    pub(crate) async fn write(&mut self, piece: Bytes) -> io::Result<()> {
        let mut draft = self.take_draft()?;
        let more = (draft.written + piece.len() as u64).saturating_sub(draft.reserved);
        let Entry { object, version, .. } = &self.entry;
        if more > 0 && !draft.shared.change(|tier| tier.index.reserve(more, object, *version)) {
            return Err(io::Error::other("the body is too large for the disk tier"));
        }
        draft.reserved += more;
        let written = blocking(move || {
            draft.append(&piece).inspect_err(|error| draft.shared.write_failed(draft.id, error))?;
            Ok(draft)
        });
        self.draft = Some(written.await?);
        Ok(())
    }

    /// Puts the entry in the tier. False if a purge has overtaken it or the policy refuses it.
    pub(crate) fn commit(mut self, is_current: FenceCheck) -> io::Result<bool> {
        let mut draft = self.take_draft()?;
        if self.expected.is_some_and(|expected| expected != draft.written) {
            return Err(io::Error::other("the body is not of its announced length"));
        }
        let file = self.tail.0.file.get();
        let state = State {
            unwritten_head: Some(Arc::new(self.entry.head.clone())),
            unwritten_body: file.is_none().then(Bytes::new),
            checksum: draft.hasher.digest(),
            verified: file.map(Stamp::of).transpose()?,
            ..State::default()
        };
        let slot = Slot::new(draft.id, &self.entry, draft.written, state);
        // The worker seals the file. Sealed before this check, it could outlive a purge by a crash.
        Ok(Arc::clone(&draft.shared).change(|tier| {
            tier.index.release(take(&mut draft.reserved));
            draft.in_index = is_current() && tier.index.insert(&slot);
            if draft.in_index {
                tier.enqueue(slot, 0);
            }
            draft.in_index
        }))
    }

    fn take_draft(&mut self) -> io::Result<Box<Draft>> {
        self.draft.take().ok_or_else(|| io::Error::other("an earlier write failed"))
    }
}

impl Tail {
    /// Up to `most` bytes from `offset`, and at least one: it must lie within what was written.
    pub(crate) async fn read(&self, offset: u64, most: usize) -> io::Result<Bytes> {
        let spool = Arc::clone(&self.0);
        let left = spool.written.load(Acquire).saturating_sub(offset);
        let piece = blocking(move || {
            let file = spool.file.get().filter(|_| left > 0).ok_or(io::ErrorKind::UnexpectedEof)?;
            let mut piece = vec![0; left.min(most as u64) as usize];
            file.read_exact_at(&mut piece, BODY_START + offset).map(|()| piece)
        });
        piece.await.map(Bytes::from)
    }
}

impl Draft {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let file = match self.tail.0.file.get() {
            Some(file) => file,
            None => self
                .shared
                .folder
                .create(self.id)
                .map(|new| self.tail.0.file.get_or_init(|| new))?,
        };
        let (start, end) = (BODY_START + self.written, BODY_START + self.reserved);
        let next_stretch = if self.written == 0 { 0 } else { start.next_multiple_of(STRETCH) };
        if next_stretch < start + bytes.len() as u64 && start + (bytes.len() as u64) < end {
            lay_out(file, next_stretch..end.min(next_stretch + STRETCH));
        }
        file.write_all_at(bytes, start)?;
        self.written += bytes.len() as u64;
        self.hasher.update(bytes);
        self.tail.0.written.store(self.written, Release);
        Ok(())
    }
}

/// The page cache gives a file pages as large as the write that first reaches them, and `sendfile`
/// is quicker with large ones. So each stretch is written whole, as zeros, ahead of its pieces.
fn lay_out(file: &File, stretch: Range<u64>) {
    static ZEROS: [u8; 16 << 10] = [0; _];
    let piece = |at: u64| IoSlice::new(&ZEROS[..ZEROS.len().min((stretch.end - at) as usize)]);
    let zeros: Vec<_> = stretch.clone().step_by(ZEROS.len()).map(piece).collect();
    // The write that follows meets any fault again.
    let _ = rustix::io::pwritev(file, &zeros, stretch.start);
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.in_index {
            self.shared.change(|tier| {
                tier.index.release(self.reserved);
                tier.index.doomed.push(self.id);
            });
        }
    }
}
