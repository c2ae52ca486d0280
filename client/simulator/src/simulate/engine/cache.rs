//! One simulated node: what it holds, and what its plan asks of it. Its policy does the deciding.

use std::collections::hash_map::Entry;
use std::time::Duration;

use enroute_placement::model::{Object, VersionSet};
use enroute_placement::planner::Via;
use enroute_placement::policy::{
    Admission, CopyId, MeasuredCost, Offer, Policy, Source, choose_source,
};
use foldhash::HashMap;

use super::held::{Held, Steps};

/// A copy that a node has in hand, and could keep.
#[derive(Clone, Copy)]
pub(super) struct Arrival<'a> {
    pub(super) object: &'a Object,
    pub(super) version: usize,
    pub(super) steps: Steps,
    pub(super) requests: u32,
    pub(super) upstream_ms: f64,
    pub(super) derived_from: Option<usize>,
}

pub(super) struct Cache {
    capacity: u64,
    copy_overhead: u64,
    /// The most lossy steps that a copy may be from the origin's bytes, and still be derived from.
    source_steps: Steps,
    policy: Box<dyn Policy>,
    held: HashMap<u64, Held>,
    /// By version.
    upstream: Vec<MeasuredCost>,
    assigned: HashMap<u64, VersionSet>,
    routes: HashMap<CopyId, Via>,
    /// The bytes that each pinned copy is charged.
    pins: HashMap<CopyId, u64>,
    pinned_bytes: u64,
}

impl Cache {
    pub(super) fn new(
        policy: Box<dyn Policy>,
        capacity: u64,
        copy_overhead: u64,
        source_steps: Steps,
        versions: usize,
    ) -> Self {
        Self {
            capacity,
            copy_overhead,
            source_steps,
            policy,
            held: HashMap::default(),
            upstream: vec![MeasuredCost::default(); versions],
            assigned: HashMap::default(),
            routes: HashMap::default(),
            pins: HashMap::default(),
            pinned_bytes: 0,
        }
    }

    pub(super) fn held(&self, object: u64) -> Held {
        self.held.get(&object).copied().unwrap_or_default()
    }

    pub(super) fn route(&self, copy: CopyId) -> Option<&Via> {
        self.routes.get(&copy)
    }

    pub(super) fn hit(&mut self, copy: CopyId, now: Duration) {
        self.policy.hit(copy, 1, now);
    }

    /// Serves the exact copy, if the policy has it. This and [`admit`](Self::admit) are all of a node
    /// that never derives or pins; they are quicker, since they leave [`Held`] empty.
    #[inline]
    pub(super) fn look_up(&mut self, copy: CopyId, now: Duration) -> bool {
        let is_kept = self.policy.keeps(copy);
        if is_kept {
            self.hit(copy, now);
        }
        is_kept
    }

    #[inline]
    pub(super) fn admit(&mut self, arrival: &Arrival<'_>, now: Duration) {
        let _admission = self.policy.admit(&self.offer_of(arrival), now);
    }

    pub(super) fn upstream_ms(&self, version: usize) -> Option<f64> {
        self.upstream[version].ms()
    }

    pub(super) fn measure_upstream(&mut self, version: usize, ms: f64) {
        self.upstream[version].record(ms);
    }

    /// Whether to derive `version` from a copy `held` here, or ask upstream. The result may be at
    /// `most` so many lossy steps from the origin's bytes.
    pub(super) fn source(
        &self,
        held: Held,
        object: &Object,
        version: usize,
        most: Steps,
    ) -> Source {
        let will_do = |&from: &usize| {
            held.steps(from) <= self.source_steps && held.steps(from).next() <= most
        };
        let sources: VersionSet = held.versions.iter().filter(will_do).collect();
        // The plan counts on deriving from an assigned copy, wherever it gives no route.
        let is_planned = (sources & held.pinned)
            .iter()
            .any(|from| object.transcode.cost(from, version).is_finite());
        let upstream_ms = self.upstream_ms(version).filter(|_| !is_planned);
        choose_source(&object.transcode, sources, version, upstream_ms)
    }

    /// The most lossy steps that an assigned copy may have. If other versions can be derived from
    /// it, it must be good enough for that.
    pub(super) fn steps_to_pin(&self, object: &Object, version: usize) -> Steps {
        let yields = |other| other != version && object.transcode.cost(version, other).is_finite();
        if (0..object.sizes.len()).any(yields) { self.source_steps } else { Steps::BEYOND }
    }

