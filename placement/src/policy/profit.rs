//! Hung and Chen's profit: the delay that one object's copies save, at its aged request rates.

use smallvec::SmallVec;

use super::Offer;
use super::copies::NOWHERE;
use crate::model::{Transcode, VersionSet};

/// What a node knows of one version of an object.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rendition {
    pub(super) version: u8,
    pub(super) requests: f32,
    pub(super) upstream_ms: f32,
    pub(super) size: u64,
    yields: VersionSet,
    /// Its index among the candidates for eviction, while it is one.
    pub(super) place: u32,
}

/// Stands in until [`Policy::set_common_costs`](super::Policy::set_common_costs) is called.
pub(super) static NO_COSTS: Transcode = Transcode::ladder(0.0);

/// What a node knows of one object.
#[derive(Clone, Debug, Default)]
pub(super) struct Record {
    /// `None` if it has the common costs.
    transcode: Option<Transcode>,
    pub(super) renditions: SmallVec<[Rendition; 1]>,
}

impl Record {
    /// The entry for `version`, which is added if need be.
    pub(super) fn rendition(&mut self, version: usize) -> &mut Rendition {
        let version = version as u8;
        let at = self.renditions.iter().position(|known| known.version == version);
        let at = at.unwrap_or_else(|| {
            self.renditions.push(Rendition {
                version,
                requests: 0.0,
                upstream_ms: 0.0,
                size: 0,
                yields: VersionSet::EMPTY,
                place: NOWHERE,
            });
            self.renditions.len() - 1
        });
        &mut self.renditions[at]
    }

    pub(super) fn size(&self, version: usize) -> u64 {
        self.get(version).map_or(0, |known| known.size)
    }

    fn get(&self, version: usize) -> Option<&Rendition> {
        self.renditions.iter().find(|known| usize::from(known.version) == version)
    }

    /// Takes in an offer's requests, size and costs.
    pub(super) fn note(&mut self, offer: &Offer<'_>, common: &Transcode) {
        self.transcode = (offer.transcode != common).then(|| offer.transcode.clone());
        let rendition = self.rendition(offer.copy.version);
        rendition.requests += offer.requests as f32;
        rendition.size = offer.size;
        rendition.yields = offer.yields;
        note_upstream(&mut rendition.upstream_ms, offer);
    }

    pub(super) fn requests(&self) -> f64 {
        self.renditions.iter().map(|rendition| f64::from(rendition.requests)).sum()
    }

    pub(super) fn scale_requests(&mut self, factor: f64) {
        for rendition in &mut self.renditions {
            rendition.requests = (f64::from(rendition.requests) * factor) as f32;
        }
    }

    fn cost_from(&self, held: &Rendition, asked: &Rendition, common: &Transcode) -> f64 {
        if held.version == asked.version {
            0.0
        } else if held.yields.contains(asked.version.into()) {
            self.transcode
                .as_ref()
                .unwrap_or(common)
                .cost(held.version.into(), asked.version.into())
        } else {
            f64::INFINITY
        }
    }

    /// The aggregate profit of `held` with `version`, less that of `held` without it.
    pub(super) fn marginal_profit(
        &self,
        version: usize,
        held: VersionSet,
        common: &Transcode,
    ) -> f64 {
        let Some(copy) = self.get(version) else {
            return 0.0;
        };
        let others = held.without(version);
        let saving = |asked: &Rendition| {
            let with = self.cost_from(copy, asked, common);
            let without = self
                .renditions
                .iter()
                .filter(|other| others.contains(other.version.into()))
                .map(|other| self.cost_from(other, asked, common))
                .fold(f64::from(asked.upstream_ms), f64::min);
            f64::from(asked.requests) * (without - with).max(0.0)
        };
        self.renditions.iter().map(saving).sum()
    }
}

/// A time that was measured says more than the node's estimate.
pub(super) fn note_upstream(known_ms: &mut f32, offer: &Offer<'_>) {
    let measured = offer.derived_from.is_none() && offer.requests > 0;
    if measured || *known_ms == 0.0 {
        *known_ms = plausible_ms(offer.upstream_ms);
    }
}

/// Finite and not negative, whatever the owner said.
pub(super) fn plausible_ms(ms: f64) -> f32 {
    let ms = ms as f32;
    if ms > 0.0 { ms.min(f32::MAX) } else { 0.0 }
}
