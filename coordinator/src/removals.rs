//! How many copies the nodes have removed for each entry of the update log.

use std::collections::{BTreeMap, HashSet};

use enroute_object::Selector;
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

/// Which of the lists of `entries` matched nothing, given how many copies each removed. A copy
/// counts only once, so a list is left out if another one may have taken its copies.
pub(crate) fn unmatched(
    entries: &[Vec<enroute_proto::Selector>],
    counts: &[u64],
) -> impl Iterator<Item = usize> {
    let fruitful = entries.iter().zip(counts).filter(|&(_, &count)| count > 0);
    let fruitful: HashSet<_> = fruitful.flat_map(|(own, _)| own).map(Selector::from).collect();
    let prefixes = fruitful.iter().filter(|it| matches!(it, Selector::Prefix(_)));
    let prefixes: Vec<_> = prefixes.cloned().collect();
    let is_covered = move |entry: &enroute_proto::Selector| {
        let (name, selector) = (entry.text(), Selector::from(entry));
        let path = || Selector::path(name.split('?').next().unwrap_or(name));
        fruitful.contains(&selector)
            || (!matches!(selector, Selector::Tag(_))
                && (fruitful.contains(&path())
                    || prefixes.iter().any(|it| it.selects(name, |_| false))))
    };
    (0..entries.len()).filter(move |&at| !entries[at].iter().any(&is_covered))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_whose_copies_went_with_another_is_no_typo() {
        let path = Selector::path;
        let (lists, counts): (Vec<_>, Vec<_>) = [
            (path("/a"), 2),
            (path("/%61"), 0),
            (path("/a?v=1"), 0),
            (Selector::prefix("/b/"), 1),
            (path("/b/1"), 0),
            (path("/c"), 0),
            (Selector::Tag("/b/2".into()), 0),
        ]
        .into_iter()
        .map(|(selector, count)| (vec![selector.into()], count))
        .unzip();
        assert_eq!(Vec::from_iter(unmatched(&lists, &counts)), [5, 6]);
    }
}
