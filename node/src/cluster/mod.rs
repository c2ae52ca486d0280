//! The node as a member of its cluster.
//!
//! - [`run`] starts the process, and [`host`] keeps its listeners in step with the configuration.
//! - [`control`] is the stream to the coordinator: configurations, plans and invalidations come
//!   down it, and reports go up.
//! - [`peers`] chooses whom a miss goes to, and answers other nodes.
//! - [`plan`] holds this node's part of the plan, fills its assignments and relays updates.
//! - [`trust`] and [`position`] say when the cache may answer a client, and another node.
//!
//! A node that runs alone is a cluster of one, with no control stream.

mod control;
mod handlers;
mod host;
mod leader;
mod peers;
mod plan;
mod position;
mod purge;
mod run;
mod saved;
mod trust;

use std::sync::Arc;

use arc_swap::ArcSwap;
use enroute_proto::Security;

pub use run::{run, run_following};

use self::{
    leader::Leader, peers::Neighbourhood, plan::Planned, position::Progress, purge::Changed,
    trust::Contact,
};
use crate::node::Node;

/// What the node knows of the cluster. The control stream writes it, and requests read it.
struct Cluster {
    security: Security,
    neighbourhood: ArcSwap<Neighbourhood>,
    planned: Planned,
    progress: Progress,
    /// `None` for a node that runs alone.
    contact: Option<Contact>,
    leader: Leader,
    changed: Changed,
}

/// The cache, and the cluster that is its upstream.
#[derive(Clone)]
struct Member {
    node: Arc<Node>,
    cluster: Arc<Cluster>,
}

impl Cluster {
    /// Whether invalidations arrive as they are logged, so that one that is missing is worth
    /// waiting for.
    fn is_in_touch(&self) -> bool {
        self.contact.as_ref().is_some_and(Contact::is_in_touch)
    }
}
