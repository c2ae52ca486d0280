//! A queue of copies from which any member can be taken in constant time.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use super::CopyId;

const NONE: u32 = u32::MAX;
/// Most searches are for a copy that is absent, and end at once in an empty bucket.
const BUCKETS_PER_LINK: usize = 2;

/// How a link stores a version: `u16` for a position in a list, `usize` for any id.
pub(super) trait Stored: Copy + Send + Into<usize> {
    fn of(version: usize) -> Self;
}

impl Stored for u16 {
    fn of(version: usize) -> Self {
        version as u16
    }
}

impl Stored for usize {
    fn of(version: usize) -> Self {
        version
    }
}

/// One member of the queue. With a `u16` it takes half a cache line.
struct Link<T, V> {
    object: u64,
    size: u64,
    older: u32,
    newer: u32,
    /// The next in its bucket, or among the vacant links.
    next: u32,
    version: V,
    note: T,
}

impl<T, V: Stored> Link<T, V> {
    fn copy(&self) -> CopyId {
        CopyId { object: self.object, version: self.version.into() }
    }
}

/// Copies in order of arrival, each with its size and a policy's note on it.
///
/// The links are chained into a hash table of their own. Beside a separate table, each miss and
/// eviction would touch twice the memory, which is most of what LRU costs.
pub(super) struct Queue<T = (), V = u16> {
    /// The first link of each hash bucket. Their number is a power of two.
    buckets: Vec<u32>,
    hasher: RandomState,
    links: Vec<Link<T, V>>,
    vacant: u32,
    oldest: u32,
    newest: u32,
    bytes: u64,
}

impl<T: Copy, V: Stored> Queue<T, V> {
    pub(super) fn new() -> Self {
        Self {
            buckets: vec![NONE; BUCKETS_PER_LINK],
            hasher: RandomState::default(),
            links: Vec::new(),
            vacant: NONE,
            oldest: NONE,
            newest: NONE,
            bytes: 0,
        }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(super) fn shrink_to_fit(&mut self) {
        let mut old = std::mem::replace(self, Self::new());
        while let Some((copy, size, note)) = old.pop_oldest() {
            self.push(copy, size, note);
        }
    }

    /// Adds a copy that is not a member.
    #[inline]
    pub(super) fn push(&mut self, copy: CopyId, size: u64, note: T) {
        let (object, version) = (copy.object, V::of(copy.version));
        let link = Link { object, size, older: NONE, newer: NONE, next: NONE, version, note };
        let slot = match self.vacant {
            NONE => self.append(link),
            slot => {
                self.vacant = std::mem::replace(&mut self.links[slot as usize], link).next;
                slot
            }
        };
        self.chain(slot);
        self.attach(slot);
        self.bytes += size;
    }

    /// For when no link is vacant.
    #[cold]
    fn append(&mut self, link: Link<T, V>) -> u32 {
        let slot = self.links.len() as u32;
        if self.buckets.len() <= BUCKETS_PER_LINK * self.links.len() {
            self.buckets = vec![NONE; 2 * self.buckets.len()];
            (0..slot).for_each(|slot| self.chain(slot));
        }
        self.links.push(link);
        slot
    }

    #[inline]
    fn slot(&self, copy: CopyId) -> Option<u32> {
        let mut slot = self.buckets[self.bucket(copy)];
        while self.links.get(slot as usize)?.copy() != copy {
            slot = self.links[slot as usize].next;
        }
        Some(slot)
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

    #[inline]
    pub(super) fn remove(&mut self, copy: CopyId) -> Option<(CopyId, u64, T)> {
        self.slot(copy).map(|slot| self.vacate(slot))
    }

    #[inline]
    pub(super) fn pop_oldest(&mut self) -> Option<(CopyId, u64, T)> {
        (self.oldest != NONE).then(|| self.vacate(self.oldest))
    }

    #[inline]
    fn vacate(&mut self, slot: u32) -> (CopyId, u64, T) {
        self.detach(slot);
        self.unchain(slot);
        let link = &mut self.links[slot as usize];
        link.next = std::mem::replace(&mut self.vacant, slot);
        self.bytes -= link.size;
        (link.copy(), link.size, link.note)
    }

    #[inline]
    fn bucket(&self, copy: CopyId) -> usize {
        self.hasher.hash_one(copy) as usize & (self.buckets.len() - 1)
    }

    /// At the end of its bucket, so that the oldest link, which leaves first, is found first.
    #[inline]
    fn chain(&mut self, slot: u32) {
        self.links[slot as usize].next = NONE;
        *self.pointer(self.links[slot as usize].copy(), NONE) = slot;
    }

    #[inline]
    fn unchain(&mut self, slot: u32) {
        let link = &self.links[slot as usize];
        let (copy, next) = (link.copy(), link.next);
        *self.pointer(copy, slot) = next;
    }

    /// What points to `target` in the bucket of `copy`.
    #[inline]
    fn pointer(&mut self, copy: CopyId, target: u32) -> &mut u32 {
        let bucket = self.bucket(copy);
        let mut slot = self.buckets[bucket];
        if slot == target {
            return &mut self.buckets[bucket];
        }
        while self.links[slot as usize].next != target {
            slot = self.links[slot as usize].next;
        }
        &mut self.links[slot as usize].next
    }

    #[inline]
    fn attach(&mut self, slot: u32) {
        let link = &mut self.links[slot as usize];
        (link.older, link.newer) = (self.newest, NONE);
        match self.newest {
            NONE => self.oldest = slot,
            newest => self.links[newest as usize].newer = slot,
        }
        self.newest = slot;
    }

    #[inline]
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

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn it_behaves_as_a_list_would() {
        let (mut queue, mut rng) = (Queue::<u8>::new(), StdRng::seed_from_u64(1));
        let mut list: Vec<(CopyId, u64, u8)> = Vec::new();
        for step in 0..20_000 {
            let copy = CopyId { object: rng.random_range(0..100), version: rng.random_range(0..3) };
            let at = list.iter().position(|&(other, ..)| other == copy);
            assert_eq!(queue.contains(copy), at.is_some());
            match (rng.random_range(0..4), at) {
                (0, _) => {
                    assert_eq!(queue.pop_oldest(), (!list.is_empty()).then(|| list.remove(0)))
                }
                (1, _) => assert_eq!(queue.remove(copy), at.map(|at| list.remove(at))),
                (_, Some(at)) => {
                    queue.renew(copy);
                    list[at..].rotate_left(1);
                }
                (_, None) => {
                    queue.push(copy, step, step as u8);
                    list.push((copy, step, step as u8));
                }
            }
            assert_eq!(queue.bytes(), list.iter().map(|&(_, size, _)| size).sum::<u64>());
        }
    }
}
