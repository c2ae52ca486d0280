//! Makes one version of an image from another.

mod choose;
mod derivation;
mod failures;
mod fit;
mod picture;
mod pool;
mod priority;
mod rungs;
mod seat;
mod source;
mod source_memory;
mod suspects;
mod watermark;

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Instant,
};

use enroute_imaging::{Job, Rendered, Rendering};
use enroute_object::Encoding;
use futures_util::future::OptionFuture;
use http::{HeaderValue, header};

pub(crate) use choose::{Nearest, nearest_source};
pub(crate) use derivation::Derivation;
pub(crate) use fit::check_any;
pub(crate) use source_memory::{Reservation, SourceMemory, largest_kept};
pub(crate) use watermark::Watermark;

use crate::{
    body::Buffer,
    caching::Stored,
    failure::Failure,
    message::Message,
    provenance::carry_over,
    settings::{Timed, Version, VersionId},
    store::{CachedCopy, Fence, Fences, Payload, Store, revision_of},
};
use failures::RecentFailures;
use picture::Picture;
use pool::Pool;
use rungs::Rungs;
use seat::Seat;
use suspects::Suspects;

#[derive(Default)]
pub(crate) struct Deriver {
    pool: Pool,
    pub(crate) sources: SourceMemory,
    pub(crate) rungs: Rungs,
    failures: RecentFailures,
    suspects: Arc<Suspects>,
    transcodes: AtomicU64,
    transcode_micros: AtomicU64,
    original_decodes: AtomicU64,
}

/// The work of making one version from one source.
pub(crate) struct Task<'a> {
    pub(crate) wanted: Derivation<'a>,
    pub(crate) from: VersionId,
    /// If the version bears one. A failure counts only once the source turns out to be a picture.
    pub(crate) watermark: Option<&'a Result<Watermark, Failure>>,
    /// Its copies lend their findings.
    pub(crate) store: &'a Store,
    /// An earlier copy of the version. If the source has not changed, its body is used again.
    pub(crate) earlier: Option<&'a CachedCopy>,
    /// When the work began; `None` if the source is one client's alone.
    pub(crate) shared_since: Option<Fence>,
    /// Whether [`Derived::Deferred`] is an answer.
    pub(crate) may_defer: bool,
}

pub(crate) enum Derived {
    Transcoded(Stored, Payload),
    /// The earlier body, with a head as fresh as the source's.
    Unchanged(Stored, Payload),
    /// The source is no raster image.
    AsIs(Message),
    Deferred(Deferred),
}

/// Nothing was made, since a rung is due and is the better source.
pub(crate) struct Deferred {
    pub(crate) rung: Arc<Version>,
    /// To fall back on.
    pub(crate) source: Arc<CachedCopy>,
    /// The room that the source was fetched into. Its fill takes followers for as long as that lasts.
    pub(crate) room: Option<Arc<Reservation>>,
}

/// Counters run from the node's start.
pub(crate) struct Activity {
    pub(crate) transcodes: u64,
    pub(crate) micros: u64,
    pub(crate) original_decodes: u64,
    pub(crate) waiting: u64,
}

impl Deriver {
    /// The failure of a recent attempt at the same, if there was one.
    pub(crate) fn check_recent_failures(
        &self,
        wanted: Derivation<'_>,
        fences: &Fences,
    ) -> Result<(), Failure> {
        if wanted.version.recipe.is_none() { Ok(()) } else { self.failures.check(wanted, fences) }
    }

    pub(crate) async fn derive(
        &self,
        task: Task<'_>,
        mut source: Message,
        reserved: Option<Arc<Reservation>>,
    ) -> Result<Derived, Failure> {
        if !source::is_picture(&mut source).await? {
            return Ok(Derived::AsIs(source));
        }
        let mark = task.watermark.map(|read| read.as_ref().map_err(Failure::clone)).transpose()?;
        let head = mark.map_or_else(|| source.head().clone(), |mark| mark.lay_on(source.head()));
        let derived = self.derive_from_picture(&task, (&head, mark), source, reserved).await;
        let derived = derived.map_err(|failure| fit::restate(failure, task.wanted.version));
        if let (Err(failure), Some(begun)) = (&derived, task.shared_since)
            && failure.is_the_images_fault()
        {
            let (object, version) = (task.wanted.key.name(), &task.wanted.version.name);
            match task.wanted.version.is_unsigned {
                true => tracing::debug!(?object, ?version, "it cannot be derived: {failure}"),
                false => tracing::info!(?object, ?version, "it cannot be derived: {failure}"),
            }
            self.failures.note(task.wanted, head, begun, failure.clone());
        }
        derived
    }

