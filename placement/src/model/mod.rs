//! The cost model that every solver shares.
//!
//! Costs are milliseconds, indices start at 0, and version 0 is the original. A [`Cluster`] and an
//! [`Object`] make an [`Instance`], and [`Instance::cost`] prices any placement of it by [`reach`].

#[cfg(test)]
pub(crate) mod arbitrary;
mod cluster;
mod instance;
mod named;
mod object;
mod priced;
mod quality;
mod rates;
mod transcode;
mod tree;
mod version_set;
mod versions;

pub use cluster::{Cluster, Link, Node, SideLink};
pub use instance::{Instance, TooLarge, reach};
pub(crate) use named::{Bytes, scale_of_versions};
pub use named::{NamedVersion, NamedVersions, Prediction, VersionNames};
pub use object::{Count, Demand, Object};
pub(crate) use priced::{Priced, higher, lower, refill};
pub use quality::{OLDEST_SOURCE, hides_artefacts};
pub use rates::{Factors, Rates};
pub use transcode::Transcode;
pub(crate) use tree::Tree;
pub use version_set::{MAX_VERSIONS, VersionSet};
pub use versions::{Version, Versions};
