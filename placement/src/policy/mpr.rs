//! Hung and Chen's MPR: a knapsack over every known copy picks the candidates, and a candidate
//! displaces copies that are not.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::ledger::Worth;
use super::profit::{NO_COSTS, Record};
use super::queue::Queue;
use super::{Admission, CopyId, Offer, Policy};
use crate::model::{MAX_VERSIONS, VersionSet};

/// Past this many objects, those with nothing held and no candidate are forgotten.
const MOST_OBJECTS: usize = 200_000;
/// Copies on either side of the greedy cut-off that dynamic programming decides on.
const CORE: usize = 48;
/// The steps into which it divides their room.
const STEPS: usize = 512;

pub(super) struct Mpr {
    capacity: u64,
    records: BTreeMap<u64, Record>,
    candidates: BTreeSet<CopyId>,
    /// Held copies that are candidates, and those that only fill spare room.
    chosen: Queue,
    spare: Queue,
    requests_until_choice: u64,
}

impl Mpr {
    pub(super) fn new(capacity: u64) -> Self {
        Self {
            capacity,
            records: BTreeMap::new(),
            candidates: BTreeSet::new(),
            chosen: Queue::new(),
            spare: Queue::new(),
            requests_until_choice: 0,
        }
    }

    /// Solves the knapsack again once per so many requests as there are objects, or half that.
    fn count(&mut self, requests: u32) {
        self.requests_until_choice = self.requests_until_choice.saturating_sub(requests.into());
        if self.requests_until_choice == 0 {
            self.choose();
            self.requests_until_choice = self.records.len() as u64 / 2 + 1;
        }
    }

    fn choose(&mut self) {
        let copies = self.records.iter().flat_map(|(&object, record)| increments(object, record));
        self.candidates = knapsack(copies.collect(), self.capacity).into_iter().collect();
        let mut held_objects = BTreeSet::new();
        for mut queue in
            [&mut self.spare, &mut self.chosen].map(|old| std::mem::replace(old, Queue::new()))
        {
            while let Some((copy, size, ())) = queue.pop_oldest() {
                held_objects.insert(copy.object);
                self.hold(copy, size);
            }
        }
        if self.records.len() > MOST_OBJECTS {
            held_objects.extend(self.candidates.iter().map(|copy| copy.object));
            self.records.retain(|object, _| held_objects.contains(object));
        }
    }

    fn hold(&mut self, copy: CopyId, size: u64) {
        let queue =
            if self.candidates.contains(&copy) { &mut self.chosen } else { &mut self.spare };
        queue.push(copy, size, ());
    }

    fn evict_to(&mut self, bytes: u64) -> Vec<CopyId> {
        let mut evicted = Vec::new();
        while self.used() > bytes
            && let Some((copy, ..)) = self.spare.pop_oldest().or_else(|| self.chosen.pop_oldest())
        {
            evicted.push(copy);
        }
        evicted
    }
}

/// One object's copies in the order in which they are worth adding, each with the profit that it
/// adds to those before it.
fn increments(object: u64, record: &Record) -> Vec<Worth> {
    let mut left: VersionSet =
        record.renditions.iter().map(|known| usize::from(known.version)).collect();
    let mut taken = VersionSet::EMPTY;
    let next = || {
        let worth = |version| Worth {
            copy: CopyId { object, version },
            profit: record.marginal_profit(version, taken, &NO_COSTS),
            size: record.size(version),
        };
        let best = left.iter().map(worth).max_by(|a, b| a.per_byte().total_cmp(&b.per_byte()))?;
        (left, taken) = (left.without(best.copy.version), taken.with(best.copy.version));
        (best.profit > 0.0).then_some(best)
    };
    std::iter::from_fn(next).collect()
}