    async fn derive_from_picture(
        &self,
        task: &Task<'_>,
        (head, mark): (&Stored, Option<&Watermark>),
        source: Message,
        reserved: Option<Arc<Reservation>>,
    ) -> Result<Derived, Failure> {
        let wanted @ Derivation { settings, version, key, .. } = task.wanted;
        let (limits, is_unsigned) = (settings.limits, version.is_unsigned);
        let (room, spare) = (reserved.as_ref().map(Arc::downgrade), source.copy());
        let spare = OptionFuture::from(
            spare.filter(|_| task.may_defer).map(|it| source::share(it, limits)),
        );
        // A rung's fill must be able to get the source too: from the store, or from the source's fill.
        let spare = spare
            .await
            .flatten()
            .filter(|_| room.is_some() || task.store.holds(key.borrowed(), task.from));
        let source =
            source::read_whole(source, reserved, &self.sources, limits, is_unsigned).await?;
        let revision = head.revision().unwrap_or_else(|| revision_of(&source.bytes));
        if let Some(earlier) = task.earlier.filter(|copy| copy.head.revision() == Some(revision))
            && let Some(head) = renewed(earlier, head)
        {
            return Ok(Derived::Unchanged(head, earlier.payload.clone()));
        }
        let lent = task.store.findings(key.borrowed(), revision, version);
        let mut picture = Picture::inspect(wanted, (task.from, head, source.bytes.clone()), lent)?;
        if let Some(lineage) = picture.lineage.filter(|_| !picture.probe.animated) {
            fit::check(wanted, &lineage.original)?;
            if let Some(source) = spare
                && let Some(rung) = self.rungs.due(wanted, &lineage, picture.provenance)
            {
                let room = room.and_then(|room| room.upgrade());
                return Ok(Derived::Deferred(Deferred { rung, source, room }));
            }
        }
        if let Some(scout) = picture.scout(wanted) {
            let scouting = Derivation { version: &scout, ..wanted };
            picture.learn(Box::pin(self.render(scouting, (&picture, revision), None)).await?);
        }
        let made = self.render(wanted, (&picture, revision), mark).await?;
        let provenance = picture.provenance_of(version.id, made.as_ref());
        let (body, content_type, lineage) = match made {
            // A copy, so that no slack of the encoder's buffer is held.
            Some(made) => (
                Buffer::copy_of(&made.bytes),
                made.content_type,
                picture.lineage.and(Some(made.lineage)),
            ),
            None => (picture.bytes, picture.probe.format.content_type(), picture.lineage),
        };
        let made_with = version.id.0 ^ mark.map_or(0, |mark| mark.revision);
        let head = head.derived(revision, made_with, HeaderValue::from_static(content_type));
        let head =
            provenance.attach(head, lineage.filter(|_| settings.versions.uses_recipes), version);
        Ok(Derived::Transcoded(head, Payload::Memory(body.into())))
    }

    /// `None` if the source is the version as it is.
    async fn render(
        &self,
        wanted: Derivation<'_>,
        (picture, revision): (&Picture, u64),
        mark: Option<&Watermark>,
    ) -> Result<Option<Rendered>, Failure> {
        let Derivation { settings, version, .. } = wanted;
        let recipe =
            version.recipe.as_ref().ok_or(Failure::Internal("the version has no recipe"))?;
        let (job, input) = (picture.job(wanted, recipe), picture.bytes.clone());
        let suspect = self.suspects.identify(wanted, (revision, mark.map(|mark| mark.revision)));
        self.suspects.admit(suspect, Instant::now())?;
        let mark = mark.map(|mark| mark.bytes.clone());
        let memory = picture.probe.memory_for(&bearing(job.clone(), mark.as_deref()));
        let (suspects, probe, limits) =
            (Arc::clone(&self.suspects), picture.probe, settings.limits);
        let work = move |seat: &mut Seat| {
            // Jobs ahead of it in the queue may have cost workers since.
            suspects.admit(suspect, Instant::now())?;
            let outcome = seat.render((&input, &probe), &bearing(job, mark.as_deref()), &limits);
            suspects.note(suspect, outcome.as_ref().err(), Instant::now());
            outcome
        };
        let outcome = self.pool.run(limits, memory, version.is_unsigned, work).await?;
        if let Err(Failure::WorkerLost(loss)) = &outcome {
            tracing::warn!(object = ?wanted.key.name(), version = ?version.name, "{loss}");
        }
        let Rendering::Made(made) = outcome? else { return Ok(None) };
        self.record(wanted, picture, &made);
        Ok(Some(made))
    }

    fn record(&self, wanted: Derivation<'_>, source: &Picture, made: &Rendered) {
        let (settings, from) = (wanted.settings, source.provenance.version);
        self.transcodes.fetch_add(1, Relaxed);
        self.transcode_micros
            .fetch_add((made.decode_time + made.encode_time).as_micros() as u64, Relaxed);
        if made.animated || made.lineage.encoding == Encoding::Json {
            return;
        }
        self.original_decodes.fetch_add((from == VersionId::ORIGINAL).into(), Relaxed);
        let lineage = source.lineage.filter(|_| settings.versions.uses_recipes);
        let sides = [
            Timed { version: from, lineage, time: made.decode_time },
            Timed {
                version: wanted.version.id,
                lineage: Some(made.lineage),
                time: made.encode_time,
            },
        ];
        settings.costs.record_transcode(&settings.versions, sides, made.bytes.len() as u64);
    }

    pub(crate) fn ended(&self) -> u64 {
        self.pool.ended()
    }

    pub(crate) fn activity(&self) -> Activity {
        Activity {
            transcodes: self.transcodes.load(Relaxed),
            micros: self.transcode_micros.load(Relaxed),
            original_decodes: self.original_decodes.load(Relaxed),
            waiting: self.pool.waiting() as u64,
        }
    }
}

fn bearing<'a>(mut job: Job<'a>, watermark: Option<&'a [u8]>) -> Job<'a> {
    job.watermark = watermark;
    job
}

/// The head of a derived copy, made as fresh as `witness`, which shows the same revision.
pub(crate) fn renewed(copy: &CachedCopy, witness: &Stored) -> Option<Stored> {
    let content_type = copy.head.header(&header::CONTENT_TYPE)?;
    let head = witness.derived(copy.head.revision()?, copy.version.0, content_type);
    copy.provenance.map(|_| carry_over(&copy.head, head))
}
