//! From the coordinator to a node.
//!
//! Nothing queues for a slow node. Each time that its connection has room, the outbox compares what
//! it has sent with how things stand, and sends the most urgent difference.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use enroute_cluster_file::ClusterFile;
use enroute_proto::{
    Collect, CoordinatorMessage, Deliver, Heartbeat, NodeConfig, Plan, Selector,
    coordinator_message::Kind,
};
use tokio::{
    sync::{mpsc, watch},
    time::sleep,
};
use tonic::Status;

use super::Session;
use crate::{
    log::Entries,
    planning::{NodePlan, Published},
    refusal::Refusal,
};

const HEARTBEAT: Duration = Duration::from_millis(800);

pub(super) struct Outbox {
    session: Arc<Session>,
    file: watch::Receiver<Arc<ClusterFile>>,
    addresses: watch::Receiver<()>,
    log: watch::Receiver<Entries>,
    deliveries: mpsc::Receiver<Deliver>,
    collect: watch::Receiver<u64>,
    published: watch::Receiver<Option<Arc<Published>>>,
    sent: Sent,
}

#[derive(Default)]
struct Sent {
    config: Option<NodeConfig>,
    /// `None` for a node that has followed another log.
    sequence: Option<u64>,
    /// What the next delta builds on.
    plan: Option<Arc<NodePlan>>,
    plan_was_delta: bool,
    /// The rest of that plan's messages.
    parts: VecDeque<Plan>,
}

impl Outbox {
    pub(super) fn new(
        session: Arc<Session>,
        sequence: Option<u64>,
        deliveries: mpsc::Receiver<Deliver>,
    ) -> Self {
        let term = &session.streams;
        let mut outbox = Self {
            file: term.config.subscribe(),
            addresses: term.members.addresses.subscribe(),
            log: term.log.subscribe(),
            collect: term.planning.collections(),
            published: term.planning.subscribe(),
            deliveries,
            sent: Sent { sequence, ..Sent::default() },
            session,
        };
        outbox.file.mark_changed();
        outbox.log.mark_changed();
        outbox.collect.mark_changed();
        outbox.published.mark_changed();
        outbox
    }

    /// `None` once the stream is closed.
    pub(super) async fn next(&mut self) -> Option<Result<CoordinatorMessage, Status>> {
        let closed = self.session.closed.clone();
        let kind = closed.run_until_cancelled(self.most_urgent()).await?;
        let term = &self.session.streams;
        let message = |kind| CoordinatorMessage {
            term: term.tenure.term,
            log_id: term.tenure.log_id.clone(),
            kind,
            ..Default::default()
        };
        Some(kind.map(Some).map(message).map_err(Status::from))
    }

    async fn most_urgent(&mut self) -> Result<Kind, Refusal> {
        let heartbeat = sleep(HEARTBEAT);
        tokio::pin!(heartbeat);
        loop {
            let between_plans = self.sent.parts.is_empty();
            let news = tokio::select! {
                biased;
                Ok(()) = self.file.changed() => self.config()?,
                Ok(()) = self.addresses.changed() => self.config()?,
                Ok(()) = self.log.changed() => Some(self.invalidations()),
                Some(deliver) = self.deliveries.recv() => Some(Kind::Deliver(deliver)),
                Ok(()) = self.collect.changed() => self.collection(),
                () = async {}, if !between_plans => self.sent.parts.pop_front().map(Kind::Plan),
                () = self.session.plan_rejected.notified() => self.plan_again(),
                Ok(()) = self.published.changed() => self.plan(),
                () = &mut heartbeat => Some(Kind::Heartbeat(Heartbeat {})),
            };
            if let Some(kind) = news {
                return Ok(kind);
            }
        }
    }

    fn config(&mut self) -> Result<Option<Kind>, Refusal> {
        let file = Arc::clone(&self.file.borrow_and_update());
        let Session { streams: term, member, .. } = &*self.session;
        let at = file.node_index(&member.name).ok_or_else(|| {
            Refusal::NotFound(format!("the cluster file no longer has a node `{}`", member.name))
        })?;
        let mut config = file.node_config(at);
        let peers = config.ancestors.iter_mut().chain(&mut config.neighbours);
        for peer in peers.filter(|peer| peer.address.is_empty()) {
            let node = file.node_index(&peer.name).map(|at| &file.nodes[at]);
            let member = term.members.named(&peer.name);
            let address = node.and_then(|node| member.state.borrow().peer_address(node));
            peer.address = address.unwrap_or_default();
        }
        let is_new = self.sent.config.as_ref() != Some(&config);
        Ok(is_new.then(|| Kind::Config(self.sent.config.insert(config).clone())))
    }

    fn invalidations(&mut self) -> Kind {
        let (mut message, sequence) = self.log.borrow_and_update().after(self.sent.sequence);
        if self.session.protocol == 0 {
            for entry in message.entries.iter_mut().filter(|entry| entry.protocol > 0) {
                entry.selector = entry.selector.as_ref().map(Selector::for_first_release);
            }
        }
        self.sent.sequence = Some(sequence);
        if !message.caught_up {
            self.log.mark_changed();
        }
        Kind::Invalidations(message)
    }

    fn collection(&mut self) -> Option<Kind> {
        let id = *self.collect.borrow_and_update();
        (id > self.session.member.state.borrow().collected).then_some(Kind::Collect(Collect { id }))
    }

    /// A plan that took the node for dead has nothing for it. It keeps its own until the next one.
    fn plan(&mut self) -> Option<Kind> {
        let published = self.published.borrow_and_update().clone()?;
        let plan = published.for_node(&self.session.member.name)?;
        let base = self.sent.plan.replace(Arc::clone(plan));
        self.sent.plan_was_delta = base.is_some();
        self.sent.parts = plan.messages(base.as_deref());
        self.sent.parts.pop_front().map(Kind::Plan)
    }

    /// After a rejection. Repeating a whole plan would only have it rejected again.
    fn plan_again(&mut self) -> Option<Kind> {
        let rejected = self.sent.plan.take()?;
        if self.sent.plan_was_delta {
            self.published.mark_changed();
        } else {
            self.session.note(|state| state.rejected_epoch = rejected.epoch);
        }
        None
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.session.closed.cancel();
    }
}
