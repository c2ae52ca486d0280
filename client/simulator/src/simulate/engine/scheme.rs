//! The policies that can be simulated, and how each makes a node behave.

use enroute_placement::policy::{Baseline, Policy, PolicyKind};
use serde::{Serialize, Serializer};

/// How a whole cluster decides what to keep. People know these as policies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme {
    None,
    Lru,
    Lcd,
    S3Fifo,
    Gdsf,
    Resp,
    Planned,
    Sv,
    Mv,
    Rv,
    Ov,
    Ae,
    Mpr,
}

impl Scheme {
    pub(crate) const USUAL: [Self; 7] =
        [Self::None, Self::Lru, Self::Lcd, Self::S3Fifo, Self::Gdsf, Self::Resp, Self::Planned];

    #[rustfmt::skip]
    pub(crate) const ALL: [Self; 13] = [
        Self::None, Self::Lru, Self::Lcd, Self::S3Fifo, Self::Gdsf, Self::Resp, Self::Planned,
        Self::Sv, Self::Mv, Self::Rv, Self::Ov, Self::Ae, Self::Mpr,
    ];

    pub(crate) fn name(self) -> &'static str {
        self.words().0
    }

    pub(crate) fn description(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::None => ("none", "No cache"),
            Self::Lru => ("lru", "A copy at every hop, as tiers of nginx or Varnish keep"),
            Self::Lcd => ("lcd", "LRU, with a copy only one hop below the hit"),
            Self::S3Fifo => ("s3fifo", "S3-FIFO at every hop"),
            Self::Gdsf => ("gdsf", "Requests times cost per byte at every hop, deriving versions"),
            Self::Resp => ("resp", "Enroute's nodes without a coordinator"),
            Self::Planned => ("planned", "Enroute as shipped"),
            Self::Sv => ("sv", "One version per node: the one asked for"),
            Self::Mv => ("mv", "One version per node: the one most asked for"),
            Self::Rv => ("rv", "One version per node: a random one"),
            Self::Ov => ("ov", "One version per node, by W(i,j,k)"),
            Self::Ae => ("ae", "Aggregate effect: keeps the version and its original"),
            Self::Mpr => ("mpr", "Maximum profit replacement, by a knapsack"),
        }
    }

    /// `configured` is what the cluster file has its nodes run.
    pub(super) fn policy(self, configured: PolicyKind, capacity: u64) -> Box<dyn Policy> {
        match self {
            Self::Ae => Baseline::Greedy.build(capacity),
            Self::Mpr => Baseline::Mpr.build(capacity),
            _ => self.kind(configured).build(capacity),
        }
    }

    /// The nearest of the policies that a node can run.
    pub(super) fn kind(self, configured: PolicyKind) -> PolicyKind {
        match self {
            Self::None | Self::Lru | Self::Lcd | Self::Sv | Self::Mv | Self::Rv | Self::Ov => {
                PolicyKind::Lru
            }
            Self::S3Fifo => PolicyKind::S3Fifo,
            Self::Gdsf => PolicyKind::Gdsf,
            Self::Resp | Self::Ae | Self::Mpr => PolicyKind::Resp,
            Self::Planned => configured,
        }
    }

    /// Whether a node makes versions from those that it holds.
    pub(super) fn derives(self) -> bool {
        !matches!(self, Self::None | Self::Lru | Self::Lcd | Self::S3Fifo)
    }

    pub(super) fn keeps_one_version(self) -> bool {
        matches!(self, Self::Sv | Self::Mv | Self::Rv | Self::Ov)
    }
}

impl Serialize for Scheme {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
