//! Reads and validates the cluster file.
//!
//! `syntax` is the file as written, `check` turns it into a [`ClusterFile`] or names the line at
//! fault, and `node_config` and `model` hand its parts to the nodes and to the planner.

mod advice;
mod check;
mod error;
mod file;
mod model;
mod needs;
mod node_config;
mod pasted;
mod scopes;
mod syntax;
mod text;
mod units;
mod warnings;
mod watcher;

pub use check::{default_version_names, parse_address};
pub use error::Error;
pub use file::{ClusterFile, Coordinator, Node, Planner, QosRule, SidewaysLink};
pub use scopes::Scopes;
pub use text::decode_text;
pub use units::{format_size, parse_duration, parse_size};
pub use watcher::Watcher;

/// Where the coordinator listens unless its file says otherwise.
pub const DEFAULT_COORDINATOR: &str = "127.0.0.1:7420";
/// The file that `enroute init` writes, and that commands read unless they are given another.
pub const DEFAULT_FILE: &str = "enroute.toml";
