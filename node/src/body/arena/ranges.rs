//! A set of addresses, as ranges that do not touch.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

#[derive(Default)]
pub(super) struct Ranges {
    /// Each range's end, by its start.
    ends: BTreeMap<u64, u64>,
    /// Each range's length and start.
    lengths: BTreeSet<(u64, u64)>,
    total: u64,
}

impl Ranges {
    pub(super) fn total(&self) -> u64 {
        self.total
    }

    /// The shortest range that has `length`, and of those the lowest.
    pub(super) fn best_fit(&self, length: u64) -> Option<Range<u64>> {
        self.lengths.range((length, 0)..).next().map(|&(length, start)| start..start + length)
    }

    pub(super) fn first_end_after(&self, address: u64) -> Option<u64> {
        let around = self.last_before(address).map(|it| it.end).filter(|&end| end > address);
        around.or_else(|| self.ends.range(address..).next().map(|(_, &end)| end))
    }

    pub(super) fn longest(&self) -> Option<Range<u64>> {
        self.lengths.last().map(|&(length, start)| start..start + length)
    }

    /// Adds addresses that are not in the set, and returns the range that they are now part of.
    pub(super) fn insert(&mut self, mut range: Range<u64>) -> Range<u64> {
        if let Some(before) = self.last_before(range.start).filter(|it| it.end == range.start) {
            range.start = before.start;
            self.unlist(before);
        }
        if let Some(&end) = self.ends.get(&range.end) {
            self.unlist(range.end..end);
            range.end = end;
        }
        self.list(range.clone());
        range
    }

    /// Removes those of the addresses that are in the set.
    pub(super) fn remove(&mut self, range: Range<u64>) {
        while let Some(met) = self.last_before(range.end).filter(|it| it.end > range.start) {
            self.unlist(met.clone());
            self.list(met.start..range.start);
            self.list(range.end..met.end);
        }
    }

    fn last_before(&self, address: u64) -> Option<Range<u64>> {
        self.ends.range(..address).next_back().map(|(&start, &end)| start..end)
    }

    fn list(&mut self, Range { start, end }: Range<u64>) {
        if start < end {
            self.ends.insert(start, end);
            self.lengths.insert((end - start, start));
            self.total += end - start;
        }
    }

    fn unlist(&mut self, Range { start, end }: Range<u64>) {
        self.ends.remove(&start);
        self.lengths.remove(&(end - start, start));
        self.total -= end - start;
    }
}
