//! The coordinator's rounds, and the fills and updates that follow from its plans.

use std::time::Duration;

use enroute_placement::demand::{Estimator, Seen};
use enroute_placement::model::{Object, VersionSet};
use enroute_placement::planner::{Plan, Planner, Via};
use enroute_placement::policy::CopyId;
use enroute_placement::rounds::{Inputs, MOST_OBJECTS};
use foldhash::HashMap;

use super::catalogue::Reported;
use super::figures::Purpose;
use super::fills::Fills;
use super::held::Steps;
use super::network::Network;
use super::{Scenario, Visit};

/// A long log skips rounds. Early on, one still runs once the requests since the last are one in
/// this many of all so far.
const EARLY_GROWTH: u64 = 4;

/// One node's part of a plan.
#[derive(Clone, Default)]
struct Part {
    assigned: HashMap<u64, VersionSet>,
    routes: HashMap<CopyId, Via>,
    /// For each object: whether a bound depends on it, its value, and its id.
    fills: Vec<(bool, f64, u64)>,
}

pub(super) struct Planning<'a> {
    scenario: &'a Scenario,
    estimator: Estimator,
    reported: Reported<'a>,
    planner: Planner,
    /// The last round's objects, by id, and its plan.
    objects: Vec<Object>,
    plan: Plan,
    next_round: Duration,
    requests: u64,
    requests_at_last_round: u64,
    fills: Fills,
}

impl<'a> Planning<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        let nodes: Vec<&str> = scenario.cluster.nodes.iter().map(|node| &*node.name).collect();
        let versions: Vec<&str> = scenario.versions.list().iter().map(|one| &*one.name).collect();
        let mut estimator = Estimator::new(MOST_OBJECTS);
        estimator.set_layout(&nodes, &versions);
        Self {
            scenario,
            estimator,
            reported: Reported::new(scenario),
            planner: Planner::new(),
            objects: Vec::new(),
            plan: Plan::default(),
            next_round: scenario.interval,
            requests: 0,
            requests_at_last_round: 0,
            fills: Fills::new(nodes.len()),
        }
    }

    pub(super) fn count(&mut self, visit: &Visit<'_>) {
        self.requests += 1;
        self.reported.note(visit);
        self.reported.forget(self.estimator.record(Seen {
            object: visit.object.id,
            is_image: visit.object.sizes.len() > 1,
            node: visit.node,
            version: visit.version,
            requests: 1,
        }));
    }

    /// Does all that happens between the last request and `now`.
    pub(super) fn advance(&mut self, network: &mut Network, now: Duration) {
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

    fn round(&mut self, network: &mut Network, now: Duration) {
        self.requests_at_last_round = self.requests;
        self.reported.forget(self.estimator.close_round(now));
        let Scenario { cluster, versions, strategy, copy_overhead, .. } = self.scenario.clone();
        let mut inputs =
            Inputs::gather(&self.estimator, &self.reported, cluster, versions, strategy);
        inputs.settings.copy_overhead = copy_overhead;
        self.plan = self.planner.plan(inputs.round());
        self.objects = inputs.objects;
        network.tally.rounds += 1;
        self.hand_out(network, now);
    }

    fn hand_out(&mut self, network: &mut Network, now: Duration) {
        let mut parts = vec![Part::default(); network.caches.len()];
        for plan in &self.plan.objects {
            for copies in plan.copies.chunk_by(|a, b| a.node == b.node) {
                let part = &mut parts[copies[0].node];
                part.assigned.insert(plan.id, copies.iter().map(|copy| copy.version).collect());
                let is_qos = copies.iter().any(|copy| copy.qos);
                part.fills.push((is_qos, copies.iter().map(|copy| copy.value).sum(), plan.id));
            }
            for route in &plan.routes {
                let copy = CopyId { object: plan.id, version: route.version };
                parts[route.node].routes.insert(copy, route.via.clone());
            }
        }
        for (node, Part { assigned, routes, mut fills }) in parts.into_iter().enumerate() {
            let cache = &mut network.caches[node];
            for CopyId { object, version } in cache.assign(assigned, routes) {
                match self.reported.real(object).filter(|real| version < real.sizes.len()) {
                    Some(object) => cache.offer_again(object, version, now),
                    None => cache.remove(object, VersionSet::EMPTY.with(version)),
                }
            }
            fills.retain(|&(.., id)| !cache.unfilled(id).is_empty());
            fills.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
            // What is here already is pinned at once, before the fills can push it out.
            for object in fills.iter().filter_map(|&(.., id)| self.reported.real(id)) {
                for version in (cache.unfilled(object.id) & cache.held(object.id).versions).iter() {
                    cache.offer_again(object, version, now);
                }
            }
            self.fills.queue(node, fills.into_iter().map(|(.., id)| id).collect(), now);
        }
    }

    /// Sends an object's new revision down its update tree, once no node holds the old one.
    pub(super) fn deliver(&self, network: &mut Network, id: u64, now: Duration) {
        let at = self.objects.binary_search_by_key(&id, |object| object.id).ok();
        let Some((at, object)) = at.zip(self.reported.real(id)) else {
            return;
        };
        if object.sizes.len() != self.objects[at].sizes.len() {
            return;
        }
        let plan = &self.plan.objects[at];
        for link in plan.update_tree(&self.scenario.cluster, &self.objects[at]) {
            for version in link.carries.iter() {
                let from_origin = link.parent.is_none();
                network.tally.transfer(object.sizes[version], Purpose::Update, from_origin);
            }
            for copy in plan.copies.iter().filter(|copy| copy.node == link.node) {
                let version = copy.version;
                let costs = link.carries.iter().map(|from| object.transcode.cost(from, version));
                network.tally.transcode_ms +=
                    costs.filter(|ms| ms.is_finite()).reduce(f64::min).unwrap_or(0.0);
                let steps =
                    if object.at_origin.contains(version) { Steps::NONE } else { Steps::SOURCE };
                network.caches[link.node].offer_unasked(object, version, steps, now);
            }
        }
    }
}
