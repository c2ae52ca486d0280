//! One node's control stream, by the rules in `control.proto`: `inbox` takes what the node says,
//! and `outbox` works out what it has yet to hear.

mod inbox;
mod outbox;

use std::{collections::HashMap, sync::Arc, time::Duration};

use enroute_proto::{CoordinatorMessage, Filled, Hello, NodeMessage, node_message::Kind};
use enroute_protocol::coordinator::excerpt;
use futures_util::stream::{BoxStream, StreamExt, unfold};
use tokio::{
    sync::{Notify, mpsc},
    time::{Instant, timeout},
};
use tokio_util::sync::CancellationToken;
use tonic::{Status, Streaming};
use tracing::info;

use crate::{
    config::Config,
    log::UpdateLog,
    members::{GRACE, Member, Members, Meter, State, Stream},
    planning::Planning,
    refusal::Refusal,
    removals::Removals,
    tenure::Tenure,
};
use outbox::Outbox;

const SILENCE: Duration = Duration::from_secs(5);
/// Orders to deliver an update that may wait for one stream.
const DELIVERIES: usize = 1024;

pub(crate) type Outgoing = BoxStream<'static, Result<CoordinatorMessage, Status>>;

/// What both directions of a stream share.
struct Session {
    streams: Arc<Streams>,
    member: Arc<Member>,
    protocol: u32,
    closed: CancellationToken,
    plan_rejected: Notify,
}

/// What the streams of one term read and change.
pub(crate) struct Streams {
    tenure: Arc<Tenure>,
    config: Arc<Config>,
    members: Arc<Members>,
    log: Arc<UpdateLog>,
    planning: Arc<Planning>,
    removals: Arc<Removals>,
}

impl Streams {
    pub(crate) fn new(
        tenure: &Arc<Tenure>,
        config: &Arc<Config>,
        members: &Arc<Members>,
        log: &Arc<UpdateLog>,
        planning: &Arc<Planning>,
        removals: &Arc<Removals>,
    ) -> Self {
        Self {
            tenure: Arc::clone(tenure),
            config: Arc::clone(config),
            members: Arc::clone(members),
            log: Arc::clone(log),
            planning: Arc::clone(planning),
            removals: Arc::clone(removals),
        }
    }

    pub(crate) async fn join(
        self: Arc<Self>,
        mut incoming: Streaming<NodeMessage>,
    ) -> Result<Outgoing, Refusal> {
        let first = timeout(SILENCE, incoming.message()).await;
        let Ok(Ok(Some(NodeMessage { kind: Some(Kind::Hello(hello)) }))) = first else {
            return Err(Refusal::Invalid("a control stream begins with Hello".into()));
        };
        let member = self.admit(&hello).await?;
        let sequence = (hello.log_id == self.tenure.log_id).then_some(hello.sequence);
        let closed = self.tenure.ended.child_token();
        let (protocol, plan_rejected) = (hello.protocol, Notify::new());
        let session = Arc::new(Session { streams: self, member, protocol, closed, plan_rejected });

        let (deliver, deliveries) = mpsc::channel(DELIVERIES);
        let stream = Stream { closed: session.closed.clone(), deliver, deliveries: HashMap::new() };
        session.open(stream, sequence.map_or((0, 0), |sequence| (sequence, hello.epoch)));
        tokio::spawn(inbox::read(Arc::clone(&session), incoming));
        let outbox = Outbox::new(session, sequence, deliveries);
        Ok(unfold(outbox, |mut outbox| async { Some((outbox.next().await?, outbox)) }).boxed())
    }

    async fn admit(&self, hello: &Hello) -> Result<Arc<Member>, Refusal> {
        if self.config.current().node_index(&hello.name).is_none() {
            // It may have been added a moment ago.
            self.config.reload().await;
        }
        let file = self.config.current();
        if file.node_index(&hello.name).is_none() {
            let names: Vec<_> = file.nodes.iter().take(20).map(|node| node.name.as_str()).collect();
            let more = if file.nodes.len() > names.len() { ", ..." } else { "" };
            return Err(Refusal::NotFound(format!(
                "the cluster file has no node named `{}`; it has {}{more}",
                excerpt(&hello.name),
                names.join(", ")
            )));
        }
        let is_ahead = hello.term > self.tenure.term
            || hello.epoch > self.planning.epoch()
            || hello.sequence > self.log.head();
        if hello.log_id == self.tenure.log_id && is_ahead {
            self.tenure.outrun.notify_one();
            return Err(Refusal::NotLeading);
        }
        Ok(self.members.named(&hello.name))
    }
}

impl Session {
    fn open(&self, stream: Stream, (sequence, epoch): (u64, u64)) {
        self.member.state.send_modify(|state| {
            if let Some(older) = state.stream.replace(stream) {
                info!(node = self.member.name, "a newer stream replaces the node's last one");
                older.closed.cancel();
            }
            (state.sequence, state.epoch, state.rejected_epoch) = (sequence, epoch, 0);
            (state.connected, state.protocol) = (false, self.protocol);
            state.filled = Filled::default();
            state.meter = Meter::default();
        });
        self.streams.members.presence.send_replace(());
    }

    /// Changes the node's state, unless this stream has been replaced.
    fn note(&self, change: impl FnOnce(&mut State)) {
        self.member.state.send_if_modified(|state| {
            let is_ours = state.stream.as_ref().is_some_and(|stream| stream.closed == self.closed);
            is_ours.then(|| change(state)).is_some()
        });
    }

    fn close(&self, last_heard: Instant, reason: &str) {
        self.closed.cancel();
        self.note(|state| {
            info!(node = self.member.name, reason, "a node has left");
            (state.stream, state.connected) = (None, false);
            state.expected_until = last_heard + GRACE;
        });
        self.streams.members.presence.send_replace(());
    }
}
