//! The cost model that every solver shares.
//!
//! Costs are milliseconds, indices start at 0, and version 0 is the original. A [`Cluster`] and an
//! [`Object`] make an [`Instance`], and [`Instance::cost`] prices any placement of it by [`reach`].

mod cluster;
mod instance;
mod object;
mod transcode;
mod version_set;
mod versions;

pub use cluster::{Cluster, Link, Node, SideLink};
pub use instance::{Instance, TooLarge, reach};
pub use object::{Count, Demand, Object};
pub use transcode::Transcode;
pub use version_set::{MAX_VERSIONS, VersionSet};
pub use versions::{Version, Versions};
