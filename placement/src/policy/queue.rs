//! A queue of copies from which any member can be taken in constant time.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::CopyId;

const NONE: u32 = u32::MAX;

struct Link<T> {
    copy: CopyId,
    size: u64,
    note: T,
    older: u32,
    newer: u32,
}

/// Copies in order of arrival, each with its size and a policy's note on it.
pub(super) struct Queue<T = ()> {
    /// Only indices into `links`, which keeps the table in the processor's cache.
    slots: HashTable<u32>,
    hasher: RandomState,
    links: Vec<Link<T>>,
    vacant: Vec<u32>,
    oldest: u32,
    newest: u32,
    bytes: u64,
}

impl<T: Copy> Queue<T> {
    pub(super) fn new() -> Self {
        Self {
            slots: HashTable::new(),
            hasher: RandomState::default(),
            links: Vec::new(),
            vacant: Vec::new(),
            oldest: NONE,
            newest: NONE,
            bytes: 0,
        }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Adds a copy that is not a member.
    pub(super) fn push(&mut self, copy: CopyId, size: u64, note: T) {
        let link = Link { copy, size, note, older: NONE, newer: NONE };
        let slot = if let Some(slot) = self.vacant.pop() {
            self.links[slot as usize] = link;
            slot
        } else {
            self.links.push(link);
            self.links.len() as u32 - 1
        };
        let hash = |&slot: &u32| self.hasher.hash_one(self.links[slot as usize].copy);
        self.slots.insert_unique(hash(&slot), slot, hash);
        self.bytes += size;
        self.attach(slot);
    }

    fn slot(&self, copy: CopyId) -> Option<u32> {
        let is_it = |&slot: &u32| self.links[slot as usize].copy == copy;
        self.slots.find(self.hasher.hash_one(copy), is_it).copied()
    }

    pub(super) fn contains(&self, copy: CopyId) -> bool {
        self.slot(copy).is_some()
    }

    pub(super) fn note_mut(&mut self, copy: CopyId) -> Option<&mut T> {
        let slot = self.slot(copy)?;
        Some(&mut self.links[slot as usize].note)
    }

    /// Makes a member the newest.
    pub(super) fn renew(&mut self, copy: CopyId) {
        if let Some(slot) = self.slot(copy) {
            self.detach(slot);
            self.attach(slot);
        }
    }

    pub(super) fn remove(&mut self, copy: CopyId) -> Option<(CopyId, u64, T)> {
        let is_it = |&slot: &u32| self.links[slot as usize].copy == copy;
        let (slot, _) = self.slots.find_entry(self.hasher.hash_one(copy), is_it).ok()?.remove();
        self.detach(slot);
        self.vacant.push(slot);
        let link = &self.links[slot as usize];
        self.bytes -= link.size;
        Some((copy, link.size, link.note))
    }

    pub(super) fn pop_oldest(&mut self) -> Option<(CopyId, u64, T)> {
        self.remove(self.links.get(self.oldest as usize)?.copy)
    }

    fn attach(&mut self, slot: u32) {
        let link = &mut self.links[slot as usize];
        (link.older, link.newer) = (self.newest, NONE);
        match self.newest {
            NONE => self.oldest = slot,
            newest => self.links[newest as usize].newer = slot,
        }
        self.newest = slot;
    }

    fn detach(&mut self, slot: u32) {
        let Link { older, newer, .. } = self.links[slot as usize];
        match older {
            NONE => self.oldest = newer,
            older => self.links[older as usize].newer = newer,
        }
        match newer {
            NONE => self.newest = older,
            newer => self.links[newer as usize].older = older,
        }
    }
}
