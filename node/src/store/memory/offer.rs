//! A copy as the replacement policy sees it.
//!
//! Without recipes the policy knows versions by position, with one matrix of costs. With them it
//! knows ids, and is told with each copy how it is related to the others of its object.

use std::sync::Arc;

use enroute_object::Lineage;
use enroute_placement::{
    model::{Transcode, VersionSet},
    policy::{CopyId, Kin, Offer, Policy, PolicyKind},
};

use super::{slot::SlotId, table::Table};
use crate::{
    provenance::Facts,
    settings::{Settings, Version, VersionId, Versions},
    store::CachedCopy,
};

/// What the policy is told of how a copy came about.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PolicyHints {
    /// The requests that it answered.
    pub(crate) requests: u32,
    /// The held version that it was derived from.
    pub(crate) derived_from: Option<VersionId>,
    /// See [`Probation`](crate::probation::Probation).
    pub(crate) on_probation: bool,
}

/// All that an [`Offer`] and its [`Kin`] refer to.
pub(super) struct Candidate {
    pub(super) id: CopyId,
    pub(super) size: u64,
    pub(super) matrix: Transcode,
    requests: u32,
    upstream_ms: f64,
    derived_from: Option<usize>,
    yields: VersionSet,
    version: Arc<Version>,
    relatives: Relatives,
}

#[derive(Default)]
struct Relatives {
    sources: Vec<usize>,
    yields: Vec<usize>,
    lineage: Option<Lineage>,
    decode_ms: f64,
    encode_ms: f64,
    derived_ms: f64,
}

impl PolicyHints {
    pub(crate) fn answering(requests: u32) -> Self {
        Self { requests, ..Self::default() }
    }
}

pub(super) fn build_policy(settings: &Settings) -> Box<dyn Policy> {
    match settings.versions.uses_recipes {
        true => settings.policy.build_for_recipes(settings.config.capacity_bytes),
        false => settings.policy.build(settings.config.capacity_bytes),
    }
}

/// `None` for a version that is no longer configured.
pub(super) fn policy_id(id: SlotId, versions: &Versions) -> Option<CopyId> {
    Some(CopyId { object: id.object, version: number(id.version, versions)? })
}

pub(super) fn slot_id(CopyId { object, version }: CopyId, versions: &Versions) -> SlotId {
    let id =
        if versions.uses_recipes { VersionId(version as u64) } else { versions.list()[version].id };
    SlotId { object, version: id }
}

fn number(id: VersionId, versions: &Versions) -> Option<usize> {
    if versions.uses_recipes { Some(id.0 as usize) } else { versions.with_id(id)?.position }
}

fn version_of(copy: &CachedCopy, versions: &Versions) -> Option<Arc<Version>> {
    versions.identify(copy.version, copy.recipe_name().as_deref())
}

impl Candidate {
    /// `None` for a version that no request can name any more.
    pub(super) fn new(
        settings: &Settings,
        table: &Table,
        (id, copy, size): (SlotId, &CachedCopy, u64),
        hints: PolicyHints,
    ) -> Option<Self> {
        let (versions, facts) = (&*settings.versions, copy.facts());
        let version = version_of(copy, versions)?;
        let yields = match versions.uses_recipes {
            _ if !copy.is_source() || facts.lineage.is_some_and(|it| !it.is_source()) => {
                VersionSet::EMPTY
            }
            false if copy.provenance.is_some() => {
                let made = versions.list().iter().filter(|to| facts.can_make(to, versions, false));
                made.filter_map(|to| to.position).collect()
            }
            _ => VersionSet::ALL,
        };
        let relatives = match versions.uses_recipes && settings.policy == PolicyKind::Resp {
            true => Relatives::new(settings, table, (id, facts, &version), hints),
            false => Relatives::default(),
        };
        Some(Self {
            id: policy_id(id, versions)?,
            size,
            matrix: settings.costs.matrix(),
            requests: hints.requests,
            upstream_ms: copy.cost_ms.into(),
            derived_from: hints.derived_from.and_then(|from| number(from, versions)),
            yields,
            version,
            relatives,
        })
    }

    pub(super) fn offer(&self) -> (Offer<'_>, Kin<'_>) {
        let Self { id: copy, size, requests, upstream_ms, derived_from, yields, .. } = *self;
        let transcode = &self.matrix;
        let (own, mut kin) = (&self.relatives, Kin::default());
        (kin.sources, kin.yields) = (&own.sources, &own.yields);
        (kin.decode_ms, kin.encode_ms, kin.derived_ms) =
            (own.decode_ms, own.encode_ms, own.derived_ms);
        (kin.recipe, kin.lineage) = (self.version.recipe.as_ref(), own.lineage.as_ref());
        (Offer { copy, size, requests, upstream_ms, derived_from, yields, transcode }, kin)
    }
}

impl Relatives {
    fn new(
        Settings { versions, costs, .. }: &Settings,
        table: &Table,
        (id, own, version): (SlotId, Facts, &Version),
        hints: PolicyHints,
    ) -> Self {
        let slots = table.slots(id.hash());
        let siblings = slots
            .iter()
            .flat_map(|slots| slots.iter())
            .filter(|slot| slot.id(id.hash()).object == id.object && !slot.is_of(id.version));
        let mut relatives = Self::default();
        let (mut original, mut source) = (own.lineage_from_original().map(|it| it.original), None);
        let is_source = own.lineage.is_none_or(|lineage| lineage.is_source());
        for slot in siblings {
            let (other, number) = (slot.copy.facts(), slot.copy.version.0 as usize);
            original = original.or(other.lineage_from_original().map(|it| it.original));
            source = source.or(Some(other).filter(|_| hints.derived_from == Some(other.version)));
            if other.can_make(version, versions, false) {
                relatives.sources.push(number);
            }
            let can_make = |other: Arc<Version>| own.can_make(&other, versions, false);
            if is_source && version_of(&slot.copy, versions).is_some_and(can_make) {
                relatives.yields.push(number);
            }
        }
        let lineage_of = |facts: Facts| match facts.version {
            VersionId::ORIGINAL => original.map(Lineage::of_original),
            _ => facts.lineage,
        };
        let decode_ms = |facts: Facts| {
            let position = versions.with_id(facts.version).and_then(|it| it.position);
            costs.decode_ms(position, lineage_of(facts).as_ref())
        };
        let encode_ms = costs.encode_ms(version.position, own.lineage.as_ref());
        Self {
            lineage: lineage_of(own),
            decode_ms: decode_ms(own),
            encode_ms,
            derived_ms: source.map_or(0.0, |source| decode_ms(source) + encode_ms),
            ..relatives
        }
    }
}
