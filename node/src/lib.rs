//! The cache node: HTTP cache, store, transcoder, link to the coordinator and update relay.

mod body;
mod budget;
mod caching;
mod cluster;
mod derive;
mod disk;
mod failure;
mod fill;
mod message;
mod node;
mod observe;
mod probation;
mod provenance;
mod request;
mod selection;
mod server;
mod settings;
mod store;
mod transport;
mod upstream;

use std::path::PathBuf;

use enroute_proto::{NodeConfig, Security};

pub use cluster::{run, run_following};
/// In a program that does not call it, a node transcodes in its own process.
pub use enroute_worker::enable_workers;

/// How to run a node.
#[derive(Debug)]
pub struct Options {
    pub mode: Mode,
    /// Where the node keeps its last plan and, unless configured otherwise, its disk tier.
    pub data_dir: Option<PathBuf>,
    /// The threads that serve requests; by default one for each core.
    pub threads: Option<usize>,
    pub security: Security,
}

/// Where a node's configuration comes from.
#[derive(Debug)]
pub enum Mode {
    /// One cache in front of its origins.
    Alone(Box<NodeConfig>),
    /// A node of the cluster that these coordinators lead.
    Cluster { name: String, coordinators: Vec<String> },
}
