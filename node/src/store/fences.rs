//! Keeps out what was fetched, derived or read before a purge.
//!
//! Work takes a [`Fence`] before it looks at anything, and is checked against it before its result
//! is stored or shared. A purge overtakes all work on what it selects whose fence was taken before
//! the purge ended, even if that was after the purge began:
//!
//! 1. a purge starts to sweep the store;
//! 2. a fill takes its fence and derives from a copy that the sweep has not reached yet;
//! 3. the sweep ends;
//! 4. the fill commits, and must be refused although it began after the purge did.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use enroute_object::{KeyRef, Selector};
use parking_lot::RwLock;

use crate::{
    caching::Stored,
    selection::{SelectorMap, Tags},
};

/// Two generations of past purges are kept, each of about 100,000 names and tags, or 20,000
/// prefixes. Work that is older than both counts as overtaken.
const GENERATION_BYTES: usize = 2 << 20;

/// How many purges had ended when some work began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Fence(u64);

#[derive(Default)]
pub(crate) struct Fences {
    /// Changes only under the write lock of `log`.
    ended: AtomicU64,
    log: RwLock<Log>,
}

#[derive(Default)]
struct Log {
    /// How many running purges have each selector.
    under_way: SelectorMap<usize>,
    recent: Generation,
    earlier: Generation,
    /// The end of the last purge that is in neither generation.
    forgotten: Fence,
}

#[derive(Default)]
struct Generation {
    /// For each selector, the first fence that was taken after its last purge.
    ends: SelectorMap<Fence>,
    last_end: Fence,
}

/// A purge counts as running until this is dropped.
pub(super) struct UnderWay<'a> {
    fences: &'a Fences,
    selectors: &'a [Selector],
}

impl Fences {
    pub(crate) fn now(&self) -> Fence {
        Fence(self.ended.load(SeqCst))
    }

    /// How many purges have ended. A batch of selectors is one.
    pub(crate) fn purges(&self) -> u64 {
        self.now().0
    }

    pub(super) fn begin<'a>(&'a self, selectors: &'a [Selector]) -> UnderWay<'a> {
        let under_way = &mut self.log.write().under_way;
        selectors.iter().for_each(|selector| under_way.update(selector, |count| *count += 1));
        UnderWay { fences: self, selectors }
    }

    /// Whether a purge has overtaken the work that began at `begun` and brought `head`.
    pub(crate) fn overtook(&self, begun: Fence, key: KeyRef<'_>, head: &Stored) -> bool {
        self.log.read().covers(begun, key.name(), Tags::Of(head))
    }

    /// The same for work that has brought no head: any purge of a tag may have covered it.
    pub(crate) fn may_have_overtaken(&self, begun: Fence, key: KeyRef<'_>) -> bool {
        self.log.read().covers(begun, key.name(), Tags::Unknown)
    }

    /// Whether a purge has overtaken it, whatever its tags turn out to be.
    pub(crate) fn overtook_by_name(&self, begun: Fence, key: KeyRef<'_>) -> bool {
        self.log.read().covers(begun, key.name(), Tags::Ignored)
    }
}

impl Log {
    fn covers(&self, begun: Fence, name: &str, tags: Tags<'_>) -> bool {
        let ended_since = |past: &Generation| {
            past.last_end > begun && past.ends.covers(name, tags, |&end| end > begun)
        };
        self.forgotten > begun
            || ended_since(&self.recent)
            || ended_since(&self.earlier)
            || self.under_way.covers(name, tags, |&count| count > 0)
    }

    fn end(&mut self, selectors: &[Selector], end: Fence) {
        for selector in selectors {
            self.under_way.update(selector, |count| *count -= 1);
            if self.recent.ends.bytes() >= GENERATION_BYTES {
                self.forgotten = self.earlier.last_end;
                self.earlier = std::mem::take(&mut self.recent);
            }
            self.recent.ends.update(selector, |last| *last = end);
            self.recent.last_end = end;
        }
        if self.under_way.is_empty() {
            // Frees the table that a large batch has grown.
            self.under_way = SelectorMap::default();
        }
    }
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        let mut log = self.fences.log.write();
        log.end(self.selectors, Fence(self.fences.ended.fetch_add(1, SeqCst) + 1));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::tests::{key, tagged};

    const NAME: &str = "/a/b%40.jpg?v=1";

    fn overtook(fences: &Fences, begun: Fence) -> bool {
        fences.overtook(begun, key(NAME), &tagged("shoes").head)
    }

    #[test]
    fn a_purge_overtakes_what_began_before_its_end() {
        for selector in [
            Selector::Literal(NAME.into()),
            Selector::exact("/a/b@.jpg?v=%31"),
            Selector::path("/a/b@.jpg"),
            Selector::prefix("/%61/b@"),
            Selector::Tag("shoes".into()),
            Selector::All,
        ] {
            let (fences, selectors) = (Fences::default(), [selector]);
            let before = fences.now();
            let (first, second) = (fences.begin(&selectors), fences.begin(&selectors));
            assert!(overtook(&fences, before));
            drop(first);
            let during = fences.now();
            assert!(overtook(&fences, during));
            drop(second);
            assert!(overtook(&fences, before) && overtook(&fences, during));
            assert!(!overtook(&fences, fences.now()));
        }
    }

    #[test]
    fn without_a_head_any_purge_of_a_tag_may_have_overtaken() {
        let fences = Fences::default();
        let begun = fences.now();
        fences.begin(&[Selector::prefix("/b"), Selector::Literal("/a/b@.jpg?v=1".into())]);
        assert!(!fences.may_have_overtaken(begun, key(NAME)));
        assert!(fences.may_have_overtaken(begun, key("/b")));
        let hats = [Selector::Tag("hats".into())];
        let purge = fences.begin(&hats);
        assert!(fences.may_have_overtaken(begun, key(NAME)));
        drop(purge);
        assert!(fences.may_have_overtaken(begun, key(NAME)) && !overtook(&fences, begun));
        assert!(!fences.may_have_overtaken(fences.now(), key(NAME)));
    }

    #[test]
    fn thousands_of_other_purges_overtake_nothing() {
        let fences = Fences::default();
        let begun = fences.now();
        for n in 0..20_000 {
            let other = format!("/a/b{n}");
            fences.begin(&[Selector::prefix(&other), Selector::path(&other), Selector::Tag(other)]);
        }
        assert!(!overtook(&fences, begun));
    }

    #[test]
    fn a_purge_still_overtakes_when_the_log_has_no_room_for_it() {
        let fences = Fences::default();
        let begun = fences.now();
        fences.begin(&[Selector::Tag("shoes".into())]);
        let padding = "x".repeat(10_000);
        for n in 0..1000 {
            let recently = fences.now();
            fences.begin(&[Selector::prefix(&format!("/{n}/{padding}"))]);
            assert!(overtook(&fences, begun) && !overtook(&fences, recently));
        }
        let log = fences.log.read();
        assert!(log.recent.ends.bytes() + log.earlier.ends.bytes() < 5 << 20);
    }
}
