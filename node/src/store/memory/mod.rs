//! The copies in memory.
//!
//! A hit takes the read lock of one shard of the [`Table`], and nothing else. Every change to the
//! table is made by the [`Accounting`], whose lock is taken first.

mod accounting;
mod blocks;
mod hits;
mod offer;
mod packed;
mod pins;
mod slot;
mod table;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use enroute_object::{Key, KeyRef, Selector};
use enroute_placement::policy::COPY_OVERHEAD;
use parking_lot::{Mutex, MutexGuard};

pub(crate) use accounting::Usage;
pub(crate) use offer::PolicyHints;
pub(crate) use pins::PinKind;
pub(crate) use slot::Slot;
pub(crate) use table::Copies;

use super::{CachedCopy, Demand, Fence, Fences};
use crate::{
    body::{arena, heap::release_freed_pages, unstored},
    budget::Budget,
    disk::{Disk, OriginVersion, Removed},
    failure::Failure,
    settings::{Settings, VersionId},
};
use accounting::Accounting;
use table::Table;

/// After this many steps of a long task, fills get their turn at the lock.
const STEPS_PER_TURN: usize = 128;
/// Compacting is paid for by the bytes that come in. Moving a block costs half of the least that a
/// copy is charged, so two can move for each that is evicted, and one more for every so many bytes.
const MOVE_COST: u64 = COPY_OVERHEAD / 2;
const MOVED_PER_BYTE: u64 = 8;
const COST_PER_TURN: u64 = 256 * MOVE_COST;

pub(crate) struct Memory {
    table: Arc<Table>,
    accounting: Mutex<Accounting>,
    fences: Arc<Fences>,
    /// The memory of the bodies that fills are receiving.
    pub(crate) arriving: Budget,
    /// The right of one body of unknown length to grow past the limit on `arriving`.
    pub(crate) overdraft: Budget,
}

impl Memory {
    /// `demand` is told of hits, and `disk` of hits and pins.
    pub(super) fn new(
        settings: &Arc<Settings>,
        fences: Arc<Fences>,
        demand: Arc<Demand>,
        disk: Option<Disk>,
    ) -> Self {
        let (table, arriving) = (Arc::new(Table::new()), Budget::default());
        let accounting =
            Accounting::new(settings, Arc::clone(&table), arriving.clone(), demand, disk);
        Self {
            table,
            accounting: Mutex::new(accounting),
            fences,
            arriving,
            overdraft: Budget::default(),
        }
    }

