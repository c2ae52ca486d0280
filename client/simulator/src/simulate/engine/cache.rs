//! One simulated node: what it holds, and what its plan asks of it. Its policy does the deciding.

use std::time::Duration;

use enroute_placement::model::{Transcode, VersionSet};
use enroute_placement::planner::Via;
use enroute_placement::policy::{
    Admission, CopyId, Kin, Ladder, MeasuredCost, Offer, Policy, Source, choose_among,
};
use foldhash::HashMap;
use smallvec::SmallVec;

use super::held::{Held, Holdings, Steps};
use super::{Item, Scenario};

/// For policies that know nothing of deriving.
static NO_COSTS: Transcode = Transcode::ladder(0.0);

/// Some of an object's versions, the most detailed first.
pub(super) type Assigned = SmallVec<[usize; 2]>;

/// A copy that a node has in hand, and could keep.
pub(super) struct Arrival<'a, I: Item> {
    pub(super) object: &'a I,
    pub(super) copy: Held<I::Grade>,
    pub(super) requests: u32,
    pub(super) upstream_ms: f64,
    /// The held version that it was made from, and what that took.
    pub(super) derived: Option<(usize, f64)>,
}

impl<I: Item> Arrival<'_, I> {
    #[inline]
    fn id(&self) -> CopyId {
        CopyId { object: self.object.id(), version: self.copy.version }
    }
}

/// How a node puts copies to its policy.
#[derive(Clone, Copy)]
struct Terms {
    copy_overhead: u64,
    /// The most lossy steps that a copy may be from the origin's bytes, and still be derived from.
    source_steps: Steps,
}

impl Terms {
    #[inline]
    fn offer<'a, I: Item>(self, arrival: &Arrival<'_, I>, transcode: &'a Transcode) -> Offer<'a> {
        let is_source = I::steps(&arrival.copy.grade) <= self.source_steps;
        Offer {
            copy: arrival.id(),
            size: self.charge(arrival),
            requests: arrival.requests,
            upstream_ms: arrival.upstream_ms,
            derived_from: arrival.derived.map(|(from, _)| from),
            yields: if is_source { VersionSet::ALL } else { VersionSet::EMPTY },
            transcode,
        }
    }

    #[inline]
    fn charge<I: Item>(self, arrival: &Arrival<'_, I>) -> u64 {
        arrival.object.size(arrival.copy.version) + self.copy_overhead
    }

    /// Has `ask` put the arrival to a policy, beside the copies `held`.
    fn put<I: Item, R>(
        self,
        arrival: &Arrival<'_, I>,
        held: &Holdings<I::Grade>,
        ask: impl FnOnce(&Offer<'_>, &Kin<'_>) -> R,
    ) -> R {
        let Arrival { object, copy, derived, .. } = arrival;
        object.relate(copy, held.of(object.id()), |transcode, mut kin| {
            kin.derived_ms = derived.map_or(0.0, |(_, ms)| ms);
            ask(&self.offer(arrival, transcode), &kin)
        })
    }
}

pub(super) struct Cache<I: Item> {
    capacity: u64,
    terms: Terms,
    policy: Box<dyn Policy>,
    held: Holdings<I::Grade>,
    pub(super) ladder: Ladder,
    /// How many versions there are, if they are those of one short list.
    listed: Option<usize>,
    /// By [`Item::cost_class`].
    upstream: HashMap<usize, MeasuredCost>,
    assigned: HashMap<u64, Assigned>,
    routes: HashMap<CopyId, Via>,
    /// The bytes that each pinned copy is charged.
    pins: HashMap<CopyId, u64>,
    pinned_bytes: u64,
}

impl<I: Item> Cache<I> {
    pub(super) fn new(
        policy: Box<dyn Policy>,
        capacity: u64,
        scenario: &Scenario,
        listed: Option<usize>,
    ) -> Self {
        let source_steps = if scenario.guards_quality { Steps::SOURCE } else { Steps::BEYOND };
        Self {
            capacity,
            terms: Terms { copy_overhead: scenario.copy_overhead, source_steps },
            policy,
            held: Holdings::new(),
            ladder: Ladder::default(),
            listed,
            upstream: HashMap::default(),
            assigned: HashMap::default(),
            routes: HashMap::default(),
            pins: HashMap::default(),
            pinned_bytes: 0,
        }
    }

    pub(super) fn held(&self) -> &Holdings<I::Grade> {
        &self.held
    }

    pub(super) fn route(&self, copy: CopyId) -> Option<&Via> {
        self.routes.get(&copy)
    }

    pub(super) fn hit(&mut self, copy: CopyId, now: Duration) {
        self.policy.hit(copy, 1, now);
    }

    /// Serves the exact copy, if the policy has it. This and [`admit`](Self::admit) are all of a node
    /// that never derives or pins.
    #[inline]
    pub(super) fn look_up(&mut self, copy: CopyId, now: Duration) -> bool {
        let is_kept = self.policy.keeps(copy);
        if is_kept {
            self.hit(copy, now);
        }
        is_kept
    }

    #[inline]
    pub(super) fn admit(&mut self, arrival: &Arrival<'_, I>, now: Duration) {
        let admission = self.policy.admit(&self.terms.offer(arrival, &NO_COSTS), now);
        // Only an update needs to know what is held, and it can try each of a few versions.
        if self.listed.is_none() {
            self.follow(admission, arrival.id(), arrival.copy);
        }
    }

    pub(super) fn upstream_ms(&self, object: &I, version: usize) -> Option<f64> {
        self.upstream.get(&object.cost_class(version))?.ms()
    }

