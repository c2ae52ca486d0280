//! A value in the arena, followed by the bytes that it refers to.

use std::{mem::ManuallyDrop, ops::Deref, ptr::NonNull};

use bytes::Bytes;

use super::{Block, GRAIN};

/// Owns a block of [`Self::ROOM`] bytes.
pub(crate) struct Boxed<T>(NonNull<T>);

// SAFETY: it owns its value, as a `Box` does.
unsafe impl<T: Send> Send for Boxed<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Boxed<T> {}

impl<T> Boxed<T> {
    const ROOM: usize = size_of::<T>().next_multiple_of(GRAIN);

    /// Boxes what `make` makes of copies of `parts`, which may outlive it. `None` as for a [`Block`].
    pub(crate) fn new<const N: usize>(
        parts: [&[u8]; N],
        make: impl FnOnce([Bytes; N]) -> T,
    ) -> Option<Self> {
        const { assert!(align_of::<T>() <= GRAIN) };
        let mut block =
            Block::new(Self::ROOM + parts.iter().map(|part| part.len()).sum::<usize>())?;
        let (mut tail, mut filled) = (block.split_off(Self::ROOM), 0);
        for part in parts {
            tail[filled..][..part.len()].copy_from_slice(part);
            filled += part.len();
        }
        let mut tail = Bytes::from_owner(tail);
        let value = make(parts.map(|part| tail.split_to(part.len())));
        let start = ManuallyDrop::new(block).start.cast();
        // SAFETY: the block has room for it, and starts at a multiple of `GRAIN`.
        unsafe { start.write(value) };
        Some(Self(start))
    }

    /// As [`next_to_move`](super::next_to_move) would name it.
    pub(crate) fn start(&self) -> usize {
        self.0.addr().get()
    }

    /// Drops the value, and returns the block that it lay in.
    ///
    /// # Safety
    /// `self` is neither used nor dropped afterwards.
    unsafe fn vacate(&mut self) -> Block {
        let start = self.0.cast::<u8>();
        // SAFETY: `new` wrote a value at the start of `ROOM` bytes that `self` owns.
        unsafe {
            self.0.drop_in_place();
            // The value's padding is uninitialised, which no byte of a block may be.
            start.write_bytes(0, Self::ROOM);
        }
        Block { start, length: Self::ROOM }
    }
}

impl<T> Deref for Boxed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: `new` wrote a value there, and only `drop` ends it.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Boxed<T> {
    fn drop(&mut self) {
        // SAFETY: this is the last use of `self`.
        drop(unsafe { self.vacate() });
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn nothing_of_a_value_or_its_padding_is_left_for_the_next_block() {
        let mut boxed = ManuallyDrop::new(Boxed::new([], |[]| (u8::MAX, [u64::MAX; 2])).unwrap());
        // SAFETY: `boxed` is not used again, and is never dropped.
        let block = unsafe { boxed.vacate() };
        assert_eq!(*block, [0; 32]);
    }

    #[test]
    fn the_value_is_dropped_once_and_its_parts_outlive_it() {
        let witness = Arc::new(());
        let boxed = |parts| Boxed::new(parts, |parts| (parts, Arc::clone(&witness))).unwrap();
        let first = boxed([b"name", b"", &[7; 1000]]);
        let parts = (*first).0.clone();
        drop(first);
        assert_eq!(Arc::strong_count(&witness), 1);
        let second = boxed([b"other", b"x", &[8; 1000]]);
        assert_eq!(parts, [b"name".as_slice(), b"", &[7; 1000]]);
        assert_eq!((*second).0, [b"other".as_slice(), b"x", &[8; 1000]]);
    }
}
