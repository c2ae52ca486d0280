//! Remembers the URLs whose last response was for one request alone, so that theirs do not queue.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Instant,
};

/// A new mark takes the place of whichever has the same slot.
const SLOTS: usize = 1 << 16;
const MARKED_FOR_SECONDS: u64 = 120;
const TIME: u64 = u32::MAX as u64;

/// Each slot has the upper half of a hash, and the second at which its mark runs out.
pub(super) struct Marks {
    slots: Box<[AtomicU64]>,
    started: Instant,
}

impl Default for Marks {
    fn default() -> Self {
        Self { slots: (0..SLOTS).map(|_| AtomicU64::new(0)).collect(), started: Instant::now() }
    }
}

impl Marks {
    pub(super) fn set(&self, hash: u64) {
        let until = self.started.elapsed().as_secs() + MARKED_FOR_SECONDS;
        self.slot(hash).store(hash & !TIME | until, Relaxed);
    }

    pub(super) fn clear(&self, hash: u64) {
        if self.has(hash) {
            self.slot(hash).store(0, Relaxed);
        }
    }

    pub(super) fn has(&self, hash: u64) -> bool {
        let mark = self.slot(hash).load(Relaxed);
        mark & !TIME == hash & !TIME && mark & TIME > self.started.elapsed().as_secs()
    }

    fn slot(&self, hash: u64) -> &AtomicU64 {
        &self.slots[hash as usize % SLOTS]
    }
}
