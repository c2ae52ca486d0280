//! Counts hits where they happen, so that the policy and the demand table can hear of them later,
//! in batches.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;

use super::slot::KeyHash;
use crate::caching::Audience;

const LISTS: usize = u32::BITS as usize;
const SOME_OF_A_LIST: usize = 4;

/// A copy's unreported hits: all of them in the lower half, and clients' in the upper.
#[derive(Default)]
pub(super) struct Hits(AtomicU64);

impl Hits {
    /// True for the first hit since they were last taken.
    pub(super) fn add(&self, audience: Audience) -> bool {
        let one = if audience == Audience::Client { 1 << u32::BITS | 1 } else { 1 };
        self.0.fetch_add(one, SeqCst) == 0
    }

    /// All the hits, and the clients' among them.
    pub(super) fn take(&self) -> (u32, u32) {
        let both = self.0.swap(0, SeqCst);
        (both as u32, (both >> u32::BITS) as u32)
    }
}

/// The objects with unreported hits, in several lists so that threads seldom meet at a lock.
#[derive(Default)]
pub(super) struct Unreported {
    lists: [Mutex<Vec<KeyHash>>; LISTS],
    /// A bit for each list that is not empty, changed under that list's lock.
    filled: AtomicU32,
}

impl Unreported {
    pub(super) fn push(&self, hash: KeyHash) {
        let at = hash.0 as usize % LISTS;
        let mut list = self.lists[at].lock();
        if list.is_empty() {
            self.filled.fetch_or(1 << at, SeqCst);
        }
        list.push(hash);
    }

    pub(super) fn take_all(&self) -> impl Iterator<Item = Vec<KeyHash>> {
        (0..LISTS).map(|at| self.take(at, usize::MAX))
    }

    /// The latest few of each list.
    pub(super) fn take_some(&self) -> impl Iterator<Item = Vec<KeyHash>> {
        let filled = self.filled.load(SeqCst);
        (0..LISTS).filter(move |at| filled & 1 << at != 0).map(|at| self.take(at, SOME_OF_A_LIST))
    }

    fn take(&self, at: usize, most: usize) -> Vec<KeyHash> {
        let mut list = self.lists[at].lock();
        if list.len() > most {
            let rest = list.len() - most;
            return list.split_off(rest);
        }
        self.filled.fetch_and(!(1 << at), SeqCst);
        std::mem::take(&mut list)
    }
}
