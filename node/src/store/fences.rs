//! Keeps out what was fetched, derived or read before a purge.
//!
//! Work takes a [`Fence`] before it looks at anything, and is checked against it before its result
//! is stored or shared. A purge counts from its start and until every fence taken before its end:
//!
//! 1. a purge starts to sweep the store;
//! 2. a fill takes its fence and derives from a copy that the sweep has not reached yet;
//! 3. the sweep ends;
//! 4. the fill commits, and must be refused although it began after the purge did.

use std::{
    collections::VecDeque,
    hash::BuildHasher,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
};

use enroute_proto::selector::Kind as Selector;
use foldhash::fast::RandomState;
use parking_lot::RwLock;

/// Objects share these slots by hash. A clash costs one fill that is served but not stored.
const OBJECT_SLOTS: usize = 1 << 14;
/// Purges by prefix, tag or all that are kept. Work that is older than all of them is refused.
const WIDE_PURGES: usize = 1024;

/// How many purges had ended when some work began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Fence(u64);

pub(crate) struct Fences {
    ended: AtomicU64,
    log: RwLock<Log>,
    hasher: RandomState,
}

struct Log {
    under_way: Vec<Arc<[Selector]>>,
    /// The last purge of any object in each slot. Every POST makes one, so they get no list.
    objects: Box<[u64]>,
    wide: VecDeque<(u64, Selector)>,
    forgotten: u64,
}

/// A purge under way, until this is dropped.
pub(super) struct Purge<'a> {
    fences: &'a Fences,
    selectors: Arc<[Selector]>,
}

/// Whether `selector` covers a copy of `object` whose tags are known to `has_tag`.
pub(super) fn selects(selector: &Selector, object: &str, has_tag: impl Fn(&str) -> bool) -> bool {
    match selector {
        Selector::Object(name) => object == name,
        Selector::Prefix(prefix) => object.starts_with(prefix),
        Selector::Tag(tag) => has_tag(tag),
        Selector::All(_) | Selector::Path(_) | Selector::Exact(_) => true,
    }
}

impl Fences {
    pub(super) fn new() -> Self {
        let objects = vec![0; OBJECT_SLOTS].into();
        let log = Log { under_way: Vec::new(), objects, wide: VecDeque::new(), forgotten: 0 };
        Self { ended: AtomicU64::new(0), log: RwLock::new(log), hasher: RandomState::default() }
    }

    pub(crate) fn now(&self) -> Fence {
        Fence(self.ended.load(SeqCst))
    }

    pub(crate) fn purges(&self) -> u64 {
        self.now().0
    }

    pub(super) fn begin(&self, selectors: Arc<[Selector]>) -> Purge<'_> {
        self.log.write().under_way.push(Arc::clone(&selectors));
        Purge { fences: self, selectors }
    }

    /// Whether a purge has overtaken work on `object` that began at `begun`.
    pub(crate) fn overtook(
        &self,
        begun: Fence,
        object: &str,
        has_tag: impl Fn(&str) -> bool,
    ) -> bool {
        let log = self.log.read();
        let since = log.wide.iter().rev().take_while(|(ended, _)| *ended > begun.0);
        let under_way = log.under_way.iter().flat_map(|selectors| selectors.iter());
        let mut selectors = since.map(|(_, selector)| selector).chain(under_way);
        log.forgotten > begun.0
            || (self.now() > begun && log.objects[self.slot(object)] > begun.0)
            || selectors.any(|selector| selects(selector, object, &has_tag))
    }

    fn slot(&self, object: &str) -> usize {
        self.hasher.hash_one(object) as usize % OBJECT_SLOTS
    }
}

impl Drop for Purge<'_> {
    fn drop(&mut self) {
        let mut log = self.fences.log.write();
        let ended = self.fences.ended.fetch_add(1, SeqCst) + 1;
        for selector in self.selectors.iter() {
            match selector {
                Selector::Object(object) => log.objects[self.fences.slot(object)] = ended,
                wide => log.wide.push_back((ended, wide.clone())),
            }
            if log.wide.len() > WIDE_PURGES {
                log.forgotten = log.wide.pop_front().map_or(ended, |(oldest, _)| oldest);
            }
        }
        log.under_way.retain(|other| !Arc::ptr_eq(other, &self.selectors));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn overtook(fences: &Fences, begun: Fence) -> bool {
        fences.overtook(begun, "/a/b.jpg", |tag| tag == "shoes")
    }

    #[test]
    fn a_purge_overtakes_what_began_before_its_end() {
        for selector in [
            Selector::Object("/a/b.jpg".into()),
            Selector::Prefix("/a/".into()),
            Selector::Tag("shoes".into()),
            Selector::All(true),
        ] {
            let fences = Fences::new();
            let before = fences.now();
            let purge = fences.begin([selector].into());
            let during = fences.now();
            assert!(overtook(&fences, before) && overtook(&fences, during));
            drop(purge);
            assert!(overtook(&fences, before) && overtook(&fences, during));
            assert!(!overtook(&fences, fences.now()));
        }
    }

    #[test]
    fn other_purges_overtake_nothing_until_the_log_runs_out() {
        let fences = Fences::new();
        let begun = fences.now();
        for _ in 0..WIDE_PURGES / 2 {
            fences.begin([Selector::Prefix("/b/".into()), Selector::Tag("hats".into())].into());
        }
        assert!(!overtook(&fences, begun));
        fences.begin([Selector::Tag("hats".into())].into());
        assert!(overtook(&fences, begun));
    }
}
