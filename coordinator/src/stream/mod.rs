//! The nodes' control streams. `enroute_protocol` decides who is admitted and what is said, and this
//! carries it out: [`Streams`] admits, and a `conversation` runs for each stream.

mod conversation;
mod sources;

use std::{sync::Arc, time::Instant};

use enroute_proto::{CoordinatorMessage, CountRequest, Hello, NodeMessage, node_message::Kind};
use enroute_protocol::{
    coordinator::{Admission, Ending, Session, excerpt},
    timing::SILENCE,
};
use futures_util::stream::{BoxStream, StreamExt, iter, poll_fn};
use tokio::{
    sync::mpsc,
    time::{timeout, timeout_at},
};
use tonic::{Status, Streaming};

use self::conversation::{Conversation, last_words};
pub(crate) use self::sources::Sources;
use crate::{members::Member, refusal::Refusal};

pub(crate) type Outgoing = BoxStream<'static, Result<CoordinatorMessage, Status>>;

pub(crate) struct Streams(Arc<Sources>);

impl Streams {
    pub(crate) fn new(sources: Sources) -> Self {
        Self(Arc::new(sources))
    }

    /// Answers a stream from the machine at `source`.
    pub(crate) async fn join(
        &self,
        mut incoming: Streaming<NodeMessage>,
        source: &str,
    ) -> Result<Outgoing, Refusal> {
        let first = timeout(SILENCE, incoming.message()).await;
        let Ok(Ok(Some(NodeMessage { kind: Some(Kind::Hello(hello)) }))) = first else {
            return Err(Refusal::Invalid("a control stream begins with Hello".into()));
        };
        let Sources { tenure, config, .. } = &*self.0;
        if config.current().node_index(&hello.name).is_none() {
            // It may have been added a moment ago.
            config.reload().await;
        }
        let member = self.member(&hello.name)?;
        if let Some(reason) = config.current().too_new_for(&hello.name, hello.protocol) {
            // No older file is left to give it. It serves on with what it has.
            member.state.send_modify(|state| state.config_error.clone_from(&reason));
            return Err(Refusal::Invalid(reason));
        }
        if self.0.term_state().is_outrun_by(&hello) {
            tenure.outrun.notify_one();
            return Err(Refusal::NotLeading);
        }
        tenure.during(self.admit(member, &hello, source, incoming)).await
    }

    async fn admit(
        &self,
        member: Arc<Member>,
        hello: &Hello,
        source: &str,
        incoming: Streaming<NodeMessage>,
    ) -> Result<Outgoing, Refusal> {
        let (arrived, mut changes) = (Instant::now(), member.state.subscribe());
        loop {
            let (config, term) = (self.0.node_config(&member.name)?, self.0.term_state());
            let (now, mut admission, mut deliveries) = (Instant::now(), None, None);
            member.state.send_if_modified(|state| {
                let decided = admission.insert(state.admit(now, (hello, arrived, source), term));
                // Under the lock, so that the stream that is admitted last gets the deliveries.
                deliveries = matches!(decided, Admission::Admitted(_)).then(|| member.open());
                deliveries.is_some()
            });
            match (admission, deliveries) {
                (Some(Admission::Admitted(ticket)), Some(deliveries)) => {
                    self.0.config.joined(&hello.name, hello.protocol);
                    let session =
                        Session::new(now, (hello, ticket), &member.state.borrow(), term, config);
                    // Short, since the session can put a purge ahead only of what it still holds.
                    let (outgoing, mut sent) = mpsc::channel(1);
                    let conversation = Conversation::new(&self.0, member, session, outgoing);
                    tokio::spawn(conversation.run(incoming, deliveries));
                    return Ok(poll_fn(move |context| sent.poll_recv(context)).boxed());
                }
                (Some(Admission::Undecided(until)), _) => {
                    drop(timeout_at(until.into(), changes.changed()).await);
                }
                (Some(Admission::NameTaken(reason)), _) => {
                    return Ok(iter(last_words(Ending::refusal(term, config, reason))).boxed());
                }
                _ => return Err(Refusal::Failed),
            }
        }
    }

    /// Takes a report that has come on a connection of its own, and so may be kept waiting.
    pub(crate) async fn count(&self, request: CountRequest) -> Result<(), Refusal> {
        let Sources { tenure, config, planning, .. } = &*self.0;
        let (member, mut report) =
            (self.member(&request.name)?, request.report.unwrap_or_default());
        if !member.state.borrow().is_process(request.process) {
            return Err(Refusal::NotFound("this process has not joined under that name".into()));
        }
        member.measure(&mut report, &config.current());
        tenure.during(planning.submit(member, report)).await
    }

    fn member(&self, name: &str) -> Result<Arc<Member>, Refusal> {
        let file = self.0.config.current();
        if file.node_index(name).is_some() {
            return Ok(self.0.members.named(name));
        }
        let names: Vec<_> = file.nodes.iter().take(20).map(|node| node.name.as_str()).collect();
        let more = if file.nodes.len() > names.len() { ", ..." } else { "" };
        Err(Refusal::NotFound(format!(
            "the cluster file has no node named `{}`; it has {}{more}",
            excerpt(name),
            names.join(", ")
        )))
    }
}
