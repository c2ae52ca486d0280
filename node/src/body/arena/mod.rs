//! The memory that copies lie in.
//!
//! A general allocator keeps each size apart. When a cache's mix of sizes drifts, a few survivors
//! hold on to the pages of every size that has fallen out of favour, and the process grows to twice
//! its size. Here any gap takes any block that fits, unused pages go back to the system, and
//! [`next_to_move`] names the survivors that are in the way of that.
#![allow(unsafe_code, reason = "blocks share a mapping")]

mod boxed;
mod ranges;
mod space;

use std::{
    ops::{Deref, DerefMut, Range},
    ptr::{self, NonNull},
    sync::LazyLock,
};

use memmap2::MmapMut;
use parking_lot::Mutex;

pub(crate) use self::boxed::Boxed;
use self::space::Space;

pub(super) const LARGEST_BLOCK: usize = 4 << 20;
const REGION_BYTES: usize = 64 << 20;
const GRAIN: usize = 16;
/// Unused pages that are kept for the next bodies, since new ones cost a fault each.
const IDLE_BYTES: u64 = 16 << 20;
const RELEASED_AT_ONCE: u64 = 1 << 20;
/// Gaps of less than this in all are not worth moving anything for.
const SPARE_BYTES: u64 = 2 << 20;

static ARENA: LazyLock<Mutex<Arena>> = LazyLock::new(|| {
    // SAFETY: it takes no pointer.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) };
    Mutex::new(Arena { page: page as usize, space: Space::new(page as u64) })
});

struct Arena {
    page: usize,
    space: Space,
}

/// Bytes of the arena that nothing else refers to. At first they hold whatever was there before,
/// but they are always initialised: new and released pages are zero, and a [`Boxed`], which alone
/// writes anything but bytes, clears its room when it goes.
pub(super) struct Block {
    start: NonNull<u8>,
    length: usize,
}

// SAFETY: a block owns its bytes, as a `Box<[u8]>` does.
unsafe impl Send for Block {}
// SAFETY: as above.
unsafe impl Sync for Block {}

/// The memory that the arena takes from the system.
pub(crate) fn resident_bytes() -> u64 {
    ARENA.lock().space.resident()
}

/// While gaps waste too much memory, the address of a block that its owner should copy and drop, to
/// compact the arena.
pub(crate) fn next_to_move() -> Option<usize> {
    ARENA.lock().space.next_to_move(SPARE_BYTES).map(|address| address as usize)
}

/// Releases about `length` bytes of idle pages, to offset a body that is about to take as much
/// outside the arena.
pub(super) fn make_way_for(length: usize) {
    let mut arena = ARENA.lock();
    let kept = arena.space.idle().saturating_sub(length as u64);
    arena.release_over(kept);
}

impl Arena {
    fn take(&mut self, length: usize) -> Option<Block> {
        let rounded = length.next_multiple_of(GRAIN) as u64;
        let taken = self.space.take(rounded).or_else(|| self.grow().and(self.space.take(rounded)));
        self.release_over(IDLE_BYTES);
        Some(Block { start: NonNull::new(pointer(taken?.start))?, length })
    }

    fn grow(&mut self) -> Option<()> {
        let region = Box::leak(Box::new(MmapMut::map_anon(REGION_BYTES).ok()?));
        // The kernel would fill the released gaps in again, to make huge pages.
        #[cfg(target_os = "linux")]
        let _ = region.advise(memmap2::Advice::NoHugePage);
        let start = region.as_mut_ptr().expose_provenance() as u64;
        // Without its last page, so that no block reaches from one region into the next.
        self.space.extend(start..start + (REGION_BYTES - self.page) as u64);
        Some(())
    }

    fn give_back(&mut self, addresses: Range<u64>) {
        self.space.give_back(addresses);
        self.release_over(IDLE_BYTES);
    }

    fn release_over(&mut self, idle_bytes: u64) {
        while let Some(pages) = self.space.surplus(idle_bytes, RELEASED_AT_ONCE) {
            let length = (pages.end - pages.start) as usize;
            // SAFETY: no block lies on these pages, and none can be made while `self` is borrowed.
            unsafe { libc::madvise(pointer(pages.start).cast(), length, libc::MADV_DONTNEED) };
        }
    }
}

fn pointer(address: u64) -> *mut u8 {
    ptr::with_exposed_provenance_mut(address as usize)
}

impl Block {
    /// `None` for no bytes, for over [`LARGEST_BLOCK`], and if the system refuses the memory.
    pub(super) fn new(length: usize) -> Option<Self> {
        (1..=LARGEST_BLOCK).contains(&length).then(|| ARENA.lock().take(length))?
    }

    /// Makes a block of the bytes from `at` on, which must be a multiple of [`GRAIN`].
    fn split_off(&mut self, at: usize) -> Self {
        assert!(at.is_multiple_of(GRAIN) && at <= self.length);
        // SAFETY: this lies within the block, or just past it.
        let start = unsafe { self.start.add(at) };
        let length = std::mem::replace(&mut self.length, at) - at;
        Self { start, length }
    }

    /// Gives back all but the first `length` bytes.
    pub(super) fn truncate(&mut self, length: usize) {
        let end = |length: usize| (self.start.addr().get() + length.next_multiple_of(GRAIN)) as u64;
        let rest = end(length)..end(self.length);
        self.length = self.length.min(length);
        if !rest.is_empty() {
            ARENA.lock().give_back(rest);
        }
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        self.truncate(0);
    }
}

impl Deref for Block {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes are initialised and mapped for good, and `Space` has given them to this
        // block alone.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.length) }
    }
}

impl AsRef<[u8]> for Block {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl DerefMut for Block {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as above.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.length) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_keeps_its_bytes_while_the_pages_around_it_are_released() {
        let filled = |n: usize| {
            let mut block =
                Block::new(if n.is_multiple_of(2) { 100 + n } else { 700_001 }).unwrap();
            block.fill(n as u8);
            (n as u8, block)
        };
        let mut blocks: Vec<_> = (1..=200).map(filled).collect();
        blocks.iter_mut().for_each(|(_, block)| block.truncate(5000));
        blocks.retain(|(n, _)| n % 3 > 0);
        blocks.extend((201..=220).map(filled));
        for (n, block) in blocks {
            assert!(*block == *vec![n; block.len()], "block {n}");
        }
    }
}
