//! Replacement policies for a node's opportunistic space, and the choice of a request's source.
//!
//! The node's store and the simulator both drive a [`Policy`]; neither decides anything itself.

mod copies;
mod exchange;
mod family;
mod gdsf;
mod history;
mod kin;
mod ladder;
mod ledger;
mod listed;
mod lru;
mod mpr;
mod profit;
mod queue;
mod returns;
mod s3fifo;
mod source;
mod table;
#[cfg(test)]
mod tests;

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

pub use kin::Kin;
pub use ladder::Ladder;
pub use source::{MeasuredCost, Source, choose_among, choose_source, shortest_paths};

use crate::model::{Transcode, VersionSet};
use exchange::{Exchange, Rule};
use family::Family;
use listed::Listed;

/// The bytes that a node spends on a copy beyond its body.
pub const COPY_OVERHEAD: u64 = 1024;
/// The most opportunistic copies that RESP keeps of one object. Each request values them all again.
pub const MOST_COPIES: usize = 96;

/// One version of one object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CopyId {
    /// Shared by all the versions that can be derived from one another.
    pub object: u64,
    /// 0 is the original. Below [`MAX_VERSIONS`](crate::model::MAX_VERSIONS), but any id
    /// for a policy from [`PolicyKind::build_for_recipes`].
    pub version: usize,
}

/// A copy that the node has just fetched or derived, and could keep.
#[derive(Clone, Copy, Debug)]
pub struct Offer<'a> {
    pub copy: CopyId,
    /// What keeping it takes from the capacity, in bytes.
    pub size: u64,
    /// The requests that it answered: 0 for an original that was fetched only to derive from.
    pub requests: u32,
    /// What asking upstream for this version costs: the time that it just took, or the node's
    /// estimate if the copy was derived from a held one. Next to the origin this includes deriving.
    pub upstream_ms: f64,
    /// The held version that it was derived from, if any.
    pub derived_from: Option<usize>,
    /// The versions that this copy is good enough to make, where `transcode` has a way.
    pub yields: VersionSet,
    /// What deriving costs for this object.
    pub transcode: &'a Transcode,
}

/// A policy's answer to an [`Offer`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Admission {
    /// Keep the copy, and drop these. They never include the copy itself or a pinned one.
    Admitted { evicted: Vec<CopyId> },
    /// Serve the copy without keeping it, and drop any earlier copy under the same id.
    Refused,
}

/// Decides which unassigned copies a node keeps.
///
/// The owner reports each request once: in an [`Offer`] if it led to a fetch or a transcode, and
/// through [`hit`](Policy::hit) if the exact copy was held, pinned or not. Hits may come late and
/// in batches. Pinned copies take nothing from the policy's capacity: the owner shrinks that with
/// [`resize`](Policy::resize). Calls about a copy that the policy does not know are harmless.
///
/// `now` is the time since any fixed moment.
pub trait Policy: Send {
    /// Decides on a new copy. An earlier copy under the same id is forgotten first.
    fn admit(&mut self, offer: &Offer<'_>, now: Duration) -> Admission;

    /// Whether it would admit a copy that is not held, if that were fetched. Nothing is kept or
    /// evicted, but the requests count, so a copy that is asked for often enough becomes wanted.
    fn wants(&mut self, _offer: &Offer<'_>, _now: Duration) -> bool {
        true
    }

    /// Notes that a held copy answered `count` requests.
    fn hit(&mut self, copy: CopyId, count: u32, now: Duration);

    /// Notes a copy that the plan holds here, new or opportunistic until now. It counts as a
    /// source and is never evicted. To unpin it, offer it to [`admit`](Policy::admit) with no
    /// requests.
    fn pin(&mut self, offer: &Offer<'_>, _now: Duration) {
        self.remove(offer.copy);
    }

    /// [`admit`](Policy::admit), for a copy whose relations the offer cannot state. A policy for
    /// listed versions ignores them.
    fn admit_with(&mut self, offer: &Offer<'_>, _kin: &Kin<'_>, now: Duration) -> Admission {
        self.admit(offer, now)
    }

    /// [`wants`](Policy::wants), likewise.
    fn wants_with(&mut self, offer: &Offer<'_>, _kin: &Kin<'_>, now: Duration) -> bool {
        self.wants(offer, now)
    }

    /// [`pin`](Policy::pin), likewise.
    fn pin_with(&mut self, offer: &Offer<'_>, _kin: &Kin<'_>, now: Duration) {
        self.pin(offer, now);
    }

    /// Notes that a copy, pinned or not, is gone for a reason of the owner's, such as a purge.
    fn remove(&mut self, copy: CopyId);

    /// Sets the capacity in bytes, and returns the copies to drop so that the rest fit.
    #[must_use]
    fn resize(&mut self, capacity: u64) -> Vec<CopyId>;

    /// Says what deriving costs for objects in general. One that is offered with these very costs
    /// follows them from then on, so an estimate that keeps changing leaves no matrix with each.
    fn set_common_costs(&mut self, _transcode: &Transcode) {}

    /// Gives back the memory that it took for more copies than it has now. No decision changes.
    fn shrink_to_fit(&mut self) {}

    /// Whether it has this copy among the opportunistic ones.
    fn keeps(&self, copy: CopyId) -> bool;

    /// The bytes of the opportunistic copies; never above the capacity.
    fn used(&self) -> u64;
}

/// The policies that a node can run, by name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PolicyKind {
    /// Hung and Chen's exchange by profit, which knows that versions derive from one another.
    #[default]
    Resp,
    /// Least recently used.
    Lru,
    /// Three first-in, first-out queues.
    S3Fifo,
    /// Requests times cost per byte.
    Gdsf,
}

