//! Counts the large bodies that take memory but are in no store.
//!
//! A client that reads slowly keeps its body alive long after the store has let go of it. Whatever
//! would take more memory for a large body looks at this count first.

use std::sync::LazyLock;

use bytes::Bytes;

use crate::budget::{Budget, Share};

/// Up to this size a body is not counted: a connection's buffers may take as much.
pub(crate) const SMALL_BODY: u64 = 1 << 20;
/// Moving a body keeps it in memory twice for a while. That may bring the unstored bytes up to
/// this, or to the body's own size if it is larger.
const ROOM_FOR_DOUBLES: u64 = 16 << 20;

static IN_MEMORY: LazyLock<Budget> = LazyLock::new(Budget::default);
static IN_STORES: LazyLock<Budget> = LazyLock::new(Budget::default);

struct Counted {
    bytes: Bytes,
    _share: Share,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(crate) fn bytes() -> u64 {
    IN_MEMORY.used().saturating_sub(IN_STORES.used())
}

/// Counts a body of this length as stored, for as long as the result lives.
pub(crate) fn stored(length: usize) -> Option<Share> {
    is_large(length).then(|| IN_STORES.take(length as u64, u64::MAX))?
}

/// The same bytes, counted until the last slice of them is dropped.
pub(super) fn counted(bytes: Bytes) -> Bytes {
    match is_large(bytes.len()).then(|| IN_MEMORY.take(bytes.len() as u64, u64::MAX)).flatten() {
        Some(_share) => Bytes::from_owner(Counted { bytes, _share }),
        None => bytes,
    }
}

/// Reserves room for a second copy of a stored body, whose readers will keep the first alive. Hold
/// it while copying. `None` if too much is unstored already.
pub(super) fn room_for_double(length: usize) -> Option<Share> {
    if !is_large(length) {
        return Some(IN_MEMORY.share());
    }
    IN_MEMORY.take(length as u64, IN_STORES.used() + ROOM_FOR_DOUBLES.max(length as u64))
}

fn is_large(length: usize) -> bool {
    length as u64 > SMALL_BODY
}
