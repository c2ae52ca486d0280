//! What tests on real processes share: the binary, a scripted origin, a client and whole clusters.
//!
//! ```text
//! let origin = Origin::start().await;
//! origin.set("/a", Reply::cacheable("hello"));
//! let node = enroute!().lone_node(&origin, &[]).await;
//! assert_eq!(node.get("/a").await.text(), "hello");
//! assert_eq!(origin.count("/a"), 1);
//! ```
//!
//! Every port is picked by the system, and whatever waits gives up with a panic after [`PATIENCE`].

mod certificates;
mod client;
mod cluster;
mod content;
mod origin;
mod port;
mod process;
mod proxy;
mod server;
mod tools;
mod wait;

pub use certificates::Certificates;
pub use client::{Answer, Call, Streaming, exchange, get, request};
pub use cluster::{Cluster, ClusterBuilder, NodeSpec};
pub use content::{Picture, pattern, photo};
pub use origin::{Origin, Reply, Seen};
pub use process::{Enroute, Output, Process, TOKEN};
pub use proxy::Proxy;
pub use rustix::process::Signal;
pub use server::Server;
pub use tools::{Etcd, installed, promtool};
pub use wait::{Gate, PATIENCE, eventually, patiently, until};

/// The `enroute` binary that Cargo built for the calling test.
#[macro_export]
macro_rules! enroute {
    () => {
        $crate::Enroute::new(env!("CARGO_BIN_EXE_enroute"))
    };
}
