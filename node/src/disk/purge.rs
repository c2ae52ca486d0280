//! Takes what a purge selects out of the index, and hands its files to the worker.

use std::{hash::BuildHasher, io, sync::Arc};

use enroute_object::Selector;
use foldhash::quality::FixedState;
use tokio::sync::oneshot;

use super::{
    OriginVersion,
    index::Objects,
    journal::Purge,
    shared::{Shared, Swept},
    slot::Slot,
};

/// Slots that leave under one hold of the lock, which requests wait for when they store.
const BATCH: usize = 512;

/// A copy that a purge has removed from one tier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Removed {
    /// A hash, which is the same for the same copy in the other tier.
    copy: u64,
    /// The position of the selector in its batch.
    selector: usize,
}

impl Removed {
    pub(crate) fn new(selector: usize, name: &str, version: OriginVersion, variant: u64) -> Self {
        Self { copy: FixedState::default().hash_one((name, version, variant)), selector }
    }

    /// How many copies each of so many `selectors` removed. A copy counts once, for the first.
    pub(crate) fn count(mut removed: Vec<Self>, selectors: usize) -> Vec<u64> {
        removed.sort_unstable();
        removed.dedup_by_key(|removed| removed.copy);
        let mut counts = vec![0; selectors];
        removed.iter().for_each(|removed| counts[removed.selector] += 1);
        counts
    }
}

/// Nothing selected can be found once this returns. The answer comes when that is durable.
pub(super) fn sweep(
    shared: &Shared,
    selectors: Vec<Selector>,
) -> (Vec<Removed>, oneshot::Receiver<io::Result<()>>) {
    let _alone = shared.sweeping.lock();
    // From here on, the caller's fence keeps out new entries and `loading` those of earlier runs.
    let purge = shared.change(|tier| {
        let purge = Purge { selectors, before: tier.next_id };
        tier.loading.iter_mut().for_each(|purged| purged.add(&purge));
        purge
    });
    // The files stay until the journal has the purge, so that a crash leaves all of them or none.
    let mut files = Vec::new();
    let (selected, removed): (Vec<_>, _) =
        select(&shared.objects, &purge.selectors).into_iter().unzip();
    for slots in selected.chunks(BATCH) {
        let index = &mut shared.tier.lock().index;
        let earlier = index.doomed.len();
        slots.iter().for_each(|slot| index.remove(slot));
        files.extend(index.doomed.drain(earlier..));
    }
    let (durable, answer) = oneshot::channel();
    shared.change(|tier| tier.purges.push(Swept { purge, files, durable }));
    (removed, answer)
}

fn select(objects: &Objects, selectors: &[Selector]) -> Vec<(Arc<Slot>, Removed)> {
    let selected = |slot: &Arc<Slot>| {
        let at = selectors.iter().position(|selector| slot.is_selected_by(selector))?;
        Some((Arc::clone(slot), Removed::new(at, &slot.object, slot.version, slot.variant)))
    };
    objects.iter().flat_map(|held| Vec::from_iter(held.iter().filter_map(selected))).collect()
}
