//! Carries a body from upstream to its readers and, if it arrives whole, into the store.

use bytes::Bytes;

use super::job::Job;
use crate::{
    body::{Body, unstored::SMALL_BODY},
    budget::Share,
    caching::Stored,
    disk,
    failure::{Failure, cut_off, next_piece},
    settings::VersionId,
    store::{
        CachedCopy, Payload,
        arrival::{Reader, Writer, arrival},
    },
};

/// A body of unknown length always gets this much memory, so its format can be told.
const FIRST_BYTES: u64 = 4 << 10;
/// Small bodies have some memory to themselves, which large downloads cannot use up.
const KEPT_FOR_SMALL_BODIES: u64 = 16 << 20;
/// After each this many bytes the thread looks for new requests, which a quick upstream would
/// otherwise keep waiting until the body's end.
const TURN_BYTES: u64 = 128 << 10;

pub(super) struct Pump {
    body: Body,
    version: VersionId,
    head: Stored,
    length: Option<u64>,
    received: u64,
    sink: Sink,
    readers: Writer,
}

pub(super) enum Sink {
    Memory {
        share: Share,
        capacity: u64,
    },
    Disk(Box<disk::Writer>),
    /// The body has outgrown both, and only passes through.
    Nowhere,
}

impl Sink {
    /// Where a body of this length can be kept, if anywhere.
    pub(super) fn open(
        job: &Job,
        version: VersionId,
        head: &Stored,
        length: Option<u64>,
    ) -> Option<Self> {
        let mut share = job.store.memory.arriving.share();
        match length {
            None => Some(Self::Memory { share, capacity: FIRST_BYTES }),
            Some(capacity) if reserve(job, &mut share, 0, capacity) => {
                Some(Self::Memory { share, capacity })
            }
            Some(_) => Self::on_disk(job, version, head, length),
        }
    }

    fn on_disk(job: &Job, version: VersionId, head: &Stored, length: Option<u64>) -> Option<Self> {
        let writer =
            job.store.disk_writer(&job.request.key, version, head, length, job.elapsed_ms());
        writer.map(|writer| Self::Disk(Box::new(writer)))
    }
}

/// Grows a buffer's share from `now` to `then` bytes, if the limits allow.
fn reserve(job: &Job, share: &mut Share, now: u64, then: u64) -> bool {
    let limits = &job.request.settings.limits;
    let room = match then {
        ..=SMALL_BODY => limits.filling_bytes.saturating_add(KEPT_FOR_SMALL_BODIES),
        _ => limits.filling_bytes.saturating_sub(job.store.memory.unstored_excess()),
    };
    let is_granted = then <= limits.object_bytes && share.grow(then - now, room);
    if is_granted && then > SMALL_BODY {
        job.store.memory.evict_ahead();
    }
    is_granted
}

impl Pump {
    pub(super) fn new(
        body: Body,
        version: VersionId,
        head: Stored,
        length: Option<u64>,
        sink: Sink,
    ) -> (Self, Reader) {
        let (readers, reader) = arrival(length);
        (Self { body, version, head, length, received: 0, sink, readers }, reader)
    }

    /// Readers get the last byte only after the commit, so a client's next request is a hit.
    pub(super) async fn run(mut self, job: &mut Job) {
        match self.all_but_the_last(job).await {
            Ok(last) => self.commit(job, last).await,
            Err(failure) => {
                job.close();
                self.readers.finish(Err(failure));
            }
        }
    }

    async fn all_but_the_last(&mut self, job: &mut Job) -> Result<Bytes, Failure> {
        let (mut total, mut last) = (0, Bytes::new());
        while let Some(piece) = next_piece(&mut self.body).await? {
            total += piece.len() as u64;
            if total / TURN_BYTES > self.received / TURN_BYTES {
                tokio::task::yield_now().await;
            }
            match self.length {
                Some(length) if total > length => return Err(cut_off()),
                Some(length) if total == length => last = piece,
                _ => self.push(job, piece).await?,
            }
        }
        if self.length.is_some_and(|length| total < length) { Err(cut_off()) } else { Ok(last) }
    }

    async fn push(&mut self, job: &mut Job, piece: Bytes) -> Result<(), Failure> {
        self.received += piece.len() as u64;
        if let Sink::Memory { share, capacity } = &mut self.sink {
            let doubled =
                (*capacity * 2).min(job.request.settings.limits.object_bytes).max(self.received);
            if self.received > *capacity && reserve(job, share, *capacity, doubled) {
                *capacity = doubled;
            }
            if self.received <= *capacity {
                self.readers.push_to_memory(piece, *capacity as usize);
                return Ok(());
            }
            if self.received - (piece.len() as u64) < FIRST_BYTES {
                // See `FIRST_BYTES`: the readers that wait to see the format must get this piece.
                self.readers.push_to_memory(piece, self.received as usize);
                self.spill(job).await;
                return Ok(());
            }
            self.spill(job).await;
        }
        if let Sink::Disk(writer) = &mut self.sink {
            if writer.write(piece.clone()).await.is_ok() {
                self.readers.push_from_disk(piece, writer.tail());
                return Ok(());
            }
            self.sink = Sink::Nowhere;
        }
        job.close();
        if self.readers.push_in_step(piece).await { Ok(()) } else { Err(Failure::NoRoom) }
    }

    /// Moves from memory to disk, where there is one.
    async fn spill(&mut self, job: &Job) {
        let mut sink = Sink::on_disk(job, self.version, &self.head, None).unwrap_or(Sink::Nowhere);
        if let Sink::Disk(writer) = &mut sink {
            match writer.write(self.readers.so_far()).await {
                Ok(()) => self.readers.push_from_disk(Bytes::new(), writer.tail()),
                Err(_) => sink = Sink::Nowhere,
            }
        }
        if let Sink::Memory { share, .. } = std::mem::replace(&mut self.sink, sink)
            && matches!(self.sink, Sink::Nowhere)
        {
            self.readers.account_for(share);
        }
    }

    async fn commit(self, job: &mut Job, last: Bytes) {
        let Self { version, head, sink, readers, .. } = self;
        match sink {
            Sink::Memory { share, .. } => {
                let content = readers.assemble(&last);
                let (whole, payload) = (content.bytes(), Payload::Memory(content));
                let copy = CachedCopy::new(version, head, payload, job.measure(version));
                // From here on a large body is either stored or counted as unstored.
                let share = (whole.len() as u64 <= SMALL_BODY).then_some(share);
                let is_stored = job.keep(&copy, None).await;
                job.close();
                return readers.finish_in_memory(whole, share.filter(|_| !is_stored));
            }
            Sink::Disk(mut writer) => {
                let tail = writer.tail();
                if last.is_empty() || writer.write(last.clone()).await.is_ok() {
                    let check = job.store.fence_check(&job.request.key, &head, job.start.begun);
                    let _ = writer.commit(check);
                    // Memory is looked at first, and must not hide what is newer.
                    job.start
                        .held
                        .iter()
                        .for_each(|held| job.store.memory.forget(job.request.key.borrowed(), held));
                }
                readers.push_from_disk(last, tail);
                job.close();
            }
            Sink::Nowhere => {
                job.close();
                if !last.is_empty() {
                    readers.push_in_step(last).await;
                }
            }
        }
        readers.finish(Ok(()));
    }
}
