//! Makes room ahead for bodies that are still arriving, when they take nearly all that they may.
//!
//! They will evict that much once they are whole. Waiting until then would put the whole of their
//! room on top of a full cache.

use super::{Store, books::Books};

/// The last of their room comes out of the capacity, up to this fraction of it. No more than that
/// is lost if the policy then refuses them.
const LENT_SHARE: u64 = 16;

fn lent_bytes(arriving: u64, room: u64, capacity: u64) -> u64 {
    let most = capacity / LENT_SHARE;
    arriving.saturating_sub(room.saturating_sub(most)).min(most)
}

impl Store {
    pub(super) fn lent_bytes(&self, books: &Books) -> u64 {
        let room = self.settings.load().limits.filling_bytes;
        lent_bytes(self.arriving.used(), room, books.capacity)
    }

    /// Evicts for what [`Self::arriving`] has grown by, if need be.
    pub(crate) fn lend(&self) {
        let books = self.books.lock();
        let lent = self.lent_bytes(&books);
        if lent > 0 {
            self.tidy_for(books, lent);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_of_the_room_is_lent_and_no_more_than_a_sixteenth_of_the_capacity() {
        assert_eq!([0, 48, 60, 64, 80].map(|bytes| lent_bytes(bytes, 64, 256)), [0, 0, 12, 16, 16]);
        assert_eq!([32, 62, 64].map(|bytes| lent_bytes(bytes, 64, 16)), [0, 0, 1]);
    }
}
