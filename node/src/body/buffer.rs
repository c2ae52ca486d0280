//! Memory for one body, which grows as the body arrives.

use std::ops::{Deref, DerefMut};

use bytes::Bytes;
use memmap2::MmapMut;

use super::{
    arena::{self, Block, LARGEST_BLOCK},
    heap,
};

/// Smaller bodies go on the heap: in the arena, recording the gap that one leaves would cost more
/// than the gap holds.
pub(crate) const LEAST_BLOCK: usize = 256;

pub(crate) struct Buffer {
    room: Room,
    length: usize,
}

enum Room {
    Heap(Box<[u8]>),
    Arena(Block),
    /// Pages that have not been written to take no memory.
    Pages(MmapMut),
}

impl Buffer {
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        let room = match capacity {
            ..LEAST_BLOCK => None,
            LEAST_BLOCK..=LARGEST_BLOCK => Block::new(capacity).map(Room::Arena),
            _ => {
                arena::make_way_for(capacity);
                heap::release_freed_pages();
                MmapMut::map_anon(capacity).ok().map(Room::Pages)
            }
        };
        Self { room: room.unwrap_or_else(|| Room::Heap(vec![0; capacity].into())), length: 0 }
    }

    /// A copy of `bytes` with no room to spare.
    pub(crate) fn copy_of(bytes: &[u8]) -> Bytes {
        let mut buffer = Self::with_capacity(bytes.len());
        buffer.push(bytes, 0);
        buffer.freeze()
    }

    /// Appends `piece`. If that takes more room, it makes room for `capacity` bytes in all.
    pub(crate) fn push(&mut self, piece: &[u8], capacity: usize) {
        let end = self.length + piece.len();
        if end > self.room.len() {
            let mut larger = Self::with_capacity(capacity.max(end));
            larger.push(self, 0);
            *self = larger;
        }
        self.room[self.length..end].copy_from_slice(piece);
        self.length = end;
    }

    pub(crate) fn freeze(mut self) -> Bytes {
        match &mut self.room {
            Room::Heap(bytes) if bytes.len() == self.length => return std::mem::take(bytes).into(),
            _ if self.length < LEAST_BLOCK => return Bytes::copy_from_slice(&self),
            Room::Arena(block) => block.truncate(self.length),
            Room::Heap(_) | Room::Pages(_) => {}
        }
        Bytes::from_owner(self)
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.room[..self.length]
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl Deref for Room {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Arena(block) => block,
            Self::Pages(mapping) => mapping,
        }
    }
}

impl DerefMut for Room {
    fn deref_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Arena(block) => block,
            Self::Pages(mapping) => mapping,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_keeps_its_bytes_as_it_outgrows_the_heap_and_then_the_arena() {
        let whole: Vec<u8> = (0..=250).collect::<Vec<u8>>().repeat(LARGEST_BLOCK / 200);
        for length in [0, 100, LEAST_BLOCK, 100_000, whole.len()] {
            let mut buffer = Buffer::with_capacity(0);
            for piece in whole[..length].chunks(90) {
                buffer.push(piece, 2 * buffer.len());
            }
            assert!(buffer.freeze() == whole[..length], "{length}");
        }
    }
}