    pub(super) fn measure_upstream(&mut self, object: &I, version: usize, ms: f64) {
        self.upstream.entry(object.cost_class(version)).or_default().record(ms);
    }

    /// The held copy to derive `version` from, unless the node `may_ask` upstream and that is
    /// better. The result may be at `most` so many lossy steps from the origin's bytes.
    pub(super) fn source(
        &self,
        object: &I,
        version: usize,
        most: Steps,
        may_ask: bool,
    ) -> Option<Held<I::Grade>> {
        let held = self.held.of(object.id());
        let will_do = |copy: &Held<I::Grade>| {
            let steps = I::steps(&copy.grade);
            steps <= self.terms.source_steps && steps.next() <= most
        };
        let sources = held.iter().enumerate().filter(|(_, copy)| will_do(copy));
        let costs: SmallVec<[_; 8]> = sources
            .map(|(at, copy)| (at, object.derive_ms(&I::with_findings(*copy, held), version)))
            .filter(|(_, ms)| ms.is_finite())
            .collect();
        // The plan counts on deriving from an assigned copy, wherever it gives no route.
        let may_ask =
            may_ask && !costs.is_empty() && !costs.iter().any(|&(at, _)| held[at].is_pinned);
        let upstream_ms = may_ask.then(|| self.upstream_ms(object, version)).flatten();
        match choose_among(costs, upstream_ms) {
            Source::Derive { from, .. } => Some(I::with_findings(held[from], held)),
            Source::Upstream => None,
        }
    }

    /// The most lossy steps that an assigned copy may have. If other versions can be derived from
    /// it, it must be good enough for that.
    pub(super) fn steps_to_pin(&self, object: &I, version: usize) -> Steps {
        if object.is_a_source(version) { self.terms.source_steps } else { Steps::BEYOND }
    }

    /// Pins the copy if it is assigned here, and otherwise leaves it to the policy.
    pub(super) fn offer(&mut self, arrival: &Arrival<'_, I>, now: Duration) {
        let id = arrival.id();
        if self.pins.contains_key(&id) {
            return;
        }
        let is_pinned = self.is_assigned(id)
            && I::steps(&arrival.copy.grade) <= self.steps_to_pin(arrival.object, id.version)
            && self.terms.charge(arrival) <= self.capacity - self.pinned_bytes;
        let admission = self.terms.put(arrival, &self.held, |offer, kin| {
            if !is_pinned {
                return self.policy.admit_with(offer, kin, now);
            }
            self.pins.insert(id, offer.size);
            self.pinned_bytes += offer.size;
            self.policy.pin_with(offer, kin, now);
            Admission::Admitted { evicted: self.policy.resize(self.capacity - self.pinned_bytes) }
        });
        self.follow(admission, id, Held { is_pinned, ..arrival.copy });
    }

    /// Does what the policy has decided.
    fn follow(&mut self, admission: Admission, id: CopyId, copy: Held<I::Grade>) {
        match admission {
            Admission::Admitted { evicted } => {
                self.held.add(id.object, copy);
                evicted.into_iter().for_each(|copy| self.held.remove(copy));
            }
            Admission::Refused => self.held.remove(id),
        }
    }

    /// Offers a copy again if it is here, so that it is pinned or unpinned as the plan says.
    pub(super) fn offer_again(&mut self, object: &I, version: usize, now: Duration) {
        let id = CopyId { object: object.id(), version };
        if let Some(&copy) = self.held.get(id) {
            self.unpin(id);
            self.offer_unasked(object, copy, now);
        }
    }

    /// Offers again the object's assigned copies that are here, but not pinned.
    pub(super) fn pin_what_is_here(&mut self, object: &I, now: Duration) {
        let held = |version| self.held.get(CopyId { object: object.id(), version }).copied();
        let here: Vec<_> = self.unfilled(object.id()).into_iter().filter_map(held).collect();
        here.into_iter().for_each(|copy| self.offer_unasked(object, copy, now));
    }

    /// Offers a copy that no request is waiting for.
    pub(super) fn offer_unasked(&mut self, object: &I, copy: Held<I::Grade>, now: Duration) {
        let upstream_ms = self.upstream_ms(object, copy.version).unwrap_or(0.0);
        self.offer(&Arrival { object, copy, requests: 0, upstream_ms, derived: None }, now);
    }

    fn unpin(&mut self, copy: CopyId) {
        if let Some(bytes) = self.pins.remove(&copy) {
            self.pinned_bytes -= bytes;
            self.held.unpin(copy);
            let evicted = self.policy.resize(self.capacity - self.pinned_bytes);
            debug_assert!(evicted.is_empty(), "more room evicts nothing");
        }
    }

    pub(super) fn remove(&mut self, copy: CopyId) {
        self.unpin(copy);
        self.policy.remove(copy);
        self.held.remove(copy);
    }

    pub(super) fn remove_all(&mut self, object: u64) {
        let held: Assigned = self.held.of(object).iter().map(|held| held.version).collect();
        for version in held.into_iter().chain(0..self.listed.unwrap_or(0)) {
            self.remove(CopyId { object, version });
        }
    }

    /// The object's assigned versions that are not pinned yet.
    pub(super) fn unfilled(&self, object: u64) -> Assigned {
        let assigned = self.assigned.get(&object).into_iter().flatten().copied();
        assigned.filter(|&version| !self.pins.contains_key(&CopyId { object, version })).collect()
    }

    fn is_assigned(&self, copy: CopyId) -> bool {
        self.assigned.get(&copy.object).is_some_and(|versions| versions.contains(&copy.version))
    }

    /// Takes this node's part of a plan, and returns the pinned copies that are not in it.
    pub(super) fn assign(
        &mut self,
        assigned: HashMap<u64, Assigned>,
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
