//! One object's sizes and tallies. Clients can make up versions, so both are bounded.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

const MOST_SIZES: usize = 64;
const MOST_TALLIES: usize = 32_768;

/// Stands for a version's name. Snapshots hold it, so the hash must not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct VersionKey(u32);

impl VersionKey {
    pub(super) fn of(name: &str) -> Self {
        Self(xxhash_rust::xxh3::xxh3_64(name.as_bytes()) as u32)
    }
}

/// The bytes of derived versions, the last reported last.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Sizes(Vec<(VersionKey, u64)>);

impl Sizes {
    pub(super) fn get(&self, version: VersionKey) -> Option<u64> {
        self.iter().find(|&(key, _)| key == version).map(|(_, bytes)| bytes)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (VersionKey, u64)> {
        self.0.iter().copied()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn measure(&mut self, version: VersionKey, bytes: u64) {
        // A version's size varies with its source. Following that would shake the plan.
        let steady =
            self.get(version).filter(|&known| (known - known / 8..=known).contains(&bytes));
        self.retain(|key| key != version);
        if self.0.len() >= MOST_SIZES {
            self.0.remove(0);
        }
        self.0.reserve_exact(1);
        self.0.push((version, steady.unwrap_or(bytes)));
    }

    pub(super) fn retain(&mut self, keeps: impl Fn(VersionKey) -> bool) {
        self.0.retain(|&(key, _)| keeps(key));
    }
}

/// Requests without decay, by node and version.
#[derive(Clone, Default)]
pub(super) struct Tallies(Vec<((u16, VersionKey), u32)>);

impl Tallies {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn total(&self) -> u64 {
        self.0.iter().map(|&(_, requests)| u64::from(requests)).sum()
    }

    pub(super) fn get(&self, node: usize, version: VersionKey) -> u64 {
        let found = self.0.binary_search_by_key(&(node as u16, version), |&(key, _)| key);
        found.map_or(0, |at| self.0[at].1.into())
    }

    /// Returns how many tallies that adds, at most.
    pub(super) fn add(&mut self, node: usize, version: VersionKey, requests: u64) -> usize {
        if self.0.len() >= MOST_TALLIES {
            self.0.sort_by_key(|&(_, requests)| Reverse(requests));
            self.0.truncate(MOST_TALLIES / 2);
            self.0.sort_unstable();
        }
        let (key, requests) = ((node as u16, version), requests.try_into().unwrap_or(u32::MAX));
        let found = self.0.binary_search_by_key(&key, |&(key, _)| key);
        match found {
            Ok(at) => self.0[at].1 = self.0[at].1.saturating_add(requests),
            Err(at) => self.0.insert(at, (key, requests)),
        }
        usize::from(found.is_err())
    }

    /// `nodes` has the new index of each node that is left.
    pub(super) fn renumber(&mut self, nodes: &[Option<usize>]) {
        self.0.retain_mut(|((node, _), _)| {
            nodes[usize::from(*node)].map(|new| *node = new as u16).is_some()
        });
        self.0.sort_unstable();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_versions_leaves_the_one_that_keeps_coming() {
        let (mut sizes, mut tallies) = (Sizes::default(), Tallies::default());
        let real = VersionKey::of("thumb");
        for n in 0..40_000 {
            for version in [real, VersionKey(n)] {
                sizes.measure(version, 100);
                tallies.add(0, version, 1);
            }
        }
        assert!(sizes.iter().count() == MOST_SIZES && tallies.len() <= MOST_TALLIES);
        assert_eq!((sizes.get(real), tallies.get(0, real)), (Some(100), 40_000));
    }
}
