//! Takes what a purge selects out of the index, and hands its files to the worker.

use std::{io, sync::Arc};

use enroute_proto::selector::Kind as Selector;
use tokio::sync::oneshot;

use super::{
    index::Objects,
    journal::Purge,
    shared::{Shared, Swept},
    slot::Slot,
};

/// Slots that leave under one hold of the lock, which requests wait for when they store.
const BATCH: usize = 512;

/// Nothing selected can be found once this returns. The answer comes when that is durable.
pub(super) fn sweep(
    shared: &Shared,
    selectors: Vec<Selector>,
) -> oneshot::Receiver<io::Result<()>> {
    let _alone = shared.sweeping.lock();
    // From here on, the caller's fence keeps out new entries and `loading` those of earlier runs.
    let purge = shared.change(|books| {
        let purge = Purge { selectors, before: books.next_id };
        books.loading.iter_mut().for_each(|purged| purged.add(&purge));
        purge
    });
    // The files stay until the journal has the purge, so that a crash leaves all of them or none.
    let mut files = Vec::new();
    for slots in select(&shared.objects, &purge.selectors).chunks(BATCH) {
        let index = &mut shared.books.lock().index;
        let earlier = index.doomed.len();
        slots.iter().for_each(|slot| index.remove(slot));
        files.extend(index.doomed.drain(earlier..));
    }
    let (durable, answer) = oneshot::channel();
    shared.change(|books| books.purges.push(Swept { purge, files, durable }));
    answer
}

fn select(objects: &Objects, selectors: &[Selector]) -> Vec<Arc<Slot>> {
    let (mut slots, mut wide) = (Vec::new(), Vec::new());
    for selector in selectors {
        match selector {
            Selector::Object(name) => {
                slots.extend(objects.get(name.as_str()).into_iter().flat_map(|held| held.clone()));
            }
            _ => wide.push(selector),
        }
    }
    if !wide.is_empty() {
        let selected =
            |slot: &&Arc<Slot>| wide.iter().any(|selector| slot.is_selected_by(selector));
        objects.iter().for_each(|held| slots.extend(held.iter().filter(selected).cloned()));
    }
    slots
}
