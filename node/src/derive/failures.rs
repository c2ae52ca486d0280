//! Images that could not be transcoded, remembered briefly so that they are not decoded again for
//! every request.

use std::{
    hash::BuildHasher,
    time::{Duration, Instant},
};

use enroute_object::Key;
use foldhash::fast::RandomState;
use parking_lot::Mutex;

use super::Derivation;
use crate::{
    caching::Stored,
    failure::Failure,
    settings::VersionId,
    store::{Fence, Fences},
};

const REMEMBERED_FOR: Duration = Duration::from_secs(10);
/// A new entry takes the place of whichever has the same hash.
const SLOTS: usize = 256;

pub(super) struct RecentFailures {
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

impl Default for RecentFailures {
    fn default() -> Self {
        Self { slots: (0..SLOTS).map(|_| Mutex::new(None)).collect(), hasher: Default::default() }
    }
}

impl RecentFailures {
    pub(super) fn note(
        &self,
        wanted: Derivation<'_>,
        head: Stored,
        begun: Fence,
        failure: Failure,
    ) {
        let (key, version) = (wanted.key.clone(), wanted.version.id);
        let entry = Entry { key, version, head, begun, failed: Instant::now(), failure };
        *self.slot(wanted).lock() = Some(entry);
    }

    pub(super) fn check(&self, wanted: Derivation<'_>, fences: &Fences) -> Result<(), Failure> {
        let slot = self.slot(wanted).lock();
        let applies = |entry: &&Entry| {
            entry.key == *wanted.key
                && entry.version == wanted.version.id
                && entry.failed.elapsed() < REMEMBERED_FOR
                && (wanted.can_use)(&entry.head)
                && !fences.overtook(entry.begun, wanted.key.borrowed(), &entry.head)
        };
        slot.as_ref().filter(applies).map_or(Ok(()), |entry| Err(entry.failure.clone()))
    }

    fn slot(&self, wanted: Derivation<'_>) -> &Mutex<Option<Entry>> {
        &self.slots[self.hasher.hash_one((wanted.key, wanted.version.id)) as usize % SLOTS]
    }
}
