//! A node that holds nothing: it keeps to `control.proto`, and misbehaves when it is told to.

use std::{collections::BTreeMap, time::Duration};

use enroute_proto::{
    Applied, CoordinatorMessage, Deliver, Delivered, Filled, Heartbeat, Hello, Hop, Invalidations,
    Listening, MissingCopy, NodeConfig, NodeMessage, ObjectPlan, ObjectReport, Plan, Report,
    Security, Verdict, VersionReport, admin_client::AdminClient, control_client::ControlClient,
    coordinator_message as down, node_message::Kind, selector,
};
use enroute_test_support::{Server, patiently};
use tokio::{
    sync::{mpsc, watch},
    task::JoinHandle,
};
use tokio_stream::{StreamExt, wrappers::UnboundedReceiverStream};
use tonic::{Status, Streaming, transport::Channel};

/// Of every object; its `small` version has a tenth.
pub(crate) const ORIGINAL_BYTES: u64 = 100_000;

#[derive(Default)]
pub(crate) struct State {
    /// What it would say on its next stream.
    pub(crate) hello: Hello,
    pub(crate) config: NodeConfig,
    pub(crate) caught_up: bool,
    pub(crate) was_reset: bool,
    pub(crate) invalidated: Vec<selector::Kind>,
    pub(crate) plans: Vec<Plan>,
    pub(crate) objects: BTreeMap<String, ObjectPlan>,
    pub(crate) deliveries: Vec<Deliver>,
    pub(crate) ended: Option<Status>,

    /// Sent on the next `Collect`.
    pub(crate) report: Report,
    pub(crate) missing: Vec<MissingCopy>,
    pub(crate) holds_back: Option<fn(&Kind) -> bool>,
    pub(crate) rejects: Option<fn(&Plan) -> bool>,
}

pub(crate) struct Node {
    pub(crate) state: watch::Sender<State>,
    up: mpsc::UnboundedSender<Kind>,
    channel: Channel,
    task: JoinHandle<()>,
}

impl Node {
    pub(crate) async fn dial(
        to: &Server,
        security: &Security,
        hello: Hello,
    ) -> Result<Self, Status> {
        let channel = security.endpoint(&to.address.to_string()).unwrap().connect_lazy();
        let (up, outgoing) = mpsc::unbounded_channel();
        up.send(Kind::Hello(hello.clone())).unwrap();
        let outgoing =
            UnboundedReceiverStream::new(outgoing).map(|it| NodeMessage { kind: Some(it) });
        let incoming = ControlClient::new(channel.clone()).join(security.request(outgoing)).await?;
        let state = watch::Sender::new(State { hello, ..State::default() });
        let task = tokio::spawn(converse(incoming.into_inner(), state.clone(), up.clone()));
        Ok(Self { state, up, channel, task })
    }

    /// For calls on the connection that its stream is on.
    pub(crate) fn admin(&self) -> AdminClient<Channel> {
        AdminClient::new(self.channel.clone())
    }

    pub(crate) fn send(&self, kind: Kind) {
        self.up.send(kind).unwrap();
    }

    pub(crate) fn set(&self, change: impl FnOnce(&mut State)) {
        self.state.send_modify(change);
    }

    /// Counts requests for the `small` version of `object`.
    pub(crate) fn ask(&self, object: &str, requests: u64) {
        let small = VersionReport { version: "small".into(), requests, bytes: ORIGINAL_BYTES / 10 };
        let report = ObjectReport {
            object: object.into(),
            versions: vec![small],
            original_bytes: ORIGINAL_BYTES,
            ..ObjectReport::default()
        };
        self.set(|state| state.report.objects.push(report));
    }

    pub(crate) fn is_assigned(&self, object: &str) -> bool {
        self.state.borrow().objects.get(object).is_some_and(|it| !it.assignments.is_empty())
    }

