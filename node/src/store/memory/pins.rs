//! Which versions are pinned, whether or not their copies are held.

use std::collections::hash_map::Entry;

use enroute_object::Key;
use foldhash::HashMap;

use super::slot::KeyHash;
use crate::settings::VersionId;

/// About what a pin takes, with its entry in the plan.
const PIN_BYTES: u64 = 448;
/// These take 7 MiB beside the capacity.
const FREE_PINS: usize = 16_384;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PinKind {
    Assigned,
    /// Held for a moment, until the nodes below have fetched it.
    InTransit,
}

#[derive(Default)]
pub(super) struct Pins(HashMap<(KeyHash, VersionId), Pinned>);

struct Pinned {
    key: Key,
    /// How many pins there are of each kind. There is at least one.
    counts: [u32; 2],
}

impl Pins {
    pub(super) fn add(&mut self, hash: KeyHash, key: &Key, version: VersionId, kind: PinKind) {
        let none = || Pinned { key: key.clone(), counts: [0, 0] };
        self.0.entry((hash, version)).or_insert_with(none).counts[kind as usize] += 1;
    }

    pub(super) fn remove(&mut self, hash: KeyHash, version: VersionId, kind: PinKind) {
        let Entry::Occupied(mut pinned) = self.0.entry((hash, version)) else { return };
        pinned.get_mut().counts[kind as usize] -= 1;
        if pinned.get().counts == [0, 0] {
            pinned.remove();
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&Key, VersionId)> {
        self.0.iter().map(|(&(_, version), pinned)| (&pinned.key, version))
    }

    pub(super) fn has(&self, hash: KeyHash, version: VersionId, kind: PinKind) -> bool {
        self.0.get(&(hash, version)).is_some_and(|pinned| pinned.counts[kind as usize] > 0)
    }

    pub(super) fn has_any(&self, hash: KeyHash, version: VersionId) -> bool {
        self.0.contains_key(&(hash, version))
    }

    /// What they take from the policy's room.
    pub(super) fn charge(&self) -> u64 {
        self.0.len().saturating_sub(FREE_PINS) as u64 * PIN_BYTES
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.0.shrink_to_fit();
    }
}
