//! The coordinator's rounds, and the fills and updates that follow from its plans.

use std::time::Duration;

use enroute_placement::demand::Estimator;
use enroute_placement::model::VersionSet;
use enroute_placement::planner::{Planner, Via};
use enroute_placement::policy::CopyId;
use enroute_placement::rounds::MOST_OBJECTS;
use foldhash::HashMap;

use super::cache::Assigned;
use super::figures::Purpose;
use super::fills::Fills;
use super::held::Held;
use super::network::Network;
use super::reports::{Planned, Reports};
use super::{Item, Scenario, Visit};

/// A long log skips rounds. Early on, one still runs once the requests since the last are one in
/// this many of all so far.
const EARLY_GROWTH: u64 = 4;

/// One node's part of a plan.
#[derive(Clone, Default)]
struct Part {
    assigned: HashMap<u64, Assigned>,
    routes: HashMap<CopyId, Via>,
    /// For each object: whether a bound depends on it, its value, and its id.
    fills: Vec<(bool, f64, u64)>,
}

pub(super) struct Planning<'a, R> {
    scenario: &'a Scenario,
    estimator: Estimator,
    reported: R,
    planner: Planner,
    last: Planned,
    next_round: Duration,
    requests: u64,
    requests_at_last_round: u64,
    fills: Fills,
}

impl<'a, R: Reports> Planning<'a, R> {
    pub(super) fn new(scenario: &'a Scenario, reported: R) -> Self {
        let nodes: Vec<&str> = scenario.cluster.nodes.iter().map(|node| &*node.name).collect();
        let mut estimator = Estimator::new(MOST_OBJECTS);
        reported.set_layout(&mut estimator, &nodes);
        Self {
            scenario,
            estimator,
            reported,
            planner: Planner::new(),
            last: Planned::default(),
            next_round: scenario.interval,
            requests: 0,
            requests_at_last_round: 0,
            fills: Fills::new(nodes.len()),
        }
    }

    pub(super) fn count(&mut self, visit: &Visit<'_, R::Item>) {
        self.requests += 1;
        self.reported.count(visit, &mut self.estimator);
    }

    /// Does all that happens between the last request and `now`.
    pub(super) fn advance(&mut self, network: &mut Network<R::Item>, now: Duration) {
        if now >= self.next_round {
            let wanted = self.scenario.requests_per_round.min(self.requests / EARLY_GROWTH).max(1);
            if self.requests - self.requests_at_last_round >= wanted {
                self.fills.run_until(network, &self.reported, self.next_round);
                self.round(network, self.next_round);
            }
            // Skip the rounds that fell due since the last request: they would count nothing new.
            let late = (now - self.next_round).as_nanos() % self.scenario.interval.as_nanos();
            self.next_round = now - Duration::from_nanos_u128(late) + self.scenario.interval;
        }
        self.fills.run_until(network, &self.reported, now);
    }

    fn round(&mut self, network: &mut Network<R::Item>, now: Duration) {
        self.requests_at_last_round = self.requests;
        self.reported.forget(self.estimator.close_round(now));
        self.last = self.reported.plan(&self.estimator, &mut self.planner);
        network.tally.rounds += 1;
        self.hand_out(network, now);
    }

    fn hand_out(&mut self, network: &mut Network<R::Item>, now: Duration) {
        let mut parts = vec![Part::default(); network.caches.len()];
        for (at, plan) in self.last.plan.objects.iter().enumerate() {
            let version = |index| self.last.version(at, index);
            for copies in plan.copies.chunk_by(|a, b| a.node == b.node) {
                let part = &mut parts[copies[0].node];
                let indices: VersionSet = copies.iter().map(|copy| copy.version).collect();
                part.assigned.insert(plan.id, indices.iter().map(version).collect());
                let is_qos = copies.iter().any(|copy| copy.qos);
                part.fills.push((is_qos, copies.iter().map(|copy| copy.value).sum(), plan.id));
            }
            for route in &plan.routes {
                let copy = CopyId { object: plan.id, version: version(route.version) };
                parts[route.node].routes.insert(copy, route.via.clone());
            }
        }
        for (node, Part { assigned, routes, mut fills }) in parts.into_iter().enumerate() {
            let cache = &mut network.caches[node];
            for copy in cache.assign(assigned, routes) {
                match self.reported.real(copy.object).filter(|real| real.has(copy.version)) {
                    Some(object) => cache.offer_again(object, copy.version, now),
                    None => cache.remove(copy),
                }
            }
            fills.retain(|&(.., id)| !cache.unfilled(id).is_empty());
            fills.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
            // What is here already is pinned at once, before the fills can push it out.
            for object in fills.iter().filter_map(|&(.., id)| self.reported.real(id)) {
                cache.pin_what_is_here(object, now);
            }
            self.fills.queue(node, fills.into_iter().map(|(.., id)| id).collect(), now);
        }
    }

    /// Sends an object's new revision down its update tree, once no node holds the old one.
    pub(super) fn deliver(&self, network: &mut Network<R::Item>, id: u64, now: Duration) {
        let at = self.last.objects.binary_search_by_key(&id, |object| object.id).ok();
        let Some((at, object)) = at.zip(self.reported.real(id)) else {
            return;
        };
        let (planned, plan) = (&self.last.objects[at], &self.last.plan.objects[at]);
        let version = |index| self.last.version(at, index);
        // It may have turned out to be an image since, or none.
        let has_changed = match object.listed() {
            Some(object) => object.sizes.len() != planned.sizes.len(),
            None => !(0..planned.sizes.len()).all(|index| object.has(version(index))),
        };
        if has_changed {
            return;
        }
        for link in plan.update_tree(&self.scenario.cluster, planned) {
            let carried = link.carries.iter().map(version);
            let sent = |version| Held::new(version, object.grade_of_update(version));
            for version in carried.clone() {
                let from_origin = link.parent.is_none();
                network.tally.transfer(object.size(version), Purpose::Update, from_origin);
            }
            for copy in plan.copies.iter().filter(|copy| copy.node == link.node) {
                let version = version(copy.version);
                let cost = |from| {
                    if from == version { 0.0 } else { object.derive_ms(&sent(from), version) }
                };
                let costs = carried.clone().map(cost);
                network.tally.transcode_ms +=
                    costs.filter(|ms| ms.is_finite()).reduce(f64::min).unwrap_or(0.0);
                network.caches[link.node].offer_unasked(object, sent(version), now);
            }
        }
    }
}
