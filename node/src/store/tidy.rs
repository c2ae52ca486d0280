//! Gets back the memory of copies that have left, which survivors and tables would hold on to.

use std::collections::{BTreeMap, btree_map::Entry};

use enroute_placement::policy::COPY_OVERHEAD;
use parking_lot::MutexGuard;

use super::{KeyHash, Packed, Store, books::Books};
use crate::body::{arena, heap::release_freed_pages};

/// Work is counted in the bytes whose coming in pays for it. A step takes half of the least that a
/// copy is charged, so two blocks can move for each that is evicted. Copying comes on top.
const STEP: u64 = COPY_OVERHEAD / 2;
const COPIED_PER_BYTE: u64 = 8;
/// After this much work, fills get their turn at the books.
const BATCH: u64 = 256 * STEP;
/// Tables for fewer copies are not worth shrinking.
const FEW_COPIES: u64 = 4096;
/// About what a copy takes in the tables, and goes on taking until they are shrunk.
const ROW_BYTES: u64 = 384;

/// The object that each movable block of the arena belongs to, by the block's start.
#[derive(Default)]
pub(super) struct Owners(pub(super) BTreeMap<usize, KeyHash>);

impl Owners {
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

impl Store {
    /// Tidies after purges, and after bodies that left for memory files.
    pub(crate) fn tidy(&self) {
        let books = self.books.lock();
        let size = books.usage.used_bytes();
        self.tidy_for(books, size);
    }

    /// Tidies in proportion to the `size` that has come in, so that it keeps up at any pace.
    pub(super) fn tidy_for(&self, mut books: MutexGuard<'_, Books>, size: u64) {
        if books.has_thinned_out() {
            books.policy.shrink_to_fit();
            books.pins.shrink_to_fit();
            MutexGuard::unlocked(&mut books, || {
                release_freed_pages();
                self.objects.shrink_to_fit();
                release_freed_pages();
            });
        }
        self.fit(&mut books);
        let mut work = 0;
        while work < size
            && let Some(start) = arena::next_to_move()
        {
            let step = STEP + self.move_block(&mut books.owners, start) / COPIED_PER_BYTE;
            if (work + step) / BATCH > work / BATCH {
                MutexGuard::bump(&mut books);
            }
            work += step;
        }
    }

    /// The bytes moved: none for a block that is large, still arriving, or only left for a reader.
    pub(super) fn move_block(&self, owners: &mut Owners, start: usize) -> u64 {
        let Some(&hash) = owners.0.get(&start) else { return 0 };
        let Some(mut object) = self.objects.get_mut(&hash) else { return 0 };
        let mut bytes = 0;
        for slot in &mut object.slots {
            if let Some((moved, length)) = slot.copy.moved_from(start) {
                owners.replace(hash, &mut slot.copy, moved);
                bytes += length as u64;
            }
        }
        bytes
    }
}

impl Books {
    pub(super) fn vacant_bytes(&self) -> u64 {
        self.most_copies.saturating_sub(self.usage.copies + FEW_COPIES) * ROW_BYTES
    }

    /// True each time that a quarter of the copies have gone.
    fn has_thinned_out(&mut self) -> bool {
        let copies = self.usage.copies;
        let most = self.most_copies.max(copies);
        let thinned = most - copies > FEW_COPIES.max(most / 4);
        self.most_copies = if thinned { copies } else { most };
        thinned
    }
}
