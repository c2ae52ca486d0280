//! Which versions of an object a node holds, and how good each is.

use std::collections::hash_map::Entry;

use enroute_placement::model::OLDEST_SOURCE;
use enroute_placement::policy::CopyId;
use foldhash::HashMap;
use smallvec::SmallVec;

/// How many lossy steps lie between a copy and the origin's bytes, counted up to `BEYOND`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Steps(u8);

impl Steps {
    pub(super) const NONE: Self = Self(0);
    /// The most that a source may have.
    pub(super) const SOURCE: Self = Self(OLDEST_SOURCE);
    pub(super) const BEYOND: Self = Self(OLDEST_SOURCE + 1);

    pub(super) fn next(self) -> Self {
        Self(self.0 + 1).min(Self::BEYOND)
    }
}

/// One copy, with its [`Grade`](super::Item::Grade).
#[derive(Clone, Copy)]
pub(crate) struct Held<G> {
    pub(super) version: usize,
    pub(super) grade: G,
    pub(super) is_pinned: bool,
}

impl<G> Held<G> {
    pub(super) fn new(version: usize, grade: G) -> Self {
        Self { version, grade, is_pinned: false }
    }
}

/// One node's copies, by object and then by version.
pub(super) struct Holdings<G>(HashMap<u64, SmallVec<[Held<G>; 2]>>);

impl<G> Holdings<G> {
    pub(super) fn new() -> Self {
        Self(HashMap::default())
    }

    pub(super) fn of(&self, object: u64) -> &[Held<G>] {
        self.0.get(&object).map_or(&[], |held| held)
    }

    pub(super) fn get(&self, copy: CopyId) -> Option<&Held<G>> {
        self.of(copy.object).iter().find(|held| held.version == copy.version)
    }

    pub(super) fn add(&mut self, object: u64, copy: Held<G>) {
        let held = self.0.entry(object).or_default();
        match held.binary_search_by_key(&copy.version, |held| held.version) {
            Ok(at) => held[at] = copy,
            Err(at) => held.insert(at, copy),
        }
    }

    pub(super) fn unpin(&mut self, copy: CopyId) {
        for held in self.0.get_mut(&copy.object).into_iter().flatten() {
            held.is_pinned &= held.version != copy.version;
        }
    }

    pub(super) fn remove(&mut self, copy: CopyId) {
        if let Entry::Occupied(mut entry) = self.0.entry(copy.object) {
            entry.get_mut().retain(|held| held.version != copy.version);
            if entry.get().is_empty() {
                entry.remove();
            }
        }
    }
}
