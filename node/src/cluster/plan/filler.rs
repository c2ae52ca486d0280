//! Keeps the node's assignments filled, in the background.

use std::{
    collections::{HashMap, HashSet},
    convert::Infallible,
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use enroute_placement::policy::COPY_OVERHEAD;
use enroute_proto::{Assignment, Filled, MissingCopy, ObjectPlan};
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::{sync::watch, time::sleep_until};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{
    Part,
    fetch::{self, Fetch},
    pace::{Bandwidth, Pace},
    pins::Pins,
};
use crate::{cluster::Member, failure::Failure, node::Held, server::start_runtime};

/// Objects that are filled at a time.
const LANES: usize = 8;
/// Between two scans of the assignments: at least, and at most.
const SCAN_PAUSE: [Duration; 2] = [Duration::from_millis(20), Duration::from_secs(5)];
/// Between two tries of one object: at first, and at most.
const RETRY_PAUSE: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(30)];
const MOST_MISSING: usize = 1000;

/// Fills until the guard is dropped, and says in `filled` how that stands. It has its own thread,
/// since pinning a large plan takes seconds, and purges must not wait for that.
pub(in crate::cluster) fn start_filler(
    member: Member,
    filled: watch::Sender<Option<Filled>>,
) -> io::Result<DropGuard> {
    let stop = CancellationToken::new();
    let work = async move { keep_filled(&member, &filled).await };
    start_runtime("filler".into())?.spawn(stop.clone().run_until_cancelled_owned(work));
    Ok(stop.drop_guard())
}

async fn keep_filled(member: &Member, filled: &watch::Sender<Option<Filled>>) -> Infallible {
    let planned = &member.cluster.planned;
    let mut epochs = planned.epoch.subscribe();
    let mut filler = Filler::new(member);
    let mut lanes = FuturesUnordered::new();
    loop {
        if filler.next_scan <= Instant::now()
            && let Some(outcome) = filler.scan()
        {
            filled.send_if_modified(|last| last.replace(outcome.clone()) != Some(outcome));
        }
        while let Some(plan) = filler.take_next() {
            let was_guessed = filler.guessed.remove(plan.object.as_str());
            lanes.push(async move {
                let cache = member.node.assignments();
                if was_guessed {
                    fetch::validate(&cache, &plan).await;
                }
                (fetch::fill(&cache, &plan).await, plan)
            });
        }
        tokio::select! {
            Some((fetch, plan)) = lanes.next() => filler.record(&plan, fetch),
            _ = epochs.changed() => filler.next_scan = Instant::now(),
            () = planned.filler.notified() => filler.scan_soon(),
            () = sleep_until(filler.next_step().into()) => {}
        }
    }
}

/// A try that left an object still due: it failed, or what it got is stale at once.
struct Setback {
    again: Instant,
    pause: Duration,
    failures: Vec<(String, Failure)>,
}

struct Filler<'a> {
    member: &'a Member,
    pins: Pins,
    /// What is due, the most urgent last.
    queue: Vec<Arc<str>>,
    /// The objects being filled, with their planned bytes.
    running: HashMap<String, u64>,
    setbacks: HashMap<String, Setback>,
    /// The objects that were filled by a guess, and for which a client's request is known by now.
    guessed: HashSet<Arc<str>>,
    pace: Pace,
    next_scan: Instant,
    earliest_scan: Instant,
}

impl<'a> Filler<'a> {
    fn new(member: &'a Member) -> Self {
        let now = Instant::now();
        Self {
            member,
            pins: Pins::new(&member.node),
            queue: Vec::new(),
            running: HashMap::new(),
            setbacks: HashMap::new(),
            guessed: HashSet::new(),
            pace: Pace::new(now),
            next_scan: now,
            earliest_scan: now,
        }
    }

    fn scan_soon(&mut self) {
        self.next_scan = self.next_scan.min(self.earliest_scan);
    }

    fn next_step(&self) -> Instant {
        let waits_for_link = !self.queue.is_empty() && self.running.len() < LANES;
        if waits_for_link { self.next_scan.min(self.pace.paid_until) } else { self.next_scan }
    }

    /// Queues what is due. Returns how the plan stands, once every assignment is held or has failed.
    fn scan(&mut self) -> Option<Filled> {
        let (Member { node, cluster }, now) = (self.member, Instant::now());
        let before = Arc::clone(&self.pins.part);
        if self.pins.follow(node, cluster.planned.current()) {
            self.follow(&before);
        }
        cluster.planned.paused.lock().retain(|_, again| *again > now);
        cluster.planned.expected.lock().retain(|_, until| *until > now);
        let mut setbacks = std::mem::take(&mut self.setbacks);
        let mut next = now + SCAN_PAUSE[1];
        let (cache, mut queue) = (node.assignments(), Vec::new());
        for (object, plan) in self.pins.part.all() {
            let at_once = self.guessed.contains(object).then_some(Duration::ZERO);
            let Some(wait) = at_once.or_else(|| fetch::next_due(&cache, &plan)) else { continue };
            let mut due = now + wait.min(SCAN_PAUSE[1]);
            if wait.is_zero() {
                let setback = setbacks.remove_entry(&plan.object);
                let again = setback.as_ref().map(|(_, setback)| setback.again);
                due = again.max(cluster.planned.expected_until(&plan.object)).unwrap_or(due);
                self.setbacks.extend(setback);
            }
            if due > now {
                next = next.min(due);
            } else if !self.running.contains_key(&plan.object) {
                queue.push((!self.setbacks.contains_key(&plan.object), urgency(&plan), object));
            }
        }
        queue.sort_unstable_by_key(|&(is_untried, urgency, _)| (is_untried, urgency));
        self.queue = queue.iter().map(|&(.., object)| Arc::clone(object)).collect();
        let outcome = self.outcome();
        if outcome.is_some() {
            self.pins.release_retired();
        }
        // However many assignments there are, scans take a twentieth of the time at most.
        self.earliest_scan = now + SCAN_PAUSE[0].max(now.elapsed() * 20);
        self.next_scan = next.max(self.earliest_scan);
        outcome
    }

