//! Which versions of an object a node holds, and how good each is.

use enroute_placement::model::{OLDEST_SOURCE, VersionSet};

/// How many lossy steps lie between a copy and the origin's bytes, counted up to `BEYOND`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Steps(u8);

impl Steps {
    pub(super) const NONE: Self = Self(0);
    /// The most that a source may have.
    pub(super) const SOURCE: Self = Self(OLDEST_SOURCE);
    pub(super) const BEYOND: Self = Self(OLDEST_SOURCE + 1);

    pub(super) fn next(self) -> Self {
        Self(self.0 + 1).min(Self::BEYOND)
    }
}

/// One object's copies at one node.
#[derive(Clone, Copy, Default)]
pub(super) struct Held {
    pub(super) versions: VersionSet,
    pub(super) pinned: VersionSet,
    /// Two bits for each version.
    steps: u64,
}

impl Held {
    pub(super) fn steps(self, version: usize) -> Steps {
        Steps((self.steps >> (2 * version) & 3) as u8)
    }

    pub(super) fn add(&mut self, version: usize, steps: Steps) {
        self.versions = self.versions.with(version);
        self.steps = self.steps & !(3 << (2 * version)) | u64::from(steps.0) << (2 * version);
    }
}
