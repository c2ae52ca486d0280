//! One stream to the coordinator, from its first message to its end.

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use enroute_proto::{
    Applied, CoordinatorMessage, Deliver, Delivered, Heartbeat, Hop, Invalidations, NodeConfig,
    NodeMessage, Plan, Verdict, coordinator_message::Kind as Order, node_message::Kind as Up,
};
use tokio::{
    sync::mpsc,
    task::JoinSet,
    time::{sleep, timeout},
};
use tonic::Streaming;

use super::{
    Control, Retry,
    join::{Joined, Refusal},
    log::{replay, selected},
    report,
};
use crate::cluster::{
    Member,
    host::Host,
    plan::{self, Assembly},
    position::Position,
    trust::Contact,
};

const HEARTBEAT: Duration = Duration::from_millis(500);
const SILENCE: Duration = Duration::from_secs(5);
const RECONFIGURE: Duration = Duration::from_secs(2);
/// Past this, assignments of an updated object are left to the filler.
const MOST_DELIVERIES: usize = 256;

/// The way up. A message that finds the stream ended is dropped: the other half says why.
#[derive(Clone)]
pub(super) struct Outbox(mpsc::Sender<NodeMessage>);

impl Outbox {
    pub(super) async fn send(&self, message: Up) {
        drop(timeout(SILENCE, self.0.send(NodeMessage { kind: Some(message) })).await);
    }
}

/// Follows `joined` until it ends, and says why.
pub(super) async fn run(
    control: &Control,
    host: &mut Host,
    contact: &Contact,
    joined: Joined,
    retry: &mut Retry,
) -> Refusal {
    let Joined { address, channel, outbox, inbox, hello, log_id, term, config } = joined;
    let (member, outbox) = (host.member.clone(), Outbox(outbox));
    contact.joined();
    member.cluster.leader.set(Some(channel));
    let mut session = Session {
        control,
        host,
        outbox: outbox.clone(),
        at: (hello.log_id == log_id).then_some(hello.sequence),
        log_id: log_id.clone(),
        term,
        caught_up: false,
        assembly: Assembly::default(),
        deliveries: JoinSet::new(),
        rejected: None,
    };
    let refusal = tokio::select! {
        refusal = session.follow(config, inbox, contact, &address) => refusal,
        never = beat(&outbox) => match never {},
        never = acknowledge(control, &log_id, &outbox) => match never {},
        never = report::periodically(&member, &outbox) => match never {},
        never = report::fills(control, &outbox) => match never {},
    };
    member.cluster.leader.set(None);
    if session.caught_up {
        *retry = Retry::default();
    }
    refusal
}

async fn beat(outbox: &Outbox) -> Infallible {
    loop {
        sleep(HEARTBEAT).await;
        outbox.send(Up::Heartbeat(Heartbeat {})).await;
    }
}

/// Says what has been applied, once it would survive a crash.
async fn acknowledge(control: &Control, log_id: &str, outbox: &Outbox) -> Infallible {
    let mut durable = control.durable.subscribe();
    loop {
        drop(durable.changed().await);
        let bookmark = durable.borrow_and_update().clone();
        if bookmark.log_id == log_id {
            outbox.send(Up::Applied(Applied { sequence: bookmark.sequence })).await;
        }
    }
}

struct Session<'a> {
    control: &'a Control,
    host: &'a mut Host,
    outbox: Outbox,
    log_id: String,
    term: u64,
    /// The last entry of the log that the coordinator takes the node to have; `None` until a reset.
    at: Option<u64>,
    caught_up: bool,
    assembly: Assembly,
    deliveries: JoinSet<()>,
    rejected: Option<Rejected>,
}

/// The newest configuration, while it cannot be used.
struct Rejected {
    config: NodeConfig,
    error: String,
    again: Instant,
}

