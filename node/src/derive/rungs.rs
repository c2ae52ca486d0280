//! The large plain copies that a node makes so as not to decode an original again and again.

use std::{hash::BuildHasher, sync::Arc, time::Instant};

use enroute_object::Lineage;
use enroute_placement::policy::Ladder;
use foldhash::quality::RandomState;
use parking_lot::Mutex;

use super::Derivation;
use crate::{
    provenance::{Facts, Provenance},
    settings::Version,
};

pub(crate) struct Rungs {
    ladder: Mutex<Ladder>,
    hasher: RandomState,
    started: Instant,
}

impl Default for Rungs {
    fn default() -> Self {
        Self { ladder: Mutex::default(), hasher: RandomState::default(), started: Instant::now() }
    }
}

impl Rungs {
    /// The version to derive from in place of `source`, if one is due. Named plain widths are few, so
    /// they do not call for any.
    pub(super) fn due(
        &self,
        wanted: Derivation<'_>,
        source: &Lineage,
        provenance: Provenance,
    ) -> Option<Arc<Version>> {
        let (settings, version) = (wanted.settings, wanted.version);
        let is_named_width = version.position.is_some() && version.is_plain_width();
        if is_named_width || !version.follows_lineage() || provenance.animated {
            return None;
        }
        let will_do = |rung: &Lineage| {
            let facts = Facts {
                provenance: Some(provenance),
                lineage: Some(*rung),
                version: provenance.version,
            };
            // One that this source cannot make well would be made from the original.
            let is_good = (rung.findings.focus.is_some() || !settings.versions.needs_focus)
                && (rung.quality.is_none() || rung.encoding.is_lossy());
            is_good && wanted.can_be_made_from(facts)
        };
        let (object, now) = (self.hasher.hash_one(wanted.key), self.started.elapsed());
        let due = |rates: &_| self.ladder.lock().due(object, source, rates, will_do, now);
        let rung = settings.versions.with_recipe(settings.costs.with_rates(due)?);
        // A lossless rung could yield itself, and its fill would then wait for itself.
        (rung.id != version.id).then_some(rung)
    }

    /// Notes whether a rung that was due is held now.
    pub(crate) fn settle(&self, wanted: Derivation<'_>, rung: &Version, is_held: bool) {
        let (object, now) = (self.hasher.hash_one(wanted.key), self.started.elapsed());
        rung.recipe.iter().for_each(|rung| self.ladder.lock().settle(object, rung, is_held, now));
    }
}