impl PolicyKind {
    pub const ALL: [Self; 4] = [Self::Resp, Self::Lru, Self::S3Fifo, Self::Gdsf];

    pub fn name(self) -> &'static str {
        match self {
            Self::Resp => "resp",
            Self::Lru => "lru",
            Self::S3Fifo => "s3fifo",
            Self::Gdsf => "gdsf",
        }
    }

    /// An empty cache of `capacity` bytes.
    pub fn build(self, capacity: u64) -> Box<dyn Policy> {
        match self {
            Self::Resp => Box::new(Exchange::<Listed>::new(Rule::TotalProfit, capacity)),
            Self::Lru => Box::new(lru::Lru::<u16>::new(capacity)),
            Self::S3Fifo => Box::new(s3fifo::S3Fifo::<u16>::new(capacity)),
            Self::Gdsf => Box::new(gdsf::Gdsf::new(capacity)),
        }
    }

    /// An empty cache for objects with any number of versions, which have any ids.
    ///
    /// Each offer comes with its [`Kin`]. Its `transcode` is not read, and its `yields` says only
    /// whether the copy can be a source at all.
    pub fn build_for_recipes(self, capacity: u64) -> Box<dyn Policy> {
        match self {
            Self::Resp => Box::new(Exchange::<Family>::new(Rule::TotalProfit, capacity)),
            Self::Lru => Box::new(lru::Lru::<usize>::new(capacity)),
            Self::S3Fifo => Box::new(s3fifo::S3Fifo::<usize>::new(capacity)),
            Self::Gdsf => Box::new(gdsf::Gdsf::for_recipes(capacity)),
        }
    }
}

impl fmt::Display for PolicyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A name that is not a [`PolicyKind`]'s.
#[derive(Debug, thiserror::Error)]
#[error("unknown policy {0:?}; the policies are {known}", known = PolicyKind::ALL.map(PolicyKind::name).join(", "))]
pub struct UnknownPolicy(String);

impl FromStr for PolicyKind {
    type Err = UnknownPolicy;

    fn from_str(name: &str) -> Result<Self, UnknownPolicy> {
        Self::ALL
            .into_iter()
            .find(|kind| kind.name().eq_ignore_ascii_case(name.trim()))
            .ok_or_else(|| UnknownPolicy(name.to_owned()))
    }
}

/// The policies that Hung and Chen compare RESP with. They are for simulations: one admission may
/// take time in proportion to the whole cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Baseline {
    /// Evicts by profit per byte alone. This is AE when it is offered originals too.
    Greedy,
    /// Keeps the copies that a knapsack picks.
    Mpr,
}

impl Baseline {
    /// An empty cache of `capacity` bytes.
    pub fn build(self, capacity: u64) -> Box<dyn Policy> {
        match self {
            Self::Greedy => Box::new(Exchange::<Listed>::new(Rule::Greedy, capacity)),
            Self::Mpr => Box::new(mpr::Mpr::new(capacity)),
        }
    }
}
