use serde::{Deserialize, Serialize};

use crate::model::VersionSet;

/// The `(node, version)` copies of one object, in that order. Most objects have few or none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Copies(Vec<(u32, u32)>);

impl Copies {
    /// From the versions at each node.
    pub(super) fn gather(held: &[VersionSet]) -> Self {
        let mut copies = Vec::with_capacity(held.iter().map(|held| held.len()).sum());
        for (node, held) in (0..).zip(held) {
            copies.extend(held.iter().map(|version| (node, version as u32)));
        }
        Self(copies)
    }

    /// Adds the copies to the versions at each node.
    pub(super) fn scatter(&self, held: &mut [VersionSet]) {
        for (node, version) in self.iter() {
            held[node] = held[node].with(version);
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, usize)> {
        self.0.iter().map(|&(node, version)| (node as usize, version as usize))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn contains(&self, node: usize, version: usize) -> bool {
        self.0.binary_search(&(node as u32, version as u32)).is_ok()
    }

    /// Adds the copy if it is missing, and removes it if not.
    pub(super) fn toggle(&mut self, node: usize, version: usize) {
        let copy = (node as u32, version as u32);
        match self.0.binary_search(&copy) {
            Ok(at) => _ = self.0.remove(at),
            Err(at) => self.0.insert(at, copy),
        }
    }
}

impl FromIterator<(usize, usize)> for Copies {
    fn from_iter<I: IntoIterator<Item = (usize, usize)>>(copies: I) -> Self {
        let mut copies: Vec<_> =
            copies.into_iter().map(|(node, version)| (node as u32, version as u32)).collect();
        copies.sort_unstable();
        Self(copies)
    }
}