    #[inline]
    fn offer_of<'a>(&self, arrival: &Arrival<'a>) -> Offer<'a> {
        let is_source = arrival.steps <= self.source_steps;
        Offer {
            copy: CopyId { object: arrival.object.id, version: arrival.version },
            size: arrival.object.sizes[arrival.version] + self.copy_overhead,
            requests: arrival.requests,
            upstream_ms: arrival.upstream_ms,
            derived_from: arrival.derived_from,
            yields: if is_source { VersionSet::ALL } else { VersionSet::EMPTY },
            transcode: &arrival.object.transcode,
        }
    }

    /// Pins the copy if it is assigned here, and otherwise leaves it to the policy.
    pub(super) fn offer(&mut self, arrival: &Arrival<'_>, now: Duration) {
        let offer = self.offer_of(arrival);
        if self.pins.contains_key(&offer.copy) {
            return;
        }
        let is_assigned = self.is_assigned(offer.copy)
            && arrival.steps <= self.steps_to_pin(arrival.object, arrival.version)
            && offer.size <= self.capacity - self.pinned_bytes;
        let evicted = if is_assigned {
            self.pins.insert(offer.copy, offer.size);
            self.pinned_bytes += offer.size;
            self.policy.pin(&offer, now);
            self.policy.resize(self.capacity - self.pinned_bytes)
        } else {
            match self.policy.admit(&offer, now) {
                Admission::Admitted { evicted } => evicted,
                Admission::Refused => return self.forget(offer.copy),
            }
        };
        let held = self.held.entry(offer.copy.object).or_default();
        held.add(arrival.version, arrival.steps);
        if is_assigned {
            held.pinned = held.pinned.with(arrival.version);
        }
        evicted.into_iter().for_each(|copy| self.forget(copy));
    }

    /// Offers a copy that is already here, so that it is pinned or unpinned as the plan says.
    pub(super) fn offer_again(&mut self, object: &Object, version: usize, now: Duration) {
        self.unpin(CopyId { object: object.id, version });
        self.offer_unasked(object, version, self.held(object.id).steps(version), now);
    }

    /// Offers a copy that no request is waiting for.
    pub(super) fn offer_unasked(
        &mut self,
        object: &Object,
        version: usize,
        steps: Steps,
        now: Duration,
    ) {
        let upstream_ms = self.upstream_ms(version).unwrap_or(0.0);
        self.offer(
            &Arrival { object, version, steps, requests: 0, upstream_ms, derived_from: None },
            now,
        );
    }

    fn unpin(&mut self, copy: CopyId) {
        if let Some(bytes) = self.pins.remove(&copy) {
            self.pinned_bytes -= bytes;
            self.held.entry(copy.object).and_modify(|held| {
                held.pinned = held.pinned.without(copy.version);
            });
            let evicted = self.policy.resize(self.capacity - self.pinned_bytes);
            debug_assert!(evicted.is_empty(), "more room evicts nothing");
        }
    }

    pub(super) fn remove(&mut self, object: u64, versions: VersionSet) {
        for version in (VersionSet::first(self.upstream.len()) & versions).iter() {
            let copy = CopyId { object, version };
            self.unpin(copy);
            self.policy.remove(copy);
            self.forget(copy);
        }
    }

    fn forget(&mut self, copy: CopyId) {
        if let Entry::Occupied(mut entry) = self.held.entry(copy.object) {
            let held = entry.get_mut();
            held.versions = held.versions.without(copy.version);
            if held.versions.is_empty() {
                entry.remove();
            }
        }
    }

    /// The object's assigned versions that are not pinned yet.
    pub(super) fn unfilled(&self, object: u64) -> VersionSet {
        self.assigned.get(&object).copied().unwrap_or_default() - self.held(object).pinned
    }

    fn is_assigned(&self, copy: CopyId) -> bool {
        self.assigned.get(&copy.object).is_some_and(|versions| versions.contains(copy.version))
    }

    /// Takes this node's part of a plan, and returns the pinned copies that are not in it.
    pub(super) fn assign(
        &mut self,
        assigned: HashMap<u64, VersionSet>,
        routes: HashMap<CopyId, Via>,
    ) -> Vec<CopyId> {
        (self.assigned, self.routes) = (assigned, routes);
        let mut dropped: Vec<CopyId> =
            self.pins.keys().copied().filter(|&copy| !self.is_assigned(copy)).collect();
        // A hash table's order differs from run to run.
        dropped.sort_unstable();
        dropped
    }
}
