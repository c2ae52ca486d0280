//! Makes one version of an image from another.

mod choose;
mod derivation;
mod failures;
mod pool;
mod priority;
mod source;
mod source_memory;

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use bytes::Bytes;
use enroute_imaging::{Error, Outcome, Probe, Target, probe, transcode};
use http::{HeaderValue, header};

pub(crate) use choose::{Nearest, nearest_source};
pub(crate) use derivation::Derivation;
pub(crate) use source_memory::{Reservation, SourceMemory, largest_kept};

use crate::{
    body::Buffer,
    caching::Stored,
    failure::Failure,
    message::Message,
    store::{CachedCopy, Fence, Fences, Lineage, Payload, revision_of},
};
use failures::RecentFailures;
use pool::Pool;

#[derive(Default)]
pub(crate) struct Deriver {
    pool: Pool,
    pub(crate) sources: SourceMemory,
    failures: RecentFailures,
    transcodes: AtomicU64,
    transcode_micros: AtomicU64,
}

/// The work of making one version from one source.
pub(crate) struct Task<'a> {
    pub(crate) wanted: Derivation<'a>,
    pub(crate) from: usize,
    /// An earlier copy of the version. If the source has not changed, its body is used again.
    pub(crate) earlier: Option<&'a CachedCopy>,
    /// When the work began; `None` if the source is one client's alone.
    pub(crate) shared_since: Option<Fence>,
}

pub(crate) enum Derived {
    Transcoded(Stored, Payload),
    /// The earlier body, with a head as fresh as the source's.
    Unchanged(Stored, Payload),
    /// The source is no raster image.
    AsIs(Message),
}

impl Deriver {
    /// The failure of a recent attempt at the same, if there was one.
    pub(crate) fn check_recent_failures(
        &self,
        wanted: Derivation<'_>,
        fences: &Fences,
    ) -> Result<(), Failure> {
        if wanted.version.width == 0 { Ok(()) } else { self.failures.check(wanted, fences) }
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
        let head = source.head().clone();
        let derived = self.derive_from_picture(&task, &head, source, reserved).await;
        if let (Err(failure), Some(begun)) = (&derived, task.shared_since)
            && failure.is_the_images_fault()
        {
            tracing::info!(object = ?task.wanted.key.name(), "no version can be derived: {failure}");
            self.failures.note(task.wanted, head, begun, failure.clone());
        }
        derived
    }

    async fn derive_from_picture(
        &self,
        task: &Task<'_>,
        head: &Stored,
        source: Message,
        reserved: Option<Arc<Reservation>>,
    ) -> Result<Derived, Failure> {
        let limits = task.wanted.settings.limits;
        let source = source::read_whole(source, reserved, &self.sources, limits).await?;
        let revision = head.revision().unwrap_or_else(|| revision_of(&source.bytes));
        if let Some(earlier) = task.earlier.filter(|copy| copy.head.revision() == Some(revision))
            && let Some(head) = renewed(earlier, head)
        {
            return Ok(Derived::Unchanged(head, earlier.payload.clone()));
        }
        let (body, content_type, lineage) =
            self.transcode(task, Lineage::of(head), source.bytes.clone()).await?;
        let head =
            head.derived(revision, lineage.version.0, HeaderValue::from_static(content_type));
        Ok(Derived::Transcoded(lineage.attach(head), Payload::Memory(body.into())))
    }

    async fn transcode(
        &self,
        task: &Task<'_>,
        parent: Option<Lineage>,
        source: Bytes,
    ) -> Result<(Bytes, &'static str, Lineage), Failure> {
        let (settings, version) = (task.wanted.settings, task.wanted.version);
        let picture = inspect(&source, settings.limits.pixels)?;
        let parent = parent.unwrap_or(Lineage {
            version: version.id,
            generation: 0,
            width: picture.size.width,
            root: picture.size,
            original_bytes: if task.from == 0 { source.len() as u64 } else { 0 },
            animated: picture.animated,
        });
        let target = Target {
            format: version.format,
            quality: version.quality,
            max_pixels: settings.limits.pixels,
            original: Some(parent.root),
            ..Target::new(version.width)
        };
        let input = source.clone();
        let work = move || transcode(&input, &target);
        let outcome = self.pool.run(settings.limits, picture.memory(version.width), work).await?;
        let lineage = Lineage { version: version.id, ..parent };
        let Outcome::Image(image) = outcome.map_err(Failure::Image)? else {
            return Ok((source, picture.format.content_type(), lineage));
        };
        let (decode, encode) = (image.decode_time, image.encode_time);
        self.transcodes.fetch_add(1, Relaxed);
        self.transcode_micros.fetch_add((decode + encode).as_micros() as u64, Relaxed);
        if !image.animated {
            settings
                .costs
                .record_transcode((task.from, decode), (task.wanted.version.position, encode));
        }
        let generation = parent.generation.saturating_add((image.lossy && !image.animated).into());
        let lineage = Lineage { generation, width: image.size.width, ..lineage };
        // A copy, so that no slack of the encoder's buffer is held.
        Ok((Buffer::copy_of(&image.bytes), image.format.content_type(), lineage))
    }

    pub(crate) fn ended(&self) -> u64 {
        self.pool.ended()
    }

    /// The transcodes so far, the microseconds that they took, and the number that wait.
    pub(crate) fn activity(&self) -> (u64, u64, u64) {
        let waiting = self.pool.waiting() as u64;
        (self.transcodes.load(Relaxed), self.transcode_micros.load(Relaxed), waiting)
    }
}

/// The head of a derived copy, made as fresh as `witness`, which shows the same revision.
pub(crate) fn renewed(copy: &CachedCopy, witness: &Stored) -> Option<Stored> {
    let content_type = copy.head.header(&header::CONTENT_TYPE)?;
    let head = witness.derived(copy.head.revision()?, copy.version.0, content_type);
    Some(copy.lineage?.attach(head))
}

/// Reads the image's header, so that one with too many pixels never waits for a worker.
fn inspect(source: &[u8], limit: u64) -> Result<Probe, Failure> {
    let unreadable = || Error::Output("its header cannot be read".into());
    let picture = probe(source).and_then(|found| found.ok_or_else(unreadable));
    match picture.map_err(Failure::Image)? {
        Probe { size, animated: false, .. } if size.pixels() > limit => {
            Err(Failure::Pixels { size, limit })
        }
        picture => Ok(picture),
    }
}
