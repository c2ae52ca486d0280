//! The coordinator's rounds, and the fills and updates that follow from its plans.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use enroute_placement::demand::{Estimator, Seen};
use enroute_placement::model::{Object, VersionSet};
use enroute_placement::planner::{Plan, Planner};
use enroute_placement::policy::CopyId;
use enroute_placement::rounds::Inputs;
use foldhash::HashMap;

use super::cache::{Arrival, Steps};
use super::catalogue::Reported;
use super::figures::Purpose;
use super::network::{Ask, Network};
use super::{Scenario, Visit};

const MOST_OBJECTS: usize = 100_000;
/// The fills that one node runs at a time.
const FILLS_AT_ONCE: f64 = 4.0;
/// Where rounds are left out, the first ones still run whenever the requests have grown by this part.
const EARLY_GROWTH: u64 = 4;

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
    /// Each node's copies still to fill, the most valuable last.
    to_fill: Vec<Vec<CopyId>>,
    /// When each node with such copies starts on the next.
    fills_due: BinaryHeap<Reverse<(Duration, usize)>>,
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
            to_fill: vec![Vec::new(); nodes.len()],
            fills_due: BinaryHeap::new(),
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
                self.fill_until(network, self.next_round);
                self.round(network, self.next_round);
            }
            // The rounds in between would see no new request.
            let late = (now - self.next_round).as_nanos() % self.scenario.interval.as_nanos();
            self.next_round = now - Duration::from_nanos_u128(late) + self.scenario.interval;
        }
        self.fill_until(network, now);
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
        let mut parts = vec![(Vec::new(), HashMap::default()); network.caches.len()];
        for plan in &self.plan.objects {
            let id = |version| CopyId { object: plan.id, version };
            for copy in &plan.copies {
                parts[copy.node].0.push((id(copy.version), copy));
            }
            for route in &plan.routes {
                parts[route.node].1.insert(id(route.version), route.via.clone());
            }
        }
        self.fills_due.clear();
        for (node, (mut copies, routes)) in parts.into_iter().enumerate() {
            let cache = &mut network.caches[node];
            let mut assigned: HashMap<u64, VersionSet> = HashMap::default();
            for (copy, _) in &copies {
                let versions = assigned.entry(copy.object).or_default();
                *versions = versions.with(copy.version);
            }
            for CopyId { object, version } in cache.assign(assigned, routes) {
                match self.reported.real(object).filter(|real| version < real.sizes.len()) {
                    Some(object) => cache.offer_again(object, version, now),
                    None => cache.remove(object, VersionSet::EMPTY.with(version)),
                }
            }
            copies.retain(|(copy, _)| !cache.held(copy.object).is_pinned(copy.version));
            copies.sort_by(|(_, a), (_, b)| a.qos.cmp(&b.qos).then(a.value.total_cmp(&b.value)));
            self.to_fill[node] = copies.into_iter().map(|(copy, _)| copy).collect();
            // What is here already is pinned at once, before the fills can push it out.
            for copy in &self.to_fill[node] {
                if cache.held(copy.object).versions.contains(copy.version)
                    && let Some(object) = self.reported.real(copy.object)
                {
                    cache.offer_again(object, copy.version, now);
                }
            }
            self.fills_due.push(Reverse((now, node)));
        }
    }

    fn fill_until(&mut self, network: &mut Network, until: Duration) {
        while let Some(&Reverse((now, node))) = self.fills_due.peek().filter(|due| due.0.0 < until)
        {
            self.fills_due.pop();
            let Some(CopyId { object, version }) = self.to_fill[node].pop() else {
                continue;
            };
            let real = self.reported.real(object).filter(|real| version < real.sizes.len());
            let ms = real.map_or(0.0, |object| {
                let most_steps = network.caches[node].steps_to_pin(object, version);
                network
                    .answer(node, Ask { object, version, purpose: Purpose::Fill, most_steps, now })
                    .ms
            });
            let busy = Duration::try_from_secs_f64(ms / FILLS_AT_ONCE / 1e3).unwrap_or_default();
            self.fills_due.push(Reverse((now.saturating_add(busy), node)));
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
                let cache = &mut network.caches[link.node];
                let steps =
                    if object.at_origin.contains(version) { Steps::NONE } else { Steps::SOURCE };
                let upstream_ms = cache.upstream_ms(version).unwrap_or(0.0);
                cache.offer(
                    &Arrival {
                        object,
                        version,
                        steps,
                        requests: 0,
                        upstream_ms,
                        derived_from: None,
                    },
                    now,
                );
            }
        }
    }
}
