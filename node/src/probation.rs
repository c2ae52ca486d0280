//! The copies of unsigned recipes that nobody has asked for a second time.
//!
//! Any client can make up such recipes without end. In a full tier they make room among themselves,
//! the oldest first, once they have their share of it. So whatever the replacement policy, a flood
//! of them displaces no more than that share.

use std::{collections::BTreeMap, hash::Hash};

use foldhash::HashMap;

/// They may displace this fraction of a tier's room.
const SHARE: u64 = 8;
/// An object with too many copies keeps this many of its largest, which the others are made from.
const SPARED: usize = 8;
/// About what a copy takes in the two tables.
pub(crate) const ENTRY_BYTES: u64 = 160;

pub(crate) struct Probation<Id> {
    copies: HashMap<Id, Entry>,
    by_turn: BTreeMap<u64, Id>,
    turns: u64,
    bytes: u64,
}

#[derive(Clone, Copy)]
struct Entry {
    turn: u64,
    bytes: u64,
}

impl<Id> Default for Probation<Id> {
    fn default() -> Self {
        Self { copies: HashMap::default(), by_turn: BTreeMap::new(), turns: 0, bytes: 0 }
    }
}

impl<Id: Copy + Eq + Hash> Probation<Id> {
    pub(crate) fn enter(&mut self, id: Id, bytes: u64) {
        self.leave(id);
        self.turns += 1;
        self.bytes += bytes;
        self.copies.insert(id, Entry { turn: self.turns, bytes });
        self.by_turn.insert(self.turns, id);
    }

    /// For a copy that is hit, pinned or gone. Says what it took, if it was on probation.
    pub(crate) fn leave(&mut self, id: Id) -> Option<u64> {
        let Entry { turn, bytes } = self.copies.remove(&id)?;
        self.by_turn.remove(&turn);
        self.bytes -= bytes;
        Some(bytes)
    }

    /// Sends a copy to the back of the queue, if it is in it.
    pub(crate) fn renew(&mut self, id: Id) {
        if let Some(bytes) = self.leave(id) {
            self.enter(id, bytes);
        }
    }

    /// Whether a copy of `bytes` would by itself displace more than the share.
    pub(crate) fn is_too_large(&self, bytes: u64, used: u64, room: u64) -> bool {
        used + bytes > room && bytes > room / SHARE
    }

    /// Which of an object's per-request `copies`, the oldest first and with their sizes, has to make
    /// way for one more. Those on probation go first.
    pub(crate) fn one_too_many(&self, copies: &[(Id, u64)], most: usize) -> Option<Id> {
        if copies.len() < most.max(SPARED + 1) {
            return None;
        }
        let mut by_size: Vec<usize> = (0..copies.len()).collect();
        by_size.sort_by_key(|&at| copies[at].1);
        by_size.truncate(copies.len() - SPARED);
        let first =
            by_size.into_iter().min_by_key(|&at| (!self.copies.contains_key(&copies[at].0), at));
        first.map(|at| copies[at].0)
    }

    /// The copy to drop next, so that `incoming` bytes fit into a `room` of which `used` are taken.
    /// `None` once they fit, or it is for the policy to choose.
    pub(crate) fn surplus(&self, incoming: u64, used: u64, room: u64) -> Option<Id> {
        let is_due = used + incoming > room && self.bytes > room / SHARE;
        self.by_turn.values().next().copied().filter(|_| is_due)
    }

    /// The memory that its own tables take.
    pub(crate) fn table_bytes(&self) -> u64 {
        self.copies.len() as u64 * ENTRY_BYTES
    }

    pub(crate) fn shrink_if_sparse(&mut self) {
        if self.copies.len() < self.copies.capacity() / 4 {
            self.copies.shrink_to_fit();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_goes_but_only_from_a_full_tier_and_past_the_share() {
        let mut probation = Probation::default();
        ['a', 'b', 'c'].into_iter().for_each(|id| probation.enter(id, 50));
        assert_eq!(probation.surplus(10, 790, 800), None);
        assert_eq!(probation.surplus(11, 790, 800), Some('a'));
        probation.renew('a');
        assert_eq!(probation.surplus(11, 790, 800), Some('b'));
        assert_eq!((probation.leave('b'), probation.leave('b')), (Some(50), None));
        assert_eq!(probation.surplus(11, 790, 800), None);
    }

    #[test]
    fn a_crowded_object_keeps_its_largest_copies_and_those_that_were_hit() {
        let mut probation = Probation::default();
        let copies: Vec<(u64, u64)> = (0..20).map(|id| (id, 100 - id)).collect();
        assert_eq!(probation.one_too_many(&copies, 21), None);
        assert_eq!(probation.one_too_many(&copies, 20), Some(8));
        [0, 15, 16].into_iter().for_each(|id| probation.enter(id, 1));
        assert_eq!(probation.one_too_many(&copies, 20), Some(15));
    }
}
