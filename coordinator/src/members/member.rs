//! One node of the cluster file.

use std::{net::SocketAddr, time::Instant};

use enroute_cluster_file::{ClusterFile, Node};
use enroute_proto::{Deliver, Hop, Report};
use enroute_protocol::coordinator::Membership;
use parking_lot::Mutex;
use tokio::{
    sync::{
        mpsc::{self, error::TrySendError},
        oneshot, watch,
    },
    time::timeout_at,
};

use super::{measurements::Measurements, meter::Meter};

/// Orders to deliver an update that may wait for one stream.
const DELIVERIES: usize = 1024;

pub(crate) struct Member {
    pub(crate) name: String,
    pub(crate) state: watch::Sender<Membership>,
    pub(crate) meter: Mutex<Meter>,
    pub(super) measurements: Mutex<Measurements>,
    /// To its newest stream.
    deliveries: Mutex<Option<mpsc::Sender<Delivery>>>,
}

/// An order to send an update down its tree, and who waits to hear how that went.
pub(crate) struct Delivery {
    pub(crate) order: Deliver,
    pub(crate) waiter: oneshot::Sender<Vec<Hop>>,
}

impl Member {
    /// `began` is the start of the term.
    pub(super) fn new(name: &str, began: Instant) -> Self {
        let (meter, measurements, deliveries) = Default::default();
        let state = watch::Sender::new(Membership::new(began));
        Self { name: name.into(), state, meter, measurements, deliveries }
    }

    /// A stream has been admitted. Returns its deliveries, and closes those of the one before.
    pub(crate) fn open(&self) -> mpsc::Receiver<Delivery> {
        let (sender, deliveries) = mpsc::channel(DELIVERIES);
        *self.deliveries.lock() = Some(sender);
        *self.meter.lock() = Meter::default();
        deliveries
    }

    /// The receiver fails if the node has no stream, or loses it.
    pub(crate) fn deliver(
        &self,
        order: Deliver,
    ) -> Result<oneshot::Receiver<Vec<Hop>>, &'static str> {
        let (waiter, hops) = oneshot::channel();
        match self.deliveries.lock().as_ref().map(|it| it.try_send(Delivery { order, waiter })) {
            Some(Err(TrySendError::Full(_))) => Err("too many updates are waiting for the node"),
            _ => Ok(hops),
        }
    }

    /// Takes all from `report` but its demand.
    pub(crate) fn measure(&self, report: &mut Report, file: &ClusterFile) {
        self.measurements.lock().take_from(report, file);
        if let Some(stats) = report.stats {
            self.meter.lock().read(Instant::now().into(), stats);
        }
    }

    /// Waits until `holds`, until `deadline`, or until the node is given up for gone.
    pub(crate) async fn reaches(&self, deadline: Instant, holds: impl Fn(&Membership) -> bool) {
        let mut changes = self.state.subscribe();
        loop {
            let limit = match &*changes.borrow_and_update() {
                state if holds(state) => return,
                state => state.awaited_until(deadline),
            };
            if timeout_at(limit.into(), changes.changed()).await.is_err() {
                return;
            }
        }
    }

    /// Where other nodes reach it; `None` until a port that the system picks is known.
    pub(crate) fn peer_address(&self, node: &Node) -> Option<String> {
        with_bound_port(&node.peer, &self.state.borrow().listening.peer)
    }

    /// Where clients reach it. For a node that binds every interface, that is its peers' host.
    pub(crate) fn client_address(&self, node: &Node) -> String {
        let state = self.state.borrow();
        let bound = &state.listening.listen;
        let address = match bound.parse::<SocketAddr>() {
            // It has kept its last address, and the file's may be another program's.
            Ok(bound) if !state.config_error.is_empty() => bound.to_string(),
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
