//! What is known of each node of the cluster file, and how to wait for it.

mod costs;
mod measurements;
mod member;
mod meter;

use std::{collections::HashMap, sync::Arc, time::Instant};

use enroute_cluster_file::ClusterFile;
use enroute_protocol::coordinator::{Confirmation, Confirming};
use parking_lot::Mutex;
use tokio::{sync::watch, time::timeout_at};

pub(crate) use self::{
    costs::{measured_cluster, measured_versions},
    member::{Delivery, Member},
    meter::Rates,
};

pub(crate) struct Members {
    by_name: Mutex<HashMap<String, Arc<Member>>>,
    began: Instant,
    /// Marked when a node connects or leaves.
    pub(crate) presence: watch::Sender<()>,
    /// Marked when a node whose port the system picks has a new one.
    pub(crate) addresses: watch::Sender<()>,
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
        let member = Arc::new(Member::new(name, self.began));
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

/// Waits for `members` to apply the log up to `sequence`, and says of each whether it was reached.
pub(crate) async fn confirm(members: &[Arc<Member>], sequence: u64) -> Vec<bool> {
    let mut confirmation = Confirmation::new(Instant::now(), sequence);
    let mut watched: Option<(usize, watch::Receiver<_>)> = None;
    loop {
        let now = Instant::now();
        let reach = |it: &Confirmation, at: usize| it.reach(now, &members[at].state.borrow());
        match (confirmation.poll(members.len(), reach), &mut watched) {
            (Confirming::Done(reached), _) => return reached,
            (Confirming::Waiting { member, until }, Some((at, changes))) if *at == member => {
                drop(timeout_at(until.into(), changes.changed()).await);
            }
            // It looks once more before it waits, since the member may have changed just now.
            (Confirming::Waiting { member, .. }, _) => {
                watched = Some((member, members[member].state.subscribe()));
            }
        }
    }
}