    pub(crate) async fn until(&self, what: &str, holds: impl Fn(&State) -> bool) {
        patiently(what, self.state.subscribe().wait_for(holds)).await.unwrap();
    }

    /// Ends the stream, and returns what the node would say on its next.
    pub(crate) fn leave(self) -> Hello {
        self.state.borrow().hello.clone()
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn converse(
    mut incoming: Streaming<CoordinatorMessage>,
    state: watch::Sender<State>,
    up: mpsc::UnboundedSender<Kind>,
) {
    let mut heartbeats = tokio::time::interval(Duration::from_millis(500));
    let ended = loop {
        let mut answers = Vec::new();
        tokio::select! {
            _ = heartbeats.tick() => answers.push(Kind::Heartbeat(Heartbeat {})),
            message = incoming.message() => match message {
                Ok(Some(message)) => state.send_modify(|state| answers = state.answer(message)),
                Ok(None) => break Status::ok("the coordinator ended the stream"),
                Err(status) => break status,
            },
        }
        let holds_back = state.borrow().holds_back;
        for answer in answers.into_iter().filter(|it| !holds_back.is_some_and(|held| held(it))) {
            let _ = up.send(answer);
        }
    };
    state.send_modify(|state| state.ended = Some(ended));
}

impl State {
    fn answer(&mut self, message: CoordinatorMessage) -> Vec<Kind> {
        (self.hello.term, self.hello.log_id) = (message.term, message.log_id);
        match message.kind.unwrap() {
            down::Kind::Config(config) => {
                // A port that tells the nodes apart. Nothing is bound.
                let peer = format!("127.0.0.1:{}", 1000 + config.name.len());
                self.config = config;
                let listening = Listening { peer, ..Listening::default() };
                vec![Kind::Verdict(Verdict::default()), Kind::Listening(listening)]
            }
            down::Kind::Invalidations(message) => vec![self.invalidate(message)],
            down::Kind::Plan(plan) => self.follow(plan),
            down::Kind::Collect(collect) => {
                let report = std::mem::take(&mut self.report);
                vec![Kind::Report(Report { collect_id: collect.id, ..report })]
            }
            down::Kind::Deliver(order) => {
                let hops = vec![Hop { to: self.hello.name.clone(), bytes: 1, ..Hop::default() }];
                let delivered = Delivered { sequence: order.sequence, hops };
                self.deliveries.push(order);
                vec![Kind::Delivered(delivered)]
            }
            down::Kind::Heartbeat(_) => Vec::new(),
        }
    }

    fn invalidate(&mut self, message: Invalidations) -> Kind {
        self.was_reset |= message.reset_to.is_some();
        self.hello.sequence = message.reset_to.unwrap_or(self.hello.sequence);
        for entry in message.entries {
            self.hello.sequence += 1;
            assert_eq!(entry.sequence, self.hello.sequence, "the log has a gap");
            self.invalidated.push(entry.selector.unwrap().kind.unwrap());
        }
        self.caught_up = message.caught_up;
        Kind::Applied(Applied { sequence: self.hello.sequence })
    }

    fn follow(&mut self, plan: Plan) -> Vec<Kind> {
        let epoch = plan.epoch;
        self.plans.push(plan.clone());
        if self.rejects.is_some_and(|rejects| rejects(&plan)) {
            return vec![Kind::Verdict(Verdict { epoch, error: "told to reject".into() })];
        }
        assert!([0, self.hello.epoch].contains(&plan.base_epoch), "a delta on another base");
        self.objects.retain(|name, _| plan.base_epoch != 0 && !plan.dropped.contains(name));
        self.objects.extend(plan.objects.into_iter().map(|it| (it.object.clone(), it)));
        self.hello.epoch = epoch;
        let filled = Filled { epoch, held: 0, missing: self.missing.clone() };
        vec![Kind::Verdict(Verdict { epoch, error: String::new() }), Kind::Filled(filled)]
    }
}