impl Session<'_> {
    async fn follow(
        &mut self,
        config: NodeConfig,
        mut inbox: Streaming<CoordinatorMessage>,
        contact: &Contact,
        address: &str,
    ) -> Refusal {
        self.configure(config).await;
        loop {
            let message = match timeout(SILENCE, inbox.message()).await {
                Ok(Ok(Some(message))) => message,
                Ok(Ok(None)) => return Refusal::at(address, "it ended the stream"),
                Ok(Err(status)) => return Refusal::of_end(address, &status),
                Err(_) => return Refusal::at(address, "it has gone silent"),
            };
            let was_caught_up = self.caught_up;
            if let Err(fault) = self.obey(message).await {
                return Refusal::at(address, fault);
            }
            if self.caught_up {
                contact.heard();
            }
            if self.caught_up && !was_caught_up {
                tracing::info!("joined the coordinator at {address}");
                self.outbox.send(Up::Listening(self.host.listening())).await;
                // The coordinator has what is durable from `Hello`, unless it has just restarted.
                self.control.durable.send_modify(|_| {});
            }
        }
    }

    async fn obey(&mut self, message: CoordinatorMessage) -> Result<(), String> {
        if message.log_id != self.log_id || message.term < self.control.term_in(&self.log_id) {
            return Err(format!("it led in term {}, which is over", message.term));
        }
        self.term = message.term;
        match message.kind {
            Some(Order::Config(config)) => self.configure(config).await,
            Some(Order::Plan(plan)) => self.plan(plan).await,
            Some(Order::Invalidations(batch)) => return self.invalidate(batch).await,
            Some(Order::Collect(collect)) => {
                let member = &self.host.member;
                report::send(member, &self.outbox, member.node.store.take_demand(), collect.id)
                    .await;
            }
            Some(Order::Deliver(deliver)) => self.deliver(deliver).await,
            Some(Order::Heartbeat(_)) | None => {}
        }
        // A missing certificate or a port in use may have been put right since.
        if let Some(rejected) = self.rejected.as_ref().filter(|it| it.again <= Instant::now()) {
            self.configure(rejected.config.clone()).await;
        }
        Ok(())
    }

    async fn configure(&mut self, config: NodeConfig) {
        let before = self.rejected.take();
        let error = match self.host.configure(&config) {
            Ok(()) => {
                self.control
                    .config
                    .send_if_modified(|last| std::mem::replace(last, config.clone()) != config);
                String::new()
            }
            Err(error) => {
                let (error, again) = (format!("{error:#}"), Instant::now() + RECONFIGURE);
                let is_known = before.is_some_and(|it| it.config == config && it.error == error);
                self.rejected = Some(Rejected { config, error: error.clone(), again });
                if is_known {
                    return;
                }
                tracing::error!("keeping the last configuration: {error}");
                error
            }
        };
        self.outbox.send(Up::Verdict(Verdict { epoch: 0, error })).await;
        if self.caught_up {
            self.outbox.send(Up::Listening(self.host.listening())).await;
        }
    }

    async fn plan(&mut self, plan: Plan) {
        let Some(plan) = self.assembly.add(plan) else { return };
        let (epoch, planned) = (plan.epoch, &self.host.member.cluster.planned);
        let error = match planned.current().followed_by(plan).map(Arc::new) {
            Ok(part) => {
                // So that the filler's next word goes up, even if it is the same as its last.
                self.control.filled.send_replace(None);
                planned.adopt(Arc::clone(&part));
                self.control.part.send_replace(part);
                String::new()
            }
            Err(rejection) => rejection.to_string(),
        };
        self.outbox.send(Up::Verdict(Verdict { epoch, error })).await;
    }

    async fn invalidate(&mut self, batch: Invalidations) -> Result<(), String> {
        let Member { node, cluster } = &self.host.member;
        let (sequence, selectors) = replay(self.at, &batch)?;
        let before = self.control.bookmark.borrow().clone();
        // `Hello` named what was on disk, which can be less than what has been applied.
        let is_known = batch.reset_to.is_none() && sequence <= before.sequence;
        self.at = Some(sequence);
        let sequence = if is_known { before.sequence } else { sequence };
        if before.log_id != self.log_id {
            let part = Arc::new(cluster.planned.current().without_epoch());
            cluster.planned.adopt(Arc::clone(&part));
            self.control.part.send_replace(part);
        }
        for entry in batch.entries.iter().filter(|entry| entry.update) {
            if let enroute_object::Selector::Literal(object) = selected(entry) {
                cluster.planned.expect(&object);
            }
        }
        if !is_known {
            let position = Position::new(&self.log_id, sequence);
            let purged = cluster.progress.advance(position, node.purge(selectors)).await;
            cluster.planned.wake_filler();
            purged.map_err(|error| format!("this node's disk cannot take its purges: {error}"))?;
        }
        self.control.bookmark.send_modify(|bookmark| {
            bookmark.log_id.clone_from(&self.log_id);
            (bookmark.term, bookmark.sequence) = (self.term, sequence);
        });
        self.caught_up |= batch.caught_up;
        Ok(())
    }

    async fn deliver(&mut self, deliver: Deliver) {
        let (member, outbox) = (self.host.member.clone(), self.outbox.clone());
        while self.deliveries.try_join_next().is_some() {}
        if self.deliveries.len() < MOST_DELIVERIES {
            self.deliveries.spawn(async move {
                outbox.send(Up::Delivered(plan::relay(&member, deliver).await)).await;
            });
            return;
        }
        let (to, error) = (self.control.name.clone(), "too many updates are under way".into());
        let hops = vec![Hop { to, versions: deliver.versions, error, ..Hop::default() }];
        outbox.send(Up::Delivered(Delivered { sequence: deliver.sequence, hops })).await;
    }
}
