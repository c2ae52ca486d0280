//! An object whose versions are positions in one short list, with a matrix of costs.

use super::copies::{Context, Copies, Kept, Tenure};
use super::history::{History, Trace};
use super::profit::{NO_COSTS, Record, Rendition};
use super::returns::LastAsked;
use super::{CopyId, Kin, Offer};
use crate::model::{MAX_VERSIONS, Transcode, VersionSet};

#[derive(Default)]
pub(super) struct Listed {
    record: Record,
    opportunistic: VersionSet,
    pinned: VersionSet,
}

pub(super) struct List {
    common_costs: Transcode,
    /// Every version that was ever offered: those worth looking for in the history.
    offered: VersionSet,
}

impl Default for List {
    fn default() -> Self {
        Self { common_costs: NO_COSTS.clone(), offered: VersionSet::EMPTY }
    }
}

impl Listed {
    fn held(&self) -> VersionSet {
        self.opportunistic | self.pinned
    }
}

impl Copies for Listed {
    type Shared = List;

    fn learn(list: &mut List, offer: &Offer<'_>, _: &Kin<'_>) -> bool {
        let is_listed = offer.copy.version < MAX_VERSIONS;
        if is_listed {
            list.offered = list.offered.with(offer.copy.version);
        }
        is_listed
    }

    fn set_common_costs(list: &mut List, transcode: &Transcode) {
        list.common_costs.clone_from(transcode);
    }

    fn recall(object: u64, context: &mut Context<List>) -> (Self, Option<LastAsked>) {
        let (mut listed, mut last) = (Self::default(), None);
        for version in context.shared.offered.iter() {
            if let Some(trace) = context.history.take(CopyId { object, version }) {
                let rendition = listed.record.rendition(version);
                rendition.requests = context.age.amount(trace.level) as f32;
                rendition.upstream_ms = trace.upstream_ms;
                last = Some(trace.last);
            }
        }
        (listed, last)
    }

    fn settle(&mut self, object: u64, unit: f64, last: LastAsked, history: &mut History) {
        if self.is_any_held() {
            return;
        }
        for rendition in &self.record.renditions {
            let copy = CopyId { object, version: rendition.version.into() };
            let level = unit + f64::from(rendition.requests).log2();
            history.put(copy, Trace { level, upstream_ms: rendition.upstream_ms, last });
        }
    }

    fn note(&mut self, offer: &Offer<'_>, _: &Kin<'_>, context: &mut Context<List>) {
        self.record.note(offer, &context.shared.common_costs);
    }

    fn requests(&self) -> f64 {
        self.record.requests()
    }

    fn add_requests(&mut self, version: usize, count: u32) {
        self.record.rendition(version).requests += count as f32;
    }

    fn scale_requests(&mut self, factor: f64) {
        self.record.scale_requests(factor);
    }

    fn tenure(&self, version: usize) -> Tenure {
        if self.opportunistic.contains(version) {
            Tenure::Opportunistic
        } else if self.pinned.contains(version) {
            Tenure::Pinned
        } else {
            Tenure::Absent
        }
    }

    fn set_tenure(&mut self, version: usize, tenure: Tenure) {
        let set = |set: VersionSet, members| {
            if tenure == members { set.with(version) } else { set.without(version) }
        };
        self.opportunistic = set(self.opportunistic, Tenure::Opportunistic);
        self.pinned = set(self.pinned, Tenure::Pinned);
    }

    fn is_any_held(&self) -> bool {
        !self.held().is_empty()
    }

    fn pinned(&self) -> usize {
        self.pinned.len()
    }

    fn kept(&self) -> impl Iterator<Item = Kept> {
        let all = self.record.renditions.iter().map(kept);
        all.filter(|one| self.opportunistic.contains(one.version))
    }

    fn move_to(&mut self, version: usize, place: u32) -> u32 {
        std::mem::replace(&mut self.record.rendition(version).place, place)
    }

    fn marginal_profit(&self, version: usize, list: &List) -> Option<(u64, f64)> {
        let profit = self.record.marginal_profit(version, self.held(), &list.common_costs);
        Some((self.record.size(version), profit))
    }

    fn revalue(&mut self, list: &List, mut rank: impl FnMut(Kept, f64) -> u32) {
        for version in self.opportunistic.iter() {
            let profit = self.record.marginal_profit(version, self.held(), &list.common_costs);
            let rendition = self.record.rendition(version);
            rendition.place = rank(kept(rendition), profit);
        }
    }
}

fn kept(rendition: &Rendition) -> Kept {
    let Rendition { version, size, requests, place, .. } = *rendition;
    Kept { version: version.into(), size, is_asked: requests > 0.0, place }
}
