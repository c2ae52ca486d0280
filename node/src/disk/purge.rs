//! Takes what a purge selects out of the index, and hands its files to the worker.

use std::{hash::BuildHasher, io};

use enroute_object::Selector;
use foldhash::quality::FixedState;
use parking_lot::MutexGuard;
use tokio::sync::oneshot;

use super::{
    OriginVersion,
    journal::Purge,
    shared::{Shared, Swept},
};

/// After this many selectors and slots, the requests that store something get a turn at the lock.
const STEPS_PER_TURN: usize = 256;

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
    // Nothing selected comes in from here on: the caller's fence refuses what fills bring, and
    // `loading` the files of earlier runs that are still to be read.
    let purge = shared.change(|tier| {
        let purge = Purge { selectors, before: tier.next_id };
        tier.loading.iter_mut().for_each(|purged| purged.add(&purge));
        purge
    });
    // The files stay until the journal has the purge, so that a crash leaves all of them or none.
    let (mut files, mut removed, mut steps) = (Vec::new(), Vec::new(), 0);
    let mut tier = shared.tier.lock();
    for (at, selector) in purge.selectors.iter().enumerate() {
        loop {
            let slots = tier.index.selected(selector, STEPS_PER_TURN);
            let earlier = tier.index.doomed.len();
            for slot in &slots {
                tier.index.remove(slot);
                removed.push(Removed::new(at, &slot.object, slot.version, slot.variant));
            }
            files.extend(tier.index.doomed.drain(earlier..));
            steps += 1 + slots.len();
            if steps >= STEPS_PER_TURN {
                MutexGuard::bump(&mut tier);
                steps = 0;
            }
            if slots.len() < STEPS_PER_TURN {
                break;
            }
        }
    }
    drop(tier);
    let (durable, answer) = oneshot::channel();
    shared.change(|tier| tier.purges.push(Swept { purge, files, durable }));
    (removed, answer)
}
