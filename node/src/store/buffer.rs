//! Memory for one body.
//!
//! The allocator rounds large blocks up, and is slow to give back the gaps between them. A large
//! body therefore has pages of its own, which return to the system as soon as it is dropped.

use std::{ops::Deref, sync::LazyLock};

use bytes::Bytes;
use memmap2::MmapMut;

use crate::budget::{Budget, Share};

const LEAST_FOR_OWN_PAGES: usize = 128 << 10;
/// A quarter of the mappings that Linux allows by default. Further bodies go on the heap.
const MOST_MAPPINGS: u64 = 16_384;

static MAPPINGS: LazyLock<Budget> = LazyLock::new(Budget::default);

pub(crate) enum Buffer {
    Heap(Vec<u8>),
    /// Pages that have not been written to take no memory.
    Pages {
        mapping: MmapMut,
        length: usize,
        _counted: Share,
    },
}

impl Buffer {
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        let own_pages = || {
            let _counted = MAPPINGS.take(1, MOST_MAPPINGS)?;
            Some(Self::Pages { mapping: MmapMut::map_anon(capacity).ok()?, length: 0, _counted })
        };
        let own_pages = (capacity >= LEAST_FOR_OWN_PAGES).then(own_pages).flatten();
        own_pages.unwrap_or_else(|| Self::Heap(Vec::with_capacity(capacity)))
    }

    /// A copy of `bytes` with no room to spare.
    pub(crate) fn copy_of(bytes: &[u8]) -> Bytes {
        let mut buffer = Self::with_capacity(bytes.len());
        buffer.push(bytes, 0);
        buffer.freeze()
    }

    /// Appends `piece`. If that takes more room, it makes room for `capacity` bytes in all.
    pub(crate) fn push(&mut self, piece: &[u8], capacity: usize) {
        let end = self.len() + piece.len();
        match self {
            Self::Heap(bytes) if end <= bytes.capacity() => bytes.extend_from_slice(piece),
            Self::Pages { mapping, length, .. } if end <= mapping.len() => {
                mapping[*length..end].copy_from_slice(piece);
                *length = end;
            }
            _ => {
                let mut larger = Self::with_capacity(capacity.max(end));
                larger.push(self, 0);
                larger.push(piece, 0);
                *self = larger;
            }
        }
    }

    pub(crate) fn freeze(self) -> Bytes {
        match self {
            Self::Heap(bytes) if bytes.len() == bytes.capacity() => bytes.into(),
            // Shrinking in place would leave the allocator's block as large as it was.
            Self::Heap(bytes) => Bytes::copy_from_slice(&bytes),
            pages => Bytes::from_owner(pages),
        }
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Pages { mapping, length, .. } => &mapping[..*length],
        }
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_keeps_its_bytes_as_it_outgrows_the_heap_and_then_its_pages() {
        let whole: Vec<u8> = (0..5 * LEAST_FOR_OWN_PAGES).map(|n| (n % 251) as u8).collect();
        let mut buffer = Buffer::with_capacity(0);
        for piece in whole.chunks(10_000) {
            buffer.push(piece, 2 * buffer.len());
        }
        assert!(matches!(buffer, Buffer::Pages { .. }));
        assert!(buffer.freeze() == whole);
    }
}
