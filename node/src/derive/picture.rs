//! A source that has been read, and the job that makes a version of it.

use std::sync::Arc;

use bytes::Bytes;
use enroute_imaging::{Error, Job, Probe, Rendered, probe};
use enroute_object::{Encoding, Findings, Lineage, Original, Recipe, source_recipes};

use super::Derivation;
use crate::{
    caching::Stored,
    failure::Failure,
    provenance::{Provenance, lineage_of},
    settings::{Version, VersionId},
};

pub(super) struct Picture {
    pub(super) bytes: Bytes,
    pub(super) probe: Probe,
    /// For the origin's own bytes, as if nothing had been done to them yet.
    pub(super) provenance: Provenance,
    /// With the findings that other copies lend. `None` for a derived copy that carries none.
    pub(super) lineage: Option<Lineage>,
}

impl Picture {
    /// Reads only the header, so that an image with too many pixels never waits for a worker.
    pub(super) fn inspect(
        wanted: Derivation<'_>,
        (version, head, bytes): (VersionId, &Stored, Bytes),
        lent: Findings,
    ) -> Result<Self, Failure> {
        let unreadable = || Error::Output("its header cannot be read".into());
        let probe = probe(&bytes).and_then(|found| found.ok_or_else(unreadable));
        let (probe, limit) = (probe.map_err(Failure::Image)?, wanted.settings.limits.pixels);
        if !probe.animated && probe.size.pixels() > limit {
            return Err(Failure::Pixels { size: probe.size, limit });
        }
        let (provenance, mut lineage) = match Provenance::of(head) {
            Some(provenance) => (provenance, lineage_of(head)),
            None => {
                let provenance = Provenance {
                    version,
                    generation: 0,
                    width: probe.size.width,
                    root: probe.size,
                    original_bytes: if version == VersionId::ORIGINAL {
                        bytes.len() as u64
                    } else {
                        0
                    },
                    animated: probe.animated,
                    is_per_request: false,
                };
                (provenance, Some(Lineage::of_original(probe.original())))
            }
        };
        if let Some(own) = lineage.as_mut().filter(|_| provenance.is_of_original()) {
            own.findings = own.findings.with(lent, wanted.version.trim());
        }
        Ok(Self { bytes, probe, provenance, lineage })
    }

    pub(super) fn job(&self, wanted: Derivation<'_>, recipe: &Recipe) -> Job<'static> {
        let (limits, mut job) = (wanted.settings.limits, Job::new(recipe.clone()));
        job.source_pixels = limits.pixels;
        job.output_pixels = if recipe.is_plain_width() { u64::MAX } else { limits.output_pixels };
        if self.probe.animated {
            // No copy of an animation is smaller than its original.
            job.findings = self.lineage.map(|own| own.findings).unwrap_or_default();
            return job;
        }
        job.lineage = self.lineage.or_else(|| self.guess_lineage(wanted));
        let is_rung = || source_recipes(&self.probe.original()).any(|rung| rung == *recipe);
        job.survey = wanted.settings.versions.needs_focus && (wanted.as_source || is_rung());
        job
    }

    /// A tiny version to make first, for its findings. Until it is known what trimming leaves, a
    /// version that may be enlarged could have any size, and would have to be given memory for that.
    pub(super) fn scout(&self, wanted: Derivation<'_>) -> Option<Arc<Version>> {
        let recipe = wanted.version.recipe.as_ref().filter(|recipe| recipe.trim.is_some())?;
        let mut tiny = Recipe::of_width(1, Encoding::Png, Recipe::DEFAULT_QUALITY);
        (tiny.trim, tiny.height) = (recipe.trim, tiny.width);
        let memory = |recipe| self.probe.memory_for(&self.job(wanted, recipe));
        let is_known = self.lineage?.findings.trimmed.is_some_and(|it| Some(it.0) == recipe.trim);
        (!is_known && memory(recipe) / 2 > memory(&tiny))
            .then(|| wanted.settings.versions.with_recipe(tiny))
    }

    pub(super) fn learn(&mut self, made: Option<Rendered>) {
        if let Some((own, made)) = self.lineage.as_mut().zip(made) {
            own.findings = made.lineage.findings;
        }
    }

    /// Enough of one for a plain width to be rounded as it would be from the original. `None` if the
    /// copy is too small for that, and is to be taken for an original itself.
    fn guess_lineage(&self, wanted: Derivation<'_>) -> Option<Lineage> {
        let (root, own) = (self.provenance.root, self.probe.size);
        let size = root.at_width(wanted.version.width());
        let mut lineage = Lineage::of_original(Original::new(root, self.probe.original().encoding));
        (lineage.size, lineage.steps) = (own, 1);
        (root.pixels() > 0 && size.width <= own.width && size.height <= own.height)
            .then_some(lineage)
    }

    /// That of a version of it; `made` is `None` if that has the same bytes.
    pub(super) fn provenance_of(&self, version: VersionId, made: Option<&Rendered>) -> Provenance {
        let same = Provenance { version, ..self.provenance };
        let Some(Rendered { lineage, animated, .. }) = made else { return same };
        let is_lossy = !animated && lineage.encoding.is_lossy() && lineage.quality.is_some();
        let generation = same.generation.saturating_add(is_lossy.into());
        Provenance { generation, width: lineage.size.width, animated: *animated, ..same }
    }
}
