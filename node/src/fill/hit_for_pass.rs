//! Remembers the versions whose last response was for one request alone, so that requests for them
//! go upstream side by side, and do not wait for a fill that they cannot share.

use std::{
    hash::BuildHasher,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Instant,
};

use foldhash::quality::RandomState;

use super::copy_request::CopyRequest;

/// A new entry takes the place of whichever has the same slot.
const SLOTS: usize = 1 << 16;
const LIFETIME_SECONDS: u64 = 120;
const EXPIRY_BITS: u64 = u32::MAX as u64;

pub(super) struct HitForPass {
    /// Each has the upper half of a hash, and the second at which it expires.
    slots: Box<[AtomicU64]>,
    hasher: RandomState,
    started: Instant,
}

impl Default for HitForPass {
    fn default() -> Self {
        let slots = (0..SLOTS).map(|_| AtomicU64::new(0)).collect();
        Self { slots, hasher: RandomState::default(), started: Instant::now() }
    }
}

impl HitForPass {
    pub(super) fn insert(&self, request: &CopyRequest) {
        let (slot, hash) = self.slot(request);
        slot.store(hash | (self.started.elapsed().as_secs() + LIFETIME_SECONDS), Relaxed);
    }

    pub(super) fn remove(&self, request: &CopyRequest) {
        if self.contains(request) {
            self.slot(request).0.store(0, Relaxed);
        }
    }

    pub(super) fn contains(&self, request: &CopyRequest) -> bool {
        let (slot, hash) = self.slot(request);
        let entry = slot.load(Relaxed);
        entry & !EXPIRY_BITS == hash && entry & EXPIRY_BITS > self.started.elapsed().as_secs()
    }

    /// Its slot, and the upper half of its hash.
    fn slot(&self, request: &CopyRequest) -> (&AtomicU64, u64) {
        let hash = self.hasher.hash_one((&request.key, request.version.id));
        (&self.slots[hash as usize % SLOTS], hash & !EXPIRY_BITS)
    }
}
