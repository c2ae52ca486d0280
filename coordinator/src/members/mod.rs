//! What is known of each node of the cluster file, and how to wait for it.

mod measurements;
mod meter;

use std::{collections::HashMap, net::SocketAddr, sync::Arc, time::Duration};

use enroute_cluster_file::{ClusterFile, Node};
use enroute_proto::{Deliver, Filled, Hop, Listening};
use parking_lot::Mutex;
use tokio::{
    sync::{mpsc, oneshot, watch},
    time::{Instant, timeout_at},
};
use tokio_util::sync::CancellationToken;

pub(crate) use measurements::{Measurements, measured_cluster, measured_versions};
pub(crate) use meter::{Meter, Rates};

/// How long after its last word, or the start of the term, a node without a stream is waited for.
/// A node that was suspended for longer than this knows not to trust its cache.
pub(crate) const GRACE: Duration = Duration::from_secs(3);

pub(crate) struct Members {
    by_name: Mutex<HashMap<String, Arc<Member>>>,
    began: Instant,
    /// Marked when a node connects or leaves.
    pub(crate) presence: watch::Sender<()>,
    /// Marked when a node whose port the system picks has a new one.
    pub(crate) addresses: watch::Sender<()>,
}

pub(crate) struct Member {
    pub(crate) name: String,
    pub(crate) state: watch::Sender<State>,
}

pub(crate) struct State {
    pub(crate) stream: Option<Stream>,
    /// Its stream is open, and it has bound its addresses.
    pub(crate) connected: bool,
    /// While it has no stream, nobody waits for it past this.
    pub(crate) expected_until: Instant,
    /// From its last `Hello`.
    pub(crate) protocol: u32,
    pub(crate) listening: Listening,
    /// The newest sequence that it has applied.
    pub(crate) sequence: u64,
    /// The newest plan that it has accepted, and the last whole one that it has rejected.
    pub(crate) epoch: u64,
    pub(crate) rejected_epoch: u64,
    pub(crate) filled: Filled,
    /// The newest `Collect` whose counts have been taken in.
    pub(crate) collected: u64,
    pub(crate) config_error: String,
    pub(crate) plan_error: String,
    pub(crate) meter: Meter,
    pub(crate) measurements: Measurements,
}

/// A node's open control stream. Dropping it tells whoever waits for a delivery.
pub(crate) struct Stream {
    pub(crate) closed: CancellationToken,
    pub(crate) deliver: mpsc::Sender<Deliver>,
    /// By sequence.
    pub(crate) deliveries: HashMap<u64, oneshot::Sender<Vec<Hop>>>,
}

impl Members {
    pub(crate) fn new() -> Self {
        Self {
            by_name: Mutex::default(),
            began: Instant::now(),
            presence: watch::Sender::new(()),
            addresses: watch::Sender::new(()),
        }
    }

    /// The member for a name in the cluster file.
    pub(crate) fn named(&self, name: &str) -> Arc<Member> {
        let mut by_name = self.by_name.lock();
        if let Some(member) = by_name.get(name) {
            return Arc::clone(member);
        }
        let state = watch::Sender::new(State::new(self.began + GRACE));
        let member = Arc::new(Member { name: name.into(), state });
        by_name.insert(name.into(), Arc::clone(&member));
        member
    }

    /// One for each node of `file`, in its order.
    pub(crate) fn of(&self, file: &ClusterFile) -> Vec<Arc<Member>> {
        file.nodes.iter().map(|node| self.named(&node.name)).collect()
    }

    /// Forgets the nodes that have left the cluster file.
    pub(crate) fn prune(&self, file: &ClusterFile) {
        self.by_name.lock().retain(|name, _| file.node_index(name).is_some());
    }
}

impl Member {
    /// Whether `holds` comes true before `deadline`, and before the node is given up for gone.
    pub(crate) async fn reaches(&self, deadline: Instant, holds: impl Fn(&State) -> bool) -> bool {
        let mut changes = self.state.subscribe();
        loop {
            let limit = match &*changes.borrow_and_update() {
                state if holds(state) => return true,
                State { stream: Some(_), .. } => deadline,
                State { expected_until, .. } => deadline.min(*expected_until),
            };
            if timeout_at(limit, changes.changed()).await.is_err() {
                return false;
            }
        }
    }
}

impl State {
    fn new(expected_until: Instant) -> Self {
        Self {
            stream: None,
            connected: false,
            expected_until,
            protocol: 0,
            listening: Listening::default(),
            sequence: 0,
            epoch: 0,
            rejected_epoch: 0,
            filled: Filled::default(),
            collected: 0,
            config_error: String::new(),
            plan_error: String::new(),
            meter: Meter::default(),
            measurements: Measurements::default(),
        }
    }

    /// Where other nodes reach it; `None` until a port that the system picks is known.
    pub(crate) fn peer_address(&self, node: &Node) -> Option<String> {
        with_bound_port(&node.peer, &self.listening.peer)
    }

    /// Where clients reach it. For a node that binds every interface, that is its peers' host.
    pub(crate) fn client_address(&self, node: &Node) -> String {
        let bound = &self.listening.listen;
        let address = match bound.parse::<SocketAddr>() {
            // It has kept its last address, and the file's may be another program's.
            Ok(bound) if !self.config_error.is_empty() => bound.to_string(),
            _ => with_bound_port(&node.listen, bound).unwrap_or_else(|| node.listen.clone()),
        };
        match (address.rsplit_once(':'), node.peer.rsplit_once(':')) {
            (Some(("0.0.0.0" | "[::]", port)), Some((host, _))) => format!("{host}:{port}"),
            _ => address,
        }
    }
}

fn with_bound_port(configured: &str, bound: &str) -> Option<String> {
    let Some(host) = configured.strip_suffix(":0") else { return Some(configured.into()) };
    let port: u16 = bound.rsplit_once(':')?.1.parse().ok()?;
    Some(format!("{host}:{port}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_port_that_the_system_picks_is_taken_from_the_node() {
        assert_eq!(with_bound_port("edge:7421", "0.0.0.0:9").unwrap(), "edge:7421");
        assert_eq!(with_bound_port("edge:0", "[::]:9").unwrap(), "edge:9");
        assert_eq!(with_bound_port("edge:0", ""), None);
        assert_eq!(with_bound_port("edge:0", "other:9/path"), None);
    }
}