/// The most profitable copies that fit. Those far above the greedy cut-off are in, those far below
/// it are out, and dynamic programming decides the rest.
fn knapsack(mut copies: Vec<Worth>, capacity: u64) -> Vec<CopyId> {
    copies.retain(|copy| copy.size <= capacity);
    copies.sort_by(|a, b| b.per_byte().total_cmp(&a.per_byte()));
    let mut bytes = 0;
    let fits = |copy: &&Worth| {
        bytes += copy.size;
        bytes <= capacity
    };
    let cut_off = copies.iter().take_while(fits).count();
    let (certain, rest) = copies.split_at(cut_off.saturating_sub(CORE));
    let room = capacity - certain.iter().map(|copy| copy.size).sum::<u64>();
    let core = &rest[..rest.len().min(2 * CORE)];

    let step = room.div_ceil(STEPS as u64).max(1);
    let steps_of = |copy: &Worth| copy.size.div_ceil(step) as usize;
    let mut free = (room / step) as usize;
    let mut best = vec![0.0; free + 1];
    let mut takes = vec![vec![false; free + 1]; core.len()];
    for (copy, takes) in core.iter().zip(&mut takes) {
        for steps in (steps_of(copy)..=free).rev() {
            let with = best[steps - steps_of(copy)] + copy.profit;
            if with > best[steps] {
                (best[steps], takes[steps]) = (with, true);
            }
        }
    }
    // Sizes were rounded up, which can lose more than the search gains.
    if best[free] <= copies[certain.len()..cut_off].iter().map(|copy| copy.profit).sum() {
        return copies[..cut_off].iter().map(|worth| worth.copy).collect();
    }
    let mut chosen: Vec<CopyId> = certain.iter().map(|worth| worth.copy).collect();
    for (worth, takes) in core.iter().zip(&takes).rev() {
        if takes[free] {
            free -= steps_of(worth);
            chosen.push(worth.copy);
        }
    }
    chosen
}

impl Policy for Mpr {
    fn admit(&mut self, offer: &Offer<'_>, _now: Duration) -> Admission {
        self.remove(offer.copy);
        if offer.copy.version >= MAX_VERSIONS {
            return Admission::Refused;
        }
        let record = self.records.entry(offer.copy.object);
        record.or_default().note(offer, &NO_COSTS);
        self.count(offer.requests.max(1));
        let is_candidate = self.candidates.contains(&offer.copy);
        let staying = if is_candidate { self.chosen.bytes() } else { self.used() };
        if offer.size > self.capacity - staying {
            return Admission::Refused;
        }
        let evicted = self.evict_to(self.capacity - offer.size);
        self.hold(offer.copy, offer.size);
        Admission::Admitted { evicted }
    }

    fn hit(&mut self, copy: CopyId, count: u32, _now: Duration) {
        if self.chosen.note_mut(copy).or(self.spare.note_mut(copy)).is_some()
            && let Some(record) = self.records.get_mut(&copy.object)
        {
            record.rendition(copy.version).requests += count as f32;
            self.spare.renew(copy);
            self.count(count);
        }
    }

    fn remove(&mut self, copy: CopyId) {
        self.chosen.remove(copy);
        self.spare.remove(copy);
    }

    fn resize(&mut self, capacity: u64) -> Vec<CopyId> {
        self.capacity = capacity;
        self.evict_to(capacity)
    }

    fn keeps(&self, copy: CopyId) -> bool {
        self.chosen.contains(copy) || self.spare.contains(copy)
    }

    fn used(&self) -> u64 {
        self.chosen.bytes() + self.spare.bytes()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_knapsack_agrees_with_exhaustive_search(
            items in prop::collection::vec((1u64..60, 1u32..100), 0..9),
            capacity in 0u64..200,
        ) {
            let worth = |(object, &(size, profit)): (u64, &(u64, u32))| Worth {
                copy: CopyId { object, version: 0 },
                profit: profit.into(),
                size,
            };
            let totals = |picked: &dyn Fn(usize) -> bool| {
                let picked = (0..items.len()).filter(|&at| picked(at));
                picked.fold((0, 0), |sum, at| (sum.0 + items[at].0, sum.1 + items[at].1))
            };
            let subsets = (0..1u32 << items.len()).map(|set| totals(&|at| set >> at & 1 == 1));
            let best = subsets.filter(|&(size, _)| size <= capacity).map(|(_, profit)| profit).max();

            let chosen = knapsack((0..).zip(&items).map(worth).collect(), capacity);
            let (size, profit) = totals(&|at| chosen.iter().any(|copy| copy.object == at as u64));
            prop_assert!(size <= capacity);
            prop_assert_eq!(Some(profit), best);
        }
    }
}
