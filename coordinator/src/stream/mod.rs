//! One node's control stream, by the rules in `control.proto`: `inbox` takes what the node says,
//! and `outbox` works out what it has yet to hear.

mod inbox;
mod outbox;

use std::{collections::HashMap, sync::Arc, time::Duration};

use enroute_proto::{CoordinatorMessage, Filled, Hello, NodeMessage, node_message::Kind};
use futures_util::stream::{BoxStream, StreamExt, unfold};
use tokio::{
    sync::{Notify, mpsc},
    time::{Instant, timeout},
};
use tokio_util::sync::CancellationToken;
use tonic::{Status, Streaming};
use tracing::info;

use crate::{
    members::{GRACE, Member, Meter, State, Stream},
    refusal::Refusal,
    term::Term,
    updates::UNDER_WAY,
};
use outbox::Outbox;

const SILENCE: Duration = Duration::from_secs(5);

pub(crate) type Outgoing = BoxStream<'static, Result<CoordinatorMessage, Status>>;

/// What both directions of a stream share.
struct Session {
    term: Arc<Term>,
    member: Arc<Member>,
    protocol: u32,
    closed: CancellationToken,
    plan_rejected: Notify,
}

pub(crate) async fn join(
    term: Arc<Term>,
    mut incoming: Streaming<NodeMessage>,
) -> Result<Outgoing, Refusal> {
    let first = timeout(SILENCE, incoming.message()).await;
    let Ok(Ok(Some(NodeMessage { kind: Some(Kind::Hello(hello)) }))) = first else {
        return Err(Refusal::Invalid("a control stream begins with Hello".into()));
    };
    let member = admit(&term, &hello).await?;
    let sequence = (hello.log_id == term.log_id).then_some(hello.sequence);
    let closed = term.ended.child_token();
    let (protocol, plan_rejected) = (hello.protocol, Notify::new());
    let session = Arc::new(Session { term, member, protocol, closed, plan_rejected });

    let (deliver, deliveries) = mpsc::channel(UNDER_WAY);
    let stream = Stream { closed: session.closed.clone(), deliver, deliveries: HashMap::new() };
    session.open(stream, sequence.map_or((0, 0), |sequence| (sequence, hello.epoch)));
    tokio::spawn(inbox::read(Arc::clone(&session), incoming));
    let outbox = Outbox::new(session, sequence, deliveries);
    Ok(unfold(outbox, |mut outbox| async { Some((outbox.next().await?, outbox)) }).boxed())
}

async fn admit(term: &Term, hello: &Hello) -> Result<Arc<Member>, Refusal> {
    if term.config.current().node_index(&hello.name).is_none() {
        // It may have been added a moment ago.
        term.config.reload().await;
    }
    let file = term.config.current();
    if file.node_index(&hello.name).is_none() {
        let names: Vec<_> = file.nodes.iter().take(20).map(|node| node.name.as_str()).collect();
        let more = if file.nodes.len() > names.len() { ", ..." } else { "" };
        return Err(Refusal::NotFound(format!(
            "the cluster file has no node named `{}`; it has {}{more}",
            excerpt(&hello.name),
            names.join(", ")
        )));
    }
    let is_ahead = hello.term > term.number
        || hello.epoch > term.planning.epoch()
        || hello.sequence > term.log.head();
    if hello.log_id == term.log_id && is_ahead {
        term.outrun.notify_one();
        return Err(Refusal::NotLeading);
    }
    Ok(term.members.named(&hello.name))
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
        self.term.members.presence.send_replace(());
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
        self.term.members.presence.send_replace(());
    }
}

/// As much of another process's text as is worth keeping.
pub(crate) fn excerpt(text: &str) -> String {
    text[..text.floor_char_boundary(300)].to_owned()
}
