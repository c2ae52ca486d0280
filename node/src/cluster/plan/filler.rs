//! Keeps the node's assignments pinned and filled, in the background.

use std::{
    collections::{HashMap, HashSet},
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use enroute_proto::{Filled, MissingCopy, ObjectPlan};
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::{
    sync::watch,
    time::{sleep, sleep_until},
};

use super::{
    Part,
    fetch::{self, Fetch},
};
use crate::{cluster::Member, failure::Failure, settings::Versions, store::Pin};

/// Objects that are filled at a time.
const LANES: usize = 8;
/// Fills take at most half of the link, and this much of one whose bandwidth is not known.
const UNKNOWN_LINK_BYTES_PER_SECOND: f64 = 64e6;
/// Between two scans of the assignments: at least, and at most.
const SCAN_PAUSE: [Duration; 2] = [Duration::from_millis(50), Duration::from_secs(5)];
/// Between two tries of one object: at first, and at most.
const RETRY_PAUSE: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(30)];
const MOST_MISSING: usize = 1000;

/// Fills for ever, and says in `filled` how that stands.
pub(in crate::cluster) async fn keep_filled(
    member: &Member,
    filled: &watch::Sender<Option<Filled>>,
) -> Infallible {
    let planned = &member.cluster.planned;
    let mut epochs = planned.epoch.subscribe();
    let mut filler = Filler::new(member);
    let mut lanes = FuturesUnordered::new();
    loop {
        if filler.next_scan <= Instant::now() {
            filler.scan();
        }
        while lanes.len() < LANES
            && let Some(plan) = filler.take_next()
        {
            lanes.push(fill(member, plan));
        }
        if let Some(outcome) = filler.conclude() {
            filled.send_if_modified(|last| last.replace(outcome.clone()) != Some(outcome));
        }
        tokio::select! {
            Some((plan, fetch)) = lanes.next() => filler.record(&plan, fetch),
            _ = epochs.changed() => filler.next_scan = Instant::now(),
            () = planned.filler.notified() => filler.scan_by(Instant::now()),
            () = sleep_until(filler.next_scan.into()) => {}
        }
    }
}

/// Fills one object, and keeps its lane until the link has had time for the bytes.
async fn fill(member: &Member, plan: Arc<ObjectPlan>) -> (Arc<ObjectPlan>, Fetch) {
    let began = Instant::now();
    let fetch = fetch::fill(&member.node, &plan).await;
    let link = member.cluster.neighbourhood.load().uplink_bytes_per_second();
    let rate = link.map_or(UNKNOWN_LINK_BYTES_PER_SECOND, |link| link / 2.0) / LANES as f64;
    let fair = Duration::try_from_secs_f64(fetch.from_upstream as f64 / rate).unwrap_or_default();
    sleep(fair.saturating_sub(began.elapsed())).await;
    (plan, fetch)
}

/// The last try of an object, kept while it bears on the next.
struct Tried {
    again: Instant,
    pause: Duration,
    failures: Vec<(String, Failure)>,
}

struct Filler<'a> {
    member: &'a Member,
    part: Arc<Part>,
    /// What the names in `pins` meant.
    versions: Arc<Versions>,
    pins: HashMap<Arc<str>, (Arc<ObjectPlan>, Vec<Pin>)>,
    /// Add before remove: the pins of earlier plans stay until this one is filled, or needs room.
    retired: Vec<Pin>,
    /// What is due, the most valuable last.
    queue: Vec<Arc<ObjectPlan>>,
    running: HashSet<String>,
    tried: HashMap<String, Tried>,
    /// Whether anything has happened since the last conclusion.
    news: bool,
    next_scan: Instant,
    earliest_scan: Instant,
}

impl<'a> Filler<'a> {
    fn new(member: &'a Member) -> Self {
        let (part, pins, retired, queue, running, tried) = Default::default();
        let (versions, now) = (Arc::clone(&member.node.settings().versions), Instant::now());
        let (news, next_scan, earliest_scan) = (false, now, now);
        Self {
            member,
            part,
            versions,
            pins,
            retired,
            queue,
            running,
            tried,
            news,
            next_scan,
            earliest_scan,
        }
    }

    fn scan_by(&mut self, time: Instant) {
        self.next_scan = self.next_scan.min(time.max(self.earliest_scan));
    }

    /// Finds what is due now, and when the next thing will be.
    fn scan(&mut self) {
        let now = Instant::now();
        self.follow_plan();
        self.member.cluster.planned.expected.lock().retain(|_, until| *until > now);
        self.tried.retain(|object, tried| {
            let bears = tried.again > now || !tried.failures.is_empty();
            bears && self.part.objects.contains_key(object.as_str())
        });
        let mut next = now + SCAN_PAUSE[1];
        self.queue.clear();
        for plan in self.part.objects.values() {
            match self.due(plan, now) {
                Some(due) if due <= now => self.queue.push(Arc::clone(plan)),
                Some(due) => next = next.min(due),
                None => {}
            }
        }
        self.queue.sort_by_cached_key(|plan| priority(plan));
        // However many assignments there are, scans take a twentieth of the time at most.
        self.earliest_scan = now + SCAN_PAUSE[0].max(now.elapsed() * 20);
        self.next_scan = next.max(self.earliest_scan);
        self.news = true;
    }

