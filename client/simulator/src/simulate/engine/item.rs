//! An object as simulated nodes see it: its versions' sizes, and what can be made from what.

use std::time::Duration;

use enroute_placement::model::{Node, Object, Transcode, VersionSet};
use enroute_placement::policy::{Kin, Ladder};

use super::held::{Held, Steps};

pub(crate) trait Item: Clone {
    /// What a copy is good for, beyond what its version says.
    type Grade: Copy;

    fn id(&self) -> u64;

    fn has(&self, version: usize) -> bool;

    fn size(&self, version: usize) -> u64;

    /// The smallest version at the origin from which `version` can be had.
    fn origin_source(&self, version: usize) -> usize;

    /// See [`Object::link_cost`].
    fn link_cost(&self, node: &Node, version: usize) -> f64;

    /// Of a copy that the origin sent.
    fn grade_at_origin(&self, version: usize) -> Self::Grade;

    /// Of `version` made from a copy of that grade, to be a source or not.
    fn grade_after(&self, source: &Self::Grade, version: usize, as_source: bool) -> Self::Grade;

    /// Of a copy that came down an update tree.
    fn grade_of_update(&self, version: usize) -> Self::Grade;

    fn steps(grade: &Self::Grade) -> Steps;

    /// A copy with what the others `held` beside it have found in the original.
    #[inline]
    fn with_findings(copy: Held<Self::Grade>, _held: &[Held<Self::Grade>]) -> Held<Self::Grade> {
        copy
    }

    /// The time to make `version` from a copy; infinite if that cannot be done.
    fn derive_ms(&self, source: &Held<Self::Grade>, version: usize) -> f64;

    /// Whether an assigned copy must be good enough to derive from.
    fn is_a_source(&self, version: usize) -> bool;

    /// Where a node keeps its mean of what fetching `version` costs.
    fn cost_class(&self, version: usize) -> usize;

    /// Has `ask` put a new `copy` to a policy, with what that needs to know of deriving.
    fn relate<R>(
        &self,
        copy: &Held<Self::Grade>,
        held: &[Held<Self::Grade>],
        ask: impl FnOnce(&Transcode, Kin<'_>) -> R,
    ) -> R;

    /// The version to derive `version` from in place of `source`; see [`Ladder::due`].
    #[inline]
    fn rung_due(
        &self,
        _: &mut Ladder,
        _source: &Self::Grade,
        _version: usize,
        _now: Duration,
    ) -> Option<usize> {
        None
    }

    /// See [`Ladder::settle`].
    fn settle_rung(&self, _: &mut Ladder, _rung: usize, _is_held: bool, _now: Duration) {}

    /// `None` unless the versions are those of one short list.
    fn listed(&self) -> Option<&Object>;
}

impl Item for Object {
    type Grade = Steps;

    #[inline]
    fn id(&self) -> u64 {
        self.id
    }

    fn has(&self, version: usize) -> bool {
        version < self.sizes.len()
    }

    #[inline]
    fn size(&self, version: usize) -> u64 {
        self.sizes[version]
    }

    #[inline]
    fn origin_source(&self, version: usize) -> usize {
        if self.at_origin.contains(version) {
            return version;
        }
        if self.at_origin == VersionSet::ORIGINAL {
            return 0;
        }
        let served = self.at_origin & VersionSet::first(self.sizes.len());
        let sources = served.iter().filter(|&from| self.transcode.cost(from, version).is_finite());
        sources.min_by_key(|&from| self.sizes[from]).unwrap_or(0)
    }

    #[inline]
    fn link_cost(&self, node: &Node, version: usize) -> f64 {
        Object::link_cost(self, node, version)
    }

    #[inline]
    fn grade_at_origin(&self, _: usize) -> Steps {
        Steps::NONE
    }

    #[inline]
    fn grade_after(&self, source: &Steps, _: usize, _: bool) -> Steps {
        source.next()
    }

    fn grade_of_update(&self, version: usize) -> Steps {
        if self.at_origin.contains(version) { Steps::NONE } else { Steps::SOURCE }
    }

    #[inline]
    fn steps(grade: &Steps) -> Steps {
        *grade
    }

    #[inline]
    fn derive_ms(&self, source: &Held<Steps>, version: usize) -> f64 {
        self.transcode.cost(source.version, version)
    }

    fn is_a_source(&self, version: usize) -> bool {
        let yields = |other| other != version && self.transcode.cost(version, other).is_finite();
        (0..self.sizes.len()).any(yields)
    }

    #[inline]
    fn cost_class(&self, version: usize) -> usize {
        version
    }

    #[inline]
    fn relate<R>(
        &self,
        _: &Held<Steps>,
        _: &[Held<Steps>],
        ask: impl FnOnce(&Transcode, Kin<'_>) -> R,
    ) -> R {
        ask(&self.transcode, Kin::default())
    }

    fn listed(&self) -> Option<&Object> {
        Some(self)
    }
}
