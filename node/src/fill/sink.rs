//! Where an arriving body goes, and how long it waits for room there.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep};

use super::{job::Job, ranges};
use crate::{
    body::unstored::SMALL_BODY,
    budget::{Budget, Share},
    caching::Stored,
    derive::Reservation,
    disk,
    message::Unkept,
    settings::VersionId,
};

/// A body of unknown length always gets this much memory, so its format can be told.
pub(super) const FIRST_BYTES: u64 = 4 << 10;
/// Small bodies have some memory to themselves, which large downloads cannot use up.
const KEPT_FOR_SMALL_BODIES: u64 = 16 << 20;
/// Upstream may hang up on a body that nobody reads for much longer; nginx does after a minute.
pub(super) const LONGEST_UNREAD: Duration = Duration::from_secs(20);
/// A client is not kept waiting behind slow downloads: its body then only passes through.
const LONGEST_STANDSTILL: Duration = Duration::from_secs(3);

pub(super) enum Sink {
    Memory {
        room: Room,
        capacity: u64,
    },
    Disk(Box<disk::Writer>),
    /// The body has outgrown both, and only passes through.
    Nowhere,
}

/// What a body in memory is charged to.
pub(super) enum Room {
    Arriving(Share),
    /// The same, and the overdraft for all that it grows by.
    Overdrawn(Share, Share),
    Source(Arc<Reservation>),
}

impl Sink {
    /// Where a body of this length can be kept. It waits for memory only if there is no disk to go to.
    pub(super) async fn open(
        job: &Job,
        version: VersionId,
        head: &Stored,
        length: Option<u64>,
        reserved: Option<Arc<Reservation>>,
    ) -> Result<Self, Unkept> {
        let arriving = &job.store.memory.arriving;
        let is_source = reserved.is_some();
        let mut room = reserved.map_or_else(|| Room::Arriving(arriving.share()), Room::Source);
        let Some(capacity) = length else {
            return Ok(Self::Memory { room, capacity: FIRST_BYTES });
        };
        if let Some(unkept) = ranges::objection(job, version, head, capacity) {
            return Err(unkept);
        }
        let must_queue = !is_source && capacity > SMALL_BODY && arriving.waiting() > 0;
        if !must_queue && room.grow(job, 0, capacity).await {
            return Ok(Self::Memory { room, capacity });
        }
        drop(room);
        if let Some(on_disk) = Self::on_disk(job, version, head, length) {
            return Ok(on_disk);
        }
        let settings = &job.request.settings;
        if capacity > settings.limits.object_bytes {
            let disk = settings.config.disk.as_ref().filter(|_| job.store.disk.is_some());
            let fits_disk =
                disk.is_some_and(|it| capacity <= disk::room_for_arrivals(it.capacity_bytes));
            return Err(if fits_disk { Unkept::NoRoomNow } else { Unkept::TooLarge });
        }
        let share = Box::pin(wait_for_room(job, capacity)).await.ok_or(Unkept::NoRoomNow)?;
        Ok(Self::Memory { room: Room::Arriving(share), capacity })
    }

    pub(super) fn on_disk(
        job: &Job,
        version: VersionId,
        head: &Stored,
        length: Option<u64>,
    ) -> Option<Self> {
        let writer =
            job.store.disk_writer(&job.request.key, version, head, length, job.elapsed_ms());
        writer.map(|writer| Self::Disk(Box::new(writer)))
    }
}

impl Room {
    /// Grows from `now` to `then` bytes, if the limits allow.
    pub(super) async fn grow(&mut self, job: &Job, now: u64, then: u64) -> bool {
        let share = match self {
            Self::Source(reservation) => return reservation.cover(then).await,
            Self::Overdrawn(..) => return then <= job.request.settings.limits.object_bytes,
            Self::Arriving(share) => share,
        };
        let is_granted = then <= job.request.settings.limits.object_bytes
            && share.grow(then - now, limit_for(job, then));
        if is_granted && then > SMALL_BODY {
            job.store.memory.evict_ahead();
        }
        is_granted
    }

    /// For a body of unknown length that [`Self::grow`] has refused, and that has no disk to go to.
    /// Several that are half read could wait for each other's room for ever, so they take turns at
    /// the overdraft.
    pub(super) async fn wait_to_grow(&mut self, job: &Job, now: u64, then: u64) -> bool {
        let memory = &job.store.memory;
        let fits_alone = then <= job.request.settings.limits.object_bytes.min(limit_for(job, then));
        if job.store.disk.is_some() || !fits_alone || !matches!(self, Self::Arriving(_)) {
            return false;
        }
        let overdraft = tokio::select! {
            biased;
            overdraft = memory.overdraft.take_in_turn(1, || 1) => overdraft,
            () = patience_ends(&memory.overdraft, job.request.purpose.is_background()) => None,
        };
        if self.grow(job, now, then).await {
            return true;
        }
        let (Self::Arriving(share), Some(overdraft)) = (&mut *self, overdraft) else {
            return false;
        };
        *self = Self::Overdrawn(std::mem::replace(share, memory.arriving.share()), overdraft);
        true
    }

    /// What it holds of the room for arriving bodies. An overdraft is given back.
    pub(super) fn into_share(self) -> Option<Share> {
        match self {
            Self::Arriving(share) => Some(share),
            Self::Overdrawn(share, _overdraft) => Some(share),
            Self::Source(_) => None,
        }
    }
}

/// What all arriving bodies may take, for one of `bytes` to be among them.
fn limit_for(job: &Job, bytes: u64) -> u64 {
    let filling = job.request.settings.limits.filling_bytes;
    match bytes {
        ..=SMALL_BODY => filling.saturating_add(KEPT_FOR_SMALL_BODIES),
        _ => filling.saturating_sub(job.store.memory.unstored_excess()),
    }
}

async fn wait_for_room(job: &Job, bytes: u64) -> Option<Share> {
    let (arriving, limit) = (&job.store.memory.arriving, || limit_for(job, bytes));
    let granted = async {
        if bytes > SMALL_BODY {
            return arriving.take_in_turn(bytes, limit).await;
        }
        let mut share = arriving.share();
        share.grow_when_free(bytes, limit).await.then_some(share)
    };
    let is_background = job.request.purpose.is_background();
    let share = tokio::select! {
        biased;
        share = granted => share?,
        () = patience_ends(arriving, is_background) => return None,
    };
    job.store.memory.evict_ahead();
    Some(share)
}

async fn patience_ends(queue: &Budget, is_background: bool) {
    let last_check = Instant::now() + LONGEST_UNREAD - LONGEST_STANDSTILL;
    while Instant::now() < last_check {
        let before = queue.turns_ended();
        sleep(LONGEST_STANDSTILL).await;
        if !is_background && queue.turns_ended() == before {
            return;
        }
    }
}