    pub(crate) fn copies(&self, key: KeyRef<'_>) -> Option<Copies<'_>> {
        self.table.copies(key)
    }

    /// Keeps a copy, if it is pinned or the policy wants it.
    pub(super) fn insert(
        &self,
        key: KeyRef<'_>,
        copy: &CachedCopy,
        hints: PolicyHints,
        begun: Fence,
    ) -> Result<(), Failure> {
        // The check is under the lock, so a purge that it misses has yet to sweep.
        let mut accounting = self.accounting.lock();
        if self.fences.overtook(begun, key, &copy.head) {
            return Err(Failure::Purged);
        }
        // So that the policy's next choice knows of them.
        for hashes in self.table.unreported.take_some() {
            accounting.report_hits(&hashes);
        }
        let added = accounting.insert(key, copy, hints)?;
        if added > 0 {
            self.compact_for(accounting, added);
        }
        Ok(())
    }

    pub(super) fn wants(&self, key: KeyRef<'_>, copy: &CachedCopy, length: u64) -> bool {
        self.accounting.lock().wants(key, copy, length)
    }

    /// Drops this very copy, if it is still there. Its head says when it was received.
    pub(crate) fn forget(&self, key: KeyRef<'_>, copy: &CachedCopy) {
        let mut accounting = self.accounting.lock();
        let is_it = |slot: &Slot| slot.copy.version == copy.version && slot.copy.head == copy.head;
        for id in self.table.ids(self.table.hash(key), is_it) {
            accounting.remove(id);
        }
    }

    /// Removes what `selectors` select. The caller's fence must keep out new copies of it.
    pub(super) fn sweep(&self, selectors: &[Selector]) -> Vec<Removed> {
        let mut accounting = self.accounting.lock();
        let (mut removed, mut steps) = (Vec::new(), 0);
        for (at, selector) in selectors.iter().enumerate() {
            loop {
                let ids = accounting.selected(selector, STEPS_PER_TURN);
                for copy in ids.iter().filter_map(|&id| accounting.remove(id)) {
                    let version = OriginVersion::new(copy.key().origin(), copy.version);
                    removed.push(Removed::new(at, copy.key().name(), version, copy.head.variant()));
                }
                steps += 1 + ids.len();
                if steps >= STEPS_PER_TURN {
                    MutexGuard::bump(&mut accounting);
                    steps = 0;
                }
                if ids.len() < STEPS_PER_TURN {
                    break;
                }
            }
        }
        removed
    }

    pub(super) fn pin(&self, key: &Key, version: VersionId, kind: PinKind) {
        self.accounting.lock().pin(key, version, kind);
    }

    pub(super) fn unpin(&self, key: KeyRef<'_>, version: VersionId, kind: PinKind) {
        self.accounting.lock().unpin(key, version, kind);
    }

    /// Pins the copies of a pinned version that came in when there was no room for that.
    pub(crate) fn apply_pins(&self, key: KeyRef<'_>, version: VersionId) {
        self.accounting.lock().apply_pins(key, version);
    }

    /// Whether the version has a pin, held or not.
    pub(crate) fn is_assigned(&self, key: KeyRef<'_>, version: VersionId) -> bool {
        self.accounting.lock().is_assigned(key, version)
    }

    pub(super) fn reconfigure(&self, settings: &Arc<Settings>) {
        self.accounting.lock().reconfigure(settings);
    }

    pub(super) fn settings(&self) -> Arc<Settings> {
        Arc::clone(self.accounting.lock().settings())
    }

    pub(crate) fn usage(&self) -> Usage {
        self.accounting.lock().usage()
    }

    /// How far the large bodies that are in use but not stored exceed the unused capacity.
    pub(crate) fn unstored_excess(&self) -> u64 {
        unstored::bytes().saturating_sub(self.accounting.lock().unused_bytes())
    }

    /// Evicts now for what [`Self::arriving`] has grown by, if that nearly fills its room.
    pub(crate) fn evict_ahead(&self) {
        let accounting = self.accounting.lock();
        let lent = accounting.lent_bytes();
        if lent > 0 {
            self.compact_for(accounting, lent);
        }
    }

    /// Tells the policy, the demand table and the disk of every hit so far.
    pub(crate) fn report_hits(&self) {
        for hashes in self.table.unreported.take_all() {
            for hashes in hashes.chunks(STEPS_PER_TURN) {
                let mut accounting = self.accounting.lock();
                accounting.report_hits(hashes);
                MutexGuard::unlock_fair(accounting);
            }
        }
    }

    /// Closes the gaps that purges have left, and bodies that moved to memory files.
    pub(crate) fn compact(&self) {
        let accounting = self.accounting.lock();
        let size = accounting.usage().used_bytes();
        self.compact_for(accounting, size);
    }

    /// Shrinks tables and moves blocks of the arena together, so that freed pages go back to the
    /// system. The work is in proportion to the `size` that came in, so it keeps up at any pace.
    fn compact_for(&self, mut accounting: MutexGuard<'_, Accounting>, size: u64) {
        if accounting.shrink_if_sparse() {
            MutexGuard::unlocked(&mut accounting, || {
                release_freed_pages();
                self.table.shrink_to_fit();
                release_freed_pages();
            });
        }
        accounting.fit();
        let mut spent = 0;
        while spent < size
            && let Some(start) = arena::next_to_move()
        {
            let cost = MOVE_COST + accounting.move_block(start) / MOVED_PER_BYTE;
            if (spent + cost) / COST_PER_TURN > spent / COST_PER_TURN {
                MutexGuard::bump(&mut accounting);
            }
            spent += cost;
        }
    }
}
