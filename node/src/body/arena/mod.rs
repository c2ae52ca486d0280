//! The memory that bodies lie in.
//!
//! A general allocator keeps each size apart. When a cache's mix of sizes drifts, a few survivors
//! hold on to the pages of every size that has fallen out of favour, and the process grows to half
//! as much again. Here any gap takes any body that fits, and unused pages go back to the system.
#![allow(unsafe_code, reason = "blocks share a mapping")]

mod ranges;
mod space;

use std::{
    ops::{Deref, DerefMut, Range},
    ptr::NonNull,
    sync::LazyLock,
};

use memmap2::{MmapMut, MmapRaw, UncheckedAdvice};
use parking_lot::Mutex;

use self::space::Space;

pub(super) const LARGEST_BLOCK: usize = 4 << 20;
const REGION_BYTES: usize = 64 << 20;
/// An address is a region's number and, in this many bits, an offset. Regions so never touch.
const OFFSET_BITS: u32 = 32;
const GRAIN: usize = 64;
/// Unused pages that are kept for the next bodies, since new ones cost a fault each.
const IDLE_BYTES: u64 = 16 << 20;
const RELEASED_AT_ONCE: u64 = 1 << 20;

static ARENA: LazyLock<Mutex<Arena>> = LazyLock::new(|| {
    // SAFETY: it takes no pointer.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) };
    Mutex::new(Arena { regions: Vec::new(), space: Space::new(page as u64) })
});

struct Arena {
    /// Never unmapped.
    regions: Vec<MmapRaw>,
    space: Space,
}

/// Bytes of the arena that nothing else refers to. At first they hold whatever was there before.
pub(super) struct Block {
    start: NonNull<u8>,
    address: u64,
    length: usize,
}

// SAFETY: a block owns its bytes, as a `Box<[u8]>` does.
unsafe impl Send for Block {}

impl Arena {
    fn take(&mut self, length: usize) -> Option<Block> {
        let rounded = length.next_multiple_of(GRAIN) as u64;
        let taken = self.space.take(rounded).or_else(|| self.grow().and(self.space.take(rounded)));
        let address = taken?.start;
        let (region, offset) = self.locate(address);
        let start = NonNull::new(region.as_mut_ptr().wrapping_add(offset))?;
        Some(Block { start, address, length })
    }

    fn grow(&mut self) -> Option<()> {
        let region = MmapRaw::from(MmapMut::map_anon(REGION_BYTES).ok()?);
        // The kernel would fill the released gaps in again, to make huge pages.
        #[cfg(target_os = "linux")]
        let _ = region.advise(memmap2::Advice::NoHugePage);
        let start = (self.regions.len() as u64) << OFFSET_BITS;
        self.regions.push(region);
        self.space.extend(start..start + REGION_BYTES as u64);
        Some(())
    }

    fn give_back(&mut self, addresses: Range<u64>) {
        self.space.give_back(addresses);
        while let Some(pages) = self.space.surplus(IDLE_BYTES, RELEASED_AT_ONCE) {
            let ((region, offset), length) = (self.locate(pages.start), pages.end - pages.start);
            // SAFETY: no block lies on these pages, and none can be made while `self` is borrowed.
            let _ = unsafe {
                region.unchecked_advise_range(UncheckedAdvice::DontNeed, offset, length as usize)
            };
        }
    }

    fn locate(&self, address: u64) -> (&MmapRaw, usize) {
        (&self.regions[(address >> OFFSET_BITS) as usize], address as u32 as usize)
    }
}

impl Block {
    /// `None` for no bytes, for over [`LARGEST_BLOCK`], and if the system refuses the memory.
    pub(super) fn new(length: usize) -> Option<Self> {
        (1..=LARGEST_BLOCK).contains(&length).then(|| ARENA.lock().take(length))?
    }

    /// Gives back all but the first `length` bytes.
    pub(super) fn truncate(&mut self, length: usize) {
        let end = |length: usize| self.address + length.next_multiple_of(GRAIN) as u64;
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
        // SAFETY: the bytes are mapped for good, and `Space` has given them to this block alone.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.length) }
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
