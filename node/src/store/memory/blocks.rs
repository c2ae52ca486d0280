//! Leads from a block of the arena back to its copy, so that the block can be moved.

use std::collections::{BTreeMap, btree_map::Entry};

use super::{packed::Packed, slot::KeyHash};

/// The object that each movable block belongs to, by the block's start.
#[derive(Debug, Default, PartialEq)]
pub(super) struct BlockOwners(BTreeMap<usize, KeyHash>);

impl BlockOwners {
    pub(super) fn of(&self, start: usize) -> Option<KeyHash> {
        self.0.get(&start).copied()
    }

    pub(super) fn add(&mut self, hash: KeyHash, copy: &Packed) {
        self.0.extend(copy.starts().map(|start| (start, hash)));
    }

    pub(super) fn remove(&mut self, hash: KeyHash, copy: &Packed) {
        for start in copy.starts() {
            // Where a body has left for a memory file, another object's block may have come.
            if let Entry::Occupied(owner) = self.0.entry(start)
                && *owner.get() == hash
            {
                owner.remove();
            }
        }
    }

    pub(super) fn replace(&mut self, hash: KeyHash, old: &mut Packed, new: Packed) {
        self.remove(hash, old);
        self.add(hash, &new);
        *old = new;
    }
}
