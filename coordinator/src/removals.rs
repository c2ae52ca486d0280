//! How many copies the nodes have removed for each entry of the update log.

use std::collections::BTreeMap;

use parking_lot::Mutex;

/// Counts that nobody takes, such as a returning node's, give way to newer ones.
const MOST_ENTRIES: usize = 100_000;

#[derive(Default)]
pub(crate) struct Removals(Mutex<BTreeMap<u64, u64>>);

impl Removals {
    /// Adds one node's counts, by sequence.
    pub(crate) fn add(&self, counts: impl IntoIterator<Item = (u64, u64)>) {
        let mut totals = self.0.lock();
        for (sequence, copies) in counts {
            let total = totals.entry(sequence).or_default();
            *total = total.saturating_add(copies);
            if totals.len() > MOST_ENTRIES {
                totals.pop_first();
            }
        }
    }

    /// The total for these entries, which is then forgotten.
    pub(crate) fn take(&self, sequences: &[u64]) -> u64 {
        let mut totals = self.0.lock();
        sequences.iter().filter_map(|it| totals.remove(it)).fold(0, u64::saturating_add)
    }
}
