//! Cherkasova's Greedy-Dual-Size-Frequency: requests times cost per byte, above a rising floor.
//!
//! Counts outlive eviction, and a newcomer of little worth is refused; both make it stronger.

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;

use super::history::{Age, History, Trace};
use super::returns::LastAsked;
use super::{Admission, CopyId, Kin, Offer, Policy};

/// How long counts are remembered; see [`Age::new`]. The floor does most of the ageing.
const HALF_LIFE_PER_COPY: f64 = 64.0;
/// A newcomer must be worth this share of what it displaces, floor aside. Otherwise every miss
/// raises the floor, and popular copies sink below it between two requests.
const LEAST_WORTH: f64 = 0.5;

#[derive(Clone, Copy)]
struct Held {
    size: u64,
    trace: Trace,
    priority: f64,
}

pub(super) struct Gdsf {
    capacity: u64,
    used: u64,
    /// The priority of the last copy evicted.
    floor: f64,
    held: HashMap<CopyId, Held>,
    order: BTreeSet<(i64, CopyId)>,
    history: History,
    age: Age,
    /// Whether the cost of deriving is in an offer's [`Kin`], and not in its matrix.
    reads_kin: bool,
}

impl Gdsf {
    pub(super) fn new(capacity: u64) -> Self {
        Self {
            capacity,
            used: 0,
            floor: 0.0,
            held: HashMap::default(),
            order: BTreeSet::new(),
            history: History::new(capacity),
            age: Age::new(HALF_LIFE_PER_COPY),
            reads_kin: false,
        }
    }

    pub(super) fn for_recipes(capacity: u64) -> Self {
        Self { reads_kin: true, ..Self::new(capacity) }
    }

    fn ranked(&self, size: u64, requests: f64, upstream_ms: f32) -> Held {
        let trace =
            Trace { level: self.age.level(requests), upstream_ms, last: LastAsked::default() };
        let priority = self.floor + requests * f64::from(upstream_ms) / size.max(1) as f64;
        Held { size, trace, priority }
    }

    fn insert(&mut self, copy: CopyId, held: Held) {
        self.used += held.size;
        self.order.insert((sortable(held.priority), copy));
        self.held.insert(copy, held);
    }

    fn take(&mut self, copy: CopyId) -> Option<Held> {
        let held = self.held.remove(&copy)?;
        self.used -= held.size;
        self.order.remove(&(sortable(held.priority), copy));
        Some(held)
    }

    fn credit(&mut self, copy: CopyId, requests: u32) {
        if let Some(Held { size, trace, .. }) = self.take(copy) {
            let requests = self.age.amount(trace.level) + f64::from(requests);
            self.insert(copy, self.ranked(size, requests, trace.upstream_ms));
        }
    }

    fn yields_to(&self, held: &Held, newcomer: &Held) -> bool {
        let per_byte = |Held { size, trace, .. }: &Held| {
            self.age.amount(trace.level) * f64::from(trace.upstream_ms) / (*size).max(1) as f64
        };
        held.priority <= newcomer.priority && LEAST_WORTH * per_byte(held) <= per_byte(newcomer)
    }

    /// Whether the copies that rank below `newcomer` can make room for it.
    fn has_room_for(&self, newcomer: &Held) -> bool {
        let mut free = self.capacity - self.used;
        let mut below = self.order.iter().map(|(_, copy)| &self.held[copy]);
        while free < newcomer.size {
            match below.next() {
                Some(held) if self.yields_to(held, newcomer) => free += held.size,
                _ => return false,
            }
        }
        true
    }

    fn evict_to(&mut self, bytes: u64) -> Vec<CopyId> {
        let mut evicted = Vec::new();
        while self.used > bytes
            && let Some(&(_, copy)) = self.order.first()
        {
            self.floor = self.floor.max(self.held[&copy].priority);
            self.remove(copy);
            evicted.push(copy);
        }
        evicted
    }
}

impl Policy for Gdsf {
    fn admit(&mut self, offer: &Offer<'_>, now: Duration) -> Admission {
        self.admit_with(offer, &Kin::default(), now)
    }

    fn admit_with(&mut self, offer: &Offer<'_>, kin: &Kin<'_>, now: Duration) -> Admission {
        self.remove(offer.copy);
        self.age.advance(offer.requests, self.held.len(), now);
        let mut cost_ms = offer.upstream_ms;
        if let Some(version) = offer.derived_from {
            self.credit(CopyId { version, ..offer.copy }, offer.requests);
            let listed_ms = || offer.transcode.cost(version, offer.copy.version);
            cost_ms = cost_ms.min(if self.reads_kin { kin.derived_ms } else { listed_ms() });
        }
        let earlier =
            self.history.take(offer.copy).map_or(0.0, |trace| self.age.amount(trace.level));
        let newcomer = self.ranked(offer.size, earlier + f64::from(offer.requests), cost_ms as f32);
        if offer.size > self.capacity || !self.has_room_for(&newcomer) {
            self.history.put(offer.copy, newcomer.trace);
            return Admission::Refused;
        }
        let evicted = self.evict_to(self.capacity - offer.size);
        self.insert(offer.copy, newcomer);
        Admission::Admitted { evicted }
    }

    fn wants(&mut self, offer: &Offer<'_>, now: Duration) -> bool {
        self.age.advance(offer.requests, self.held.len(), now);
        let earlier =
            self.history.take(offer.copy).map_or(0.0, |trace| self.age.amount(trace.level));
        let requests = earlier + f64::from(offer.requests);
        let newcomer = self.ranked(offer.size, requests, offer.upstream_ms as f32);
        let is_wanted = offer.size <= self.capacity && self.has_room_for(&newcomer);
        self.history.put(offer.copy, newcomer.trace);
        is_wanted
    }

    fn hit(&mut self, copy: CopyId, count: u32, now: Duration) {
        self.age.advance(count, self.held.len(), now);
        self.credit(copy, count);
    }

    fn remove(&mut self, copy: CopyId) {
        if let Some(held) = self.take(copy) {
            self.history.put(copy, held.trace);
        }
    }

    fn resize(&mut self, capacity: u64) -> Vec<CopyId> {
        self.capacity = capacity;
        self.history.keep_up_with(capacity);
        self.evict_to(capacity)
    }

    fn shrink_to_fit(&mut self) {
        self.held.shrink_to_fit();
        self.order = self.order.iter().copied().collect();
    }

    fn keeps(&self, copy: CopyId) -> bool {
        self.held.contains_key(&copy)
    }

    fn used(&self) -> u64 {
        self.used
    }
}

/// An integer that sorts as `value` does.
fn sortable(value: f64) -> i64 {
    let bits = value.to_bits() as i64;
    if bits < 0 { bits ^ i64::MAX } else { bits }
}