    /// Takes note of how the plan, or what its names mean, has changed since `before`.
    fn follow(&mut self, before: &Part) {
        let part = &self.pins.part;
        let was_other_origin = |(_, it): &(_, Failure)| matches!(it, Failure::OtherOrigin);
        let samples = |part: &Part, object: &str| part.of(object).map(|plan| plan.samples);
        self.setbacks.retain(|object, setback| {
            !setback.failures.iter().any(was_other_origin)
                && samples(before, object) == samples(part, object)
        });
        self.guessed.retain(|object| part.of(object).is_some());
        for (object, plan) in part.all().filter(|(object, _)| !part.agrees_with(before, object)) {
            if before.of(object).is_some_and(|before| fetch::replaces_a_guess(&before, &plan)) {
                self.guessed.insert(Arc::clone(object));
            }
        }
    }

    fn take_next(&mut self) -> Option<ObjectPlan> {
        if self.running.len() == LANES || self.pace.paid_until > Instant::now() {
            return None;
        }
        let planned = &self.member.cluster.planned;
        let mut waiting = std::iter::from_fn(|| self.queue.pop());
        let object = waiting.find(|object| planned.expected_until(object).is_none())?;
        let plan = self.pins.part.of(&object)?;
        let bytes = plan.assignments.iter().map(|assignment| assignment.bytes + COPY_OVERHEAD);
        if self.running.is_empty() {
            self.pace.begin_spell(Instant::now());
        }
        self.running.insert(plan.object.clone(), bytes.sum());
        self.pins.make_room(&self.member.node, self.running.values().sum());
        Some(plan)
    }

    fn record(&mut self, plan: &ObjectPlan, Fetch { from_upstream, failures }: Fetch) {
        let (Member { node, cluster }, now) = (self.member, Instant::now());
        self.running.remove(&plan.object);
        let around = cluster.neighbourhood.load();
        let link = match around.uplink_bytes_per_second() {
            Some(rate) if around.is_uplink_bandwidth_configured() => Bandwidth::Configured(rate),
            measured => measured.map_or(Bandwidth::Unknown, Bandwidth::Measured),
        };
        self.pace.charge(from_upstream, link, now);

        let before = self.setbacks.remove(&plan.object);
        // A copy can be larger than the plan counted on.
        let needs_room = failures.iter().any(|(_, failure)| matches!(failure, Failure::NoRoom));
        let has_room_now = needs_room && self.pins.release_retired();
        if !has_room_now && fetch::next_due(&node.assignments(), plan) == Some(Duration::ZERO) {
            let pause = before.map_or(RETRY_PAUSE[0], |last| RETRY_PAUSE[1].min(last.pause * 2));
            let setback = Setback { again: now + pause, pause, failures };
            cluster.planned.paused.lock().insert(plan.object.clone(), setback.again);
            self.setbacks.insert(plan.object.clone(), setback);
        }
        if self.queue.last().is_none_or(|next| self.setbacks.contains_key(&**next)) {
            self.scan_soon();
        }
    }

    fn outcome(&self) -> Option<Filled> {
        let (part, cache) = (&self.pins.part, self.member.node.assignments());
        let mut filled = Filled { epoch: part.epoch, ..Filled::default() };
        for (object, plan) in part.all() {
            let failures = self.setbacks.get(&**object).map_or(&[][..], |it| &it.failures);
            for Assignment { version, qos, .. } in &plan.assignments {
                let held = cache.held(fetch::copy_of(&plan, version));
                let failure = failures.iter().find(|(failed, _)| failed == version);
                // A replica that has expired for want of a refresh keeps no latency bound.
                let has_lapsed = |it: Held| *qos && it.fresh_for.is_zero() && failure.is_some();
                if held.is_some_and(|held| !has_lapsed(held)) {
                    filled.held += 1;
                    continue;
                }
                // One that has not failed is about to be tried, or to be delivered.
                let reason = failure?.1.to_string();
                let (object, version) = (object.to_string(), version.clone());
                filled.missing.push(MissingCopy { object, version, reason });
            }
        }
        filled.missing.sort_by(|a, b| (&a.object, &a.version).cmp(&(&b.object, &b.version)));
        filled.missing.truncate(MOST_MISSING);
        (part.epoch > 0).then_some(filled)
    }
}

/// QoS replicas first, then by value.
fn urgency(plan: &ObjectPlan) -> (bool, u64) {
    let value: f64 = plan.assignments.iter().map(|assignment| assignment.value).sum();
    // Numbers that are not negative are in the order of their bits.
    (plan.assignments.iter().any(|assignment| assignment.qos), value.max(0.0).abs().to_bits())
}
