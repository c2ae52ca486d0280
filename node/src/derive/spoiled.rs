//! Images that could not be transcoded, remembered briefly so that they are not decoded again for
//! every request.

use std::{
    hash::BuildHasher,
    time::{Duration, Instant},
};

use enroute_object::Key;
use foldhash::fast::RandomState;
use parking_lot::Mutex;

use crate::{
    caching::{Stored, Time},
    failure::Failure,
    request::Want,
    settings::VersionId,
    store::{Fence, Fences},
};

const REMEMBERED_FOR: Duration = Duration::from_secs(10);
/// A new entry takes the place of whichever has the same hash.
const SLOTS: usize = 256;

pub(super) struct Spoiled {
    slots: Box<[Mutex<Option<Entry>>]>,
    hasher: RandomState,
}

struct Entry {
    key: Key,
    version: VersionId,
    /// The source's, which says for whom and for how long the failure holds.
    head: Stored,
    begun: Fence,
    failed: Instant,
    failure: Failure,
}

impl Default for Spoiled {
    fn default() -> Self {
        Self { slots: (0..SLOTS).map(|_| Mutex::new(None)).collect(), hasher: Default::default() }
    }
}

impl Spoiled {
    pub(super) fn note(&self, want: &Want, head: Stored, begun: Fence, failure: Failure) {
        let (key, version) = (want.key.clone(), want.version().id);
        let entry = Entry { key, version, head, begun, failed: Instant::now(), failure };
        *self.slot(want).lock() = Some(entry);
    }

    pub(super) fn check(&self, want: &Want, fences: &Fences) -> Result<(), Failure> {
        let slot = self.slot(want).lock();
        let applies = |entry: &&Entry| {
            entry.key == want.key
                && entry.version == want.version().id
                && entry.failed.elapsed() < REMEMBERED_FOR
                && want.can_use(&entry.head, Time::now())
                && !fences.overtook(entry.begun, want.key.borrowed(), &entry.head)
        };
        slot.as_ref().filter(applies).map_or(Ok(()), |entry| Err(entry.failure.clone()))
    }

    fn slot(&self, want: &Want) -> &Mutex<Option<Entry>> {
        &self.slots[self.hasher.hash_one((&want.key, want.version().id)) as usize % SLOTS]
    }
}
