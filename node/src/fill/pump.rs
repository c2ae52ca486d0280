//! Carries a body from upstream to its readers and, if it arrives whole, into the store.

use bytes::Bytes;

use super::{
    job::Job,
    sink::{FIRST_BYTES, Room, Sink},
};
use crate::{
    body::{Body, unstored::SMALL_BODY},
    caching::Stored,
    derive::largest_kept,
    failure::{Failure, cut_off, next_piece},
    settings::VersionId,
    store::{
        CachedCopy, Payload,
        arrival::{Reader, Writer, arrival},
    },
};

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
        if let Sink::Memory { room, capacity } = &mut self.sink {
            let limits = job.request.settings.limits;
            let most = match room {
                Room::Arriving(_) | Room::Overdrawn(..) => limits.object_bytes,
                Room::Source(_) => largest_kept(limits),
            };
            let doubled = (*capacity * 2).min(most).max(self.received);
            if self.received > *capacity
                && (room.grow(job, *capacity, doubled).await
                    || Box::pin(room.wait_to_grow(job, *capacity, doubled)).await)
            {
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
        if let Sink::Memory { room, .. } = std::mem::replace(&mut self.sink, sink)
            && matches!(self.sink, Sink::Nowhere)
            && let Some(share) = room.into_share()
        {
            self.readers.account_for(share);
        }
    }

    async fn commit(self, job: &mut Job, last: Bytes) {
        let Self { version, head, sink, readers, .. } = self;
        match sink {
            Sink::Memory { room, .. } => {
                let content = readers.assemble(&last);
                let (whole, payload) = (content.bytes(), Payload::Memory(content));
                let copy = CachedCopy::new(version, head, payload, job.measure(version));
                let (length, mut share) = (whole.len() as u64, None);
                let source = match room {
                    Room::Source(reservation) => Some(reservation),
                    // From here on a large body is either stored or counted as unstored.
                    arriving => {
                        share = arriving.into_share().filter(|_| length <= SMALL_BODY);
                        None
                    }
                };
                let is_stored = job.keep(&copy, None).await;
                match source {
                    Some(reservation) => {
                        reservation.shrink_to(length).await;
                        job.close_after(&reservation);
                    }
                    None => job.close(),
                }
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