    fn follow_plan(&mut self) {
        let Member { node, cluster } = self.member;
        let (part, versions) = (cluster.planned.current(), Arc::clone(&node.settings().versions));
        let same_versions = versions == self.versions;
        if same_versions && Arc::ptr_eq(&part, &self.part) {
            return;
        }
        let mut former = std::mem::take(&mut self.pins);
        // Those of the plan before last have had their time, even if no plan is ever finished.
        let _expired = std::mem::take(&mut self.retired);
        for (object, plan) in &part.objects {
            let unchanged = former.get(object).is_some_and(|(before, _)| before == plan);
            let kept = (same_versions && unchanged).then(|| former.remove(object)).flatten();
            let pins = kept.unwrap_or_else(|| {
                let pins =
                    plan.assignments.iter().filter_map(|copy| node.pin(object, &copy.version));
                (Arc::clone(plan), pins.collect())
            });
            self.pins.insert(Arc::clone(object), pins);
        }
        self.retired = former.into_values().flat_map(|(_, pins)| pins).collect();
        (self.part, self.versions) = (part, versions);
    }

    /// When `plan` next needs work.
    fn due(&self, plan: &ObjectPlan, now: Instant) -> Option<Instant> {
        let Member { node, cluster } = self.member;
        let held = |version| node.held(&plan.object, version);
        let waits =
            plan.assignments.iter().filter_map(|a| fetch::due_in(a, held(&a.version).as_ref()));
        let due = now + waits.min()?.min(SCAN_PAUSE[1]);
        let again = self.tried.get(&plan.object).map(|tried| tried.again);
        let holds_off = again.max(cluster.planned.expected_until(&plan.object));
        (!self.running.contains(&plan.object)).then(|| due.max(holds_off.unwrap_or(due)))
    }

    fn take_next(&mut self) -> Option<Arc<ObjectPlan>> {
        let planned = &self.member.cluster.planned;
        let mut waiting = std::iter::from_fn(|| self.queue.pop());
        let plan = waiting.find(|plan| planned.expected_until(&plan.object).is_none())?;
        self.running.insert(plan.object.clone());
        Some(plan)
    }

    fn record(&mut self, plan: &Arc<ObjectPlan>, Fetch { failures, .. }: Fetch) {
        let now = Instant::now();
        self.running.remove(&plan.object);
        self.news = true;
        let needs_room = failures.iter().any(|(_, failure)| matches!(failure, Failure::NoRoom));
        if needs_room && !self.retired.is_empty() {
            self.retired.truncate(self.retired.len() / 2);
            return self.queue.push(Arc::clone(plan));
        }
        let before = self.tried.get(&plan.object).filter(|_| !failures.is_empty());
        let pause = before.map_or(RETRY_PAUSE[0], |tried| RETRY_PAUSE[1].min(tried.pause * 2));
        self.tried.insert(plan.object.clone(), Tried { again: now + pause, pause, failures });
        // The plan may have changed, or a purge may have come, while it ran.
        let current = self.part.objects.get(plan.object.as_str());
        if let Some(due) = current.and_then(|plan| self.due(plan, now)) {
            self.scan_by(due);
        }
    }

    /// How the plan stands, once every assignment is held or has failed.
    fn conclude(&mut self) -> Option<Filled> {
        let has_failed =
            |object: &str| self.tried.get(object).is_some_and(|t| !t.failures.is_empty());
        let mut pending = self.queue.iter().map(|plan| &plan.object).chain(&self.running);
        if !self.news || self.part.epoch == 0 || !pending.all(|object| has_failed(object)) {
            return None;
        }
        self.news = false;
        let mut filled = Filled { epoch: self.part.epoch, ..Filled::default() };
        for (object, plan) in &self.part.objects {
            for version in plan.assignments.iter().map(|assignment| &assignment.version) {
                if self.member.node.held(object, version).is_some() {
                    filled.held += 1;
                    continue;
                }
                // One that has not failed is about to be tried, or to be delivered.
                let failures = &self.tried.get(&**object)?.failures;
                let reason = failures.iter().find(|(failed, _)| failed == version)?.1.to_string();
                let (object, version) = (object.to_string(), version.clone());
                filled.missing.push(MissingCopy { object, version, reason });
            }
        }
        filled.missing.sort_by(|a, b| (&a.object, &a.version).cmp(&(&b.object, &b.version)));
        filled.missing.truncate(MOST_MISSING);
        self.retired.clear();
        Some(filled)
    }
}

/// QoS replicas first, then by value.
fn priority(plan: &ObjectPlan) -> (bool, u64) {
    let value: f64 = plan.assignments.iter().map(|assignment| assignment.value).sum();
    // Numbers that are not negative are in the order of their bits.
    (plan.assignments.iter().any(|assignment| assignment.qos), value.max(0.0).abs().to_bits())
}
