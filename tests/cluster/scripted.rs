//! A real node under a scripted coordinator, for what a sound coordinator cannot be made to send.

use std::net::SocketAddr;

use enroute_cluster_file::ClusterFile;
use enroute_proto::{
    Assignment, Collect, CoordinatorMessage, CountRequest, CountResponse, Invalidation,
    Invalidations, NodeConfig, NodeMessage, ObjectPlan, Plan, Verdict,
    control_server::{Control, ControlServer},
    coordinator_message::Kind as Order,
    node_message::Kind as Said,
    reports_server::{Reports, ReportsServer},
};
use enroute_test_support::{Gate, Origin, Reply, Server, enroute, patiently};
use tokio::{net::TcpListener, sync::mpsc};
use tokio_stream::wrappers::{TcpListenerStream, UnboundedReceiverStream};
use tonic::{Request, Response, Status, Streaming};

use crate::origin_saying;

/// Hands each stream that a node opens to the test.
struct Script(mpsc::UnboundedSender<Stream>);

struct Stream {
    source: Option<SocketAddr>,
    up: Streaming<NodeMessage>,
    down: mpsc::UnboundedSender<Result<CoordinatorMessage, Status>>,
}

#[tonic::async_trait]
impl Control for Script {
    type JoinStream = UnboundedReceiverStream<Result<CoordinatorMessage, Status>>;

    async fn join(
        &self,
        request: Request<Streaming<NodeMessage>>,
    ) -> Result<Response<Self::JoinStream>, Status> {
        let (down, sent) = mpsc::unbounded_channel();
        drop(self.0.send(Stream { source: request.remote_addr(), up: request.into_inner(), down }));
        Ok(Response::new(sent.into()))
    }
}

/// Hands each report to the test, and never answers, like a coordinator that is far behind.
struct Backlog(mpsc::UnboundedSender<Request<CountRequest>>);

#[tonic::async_trait]
impl Reports for Backlog {
    async fn count(
        &self,
        request: Request<CountRequest>,
    ) -> Result<Response<CountResponse>, Status> {
        drop(self.0.send(request));
        std::future::pending().await
    }
}

impl Stream {
    fn send(&self, term: u64, order: Order) {
        drop(self.down.send(Ok(CoordinatorMessage {
            term,
            log_id: "log".into(),
            kind: Some(order),
            takes_reports: true,
            ..CoordinatorMessage::default()
        })));
    }

    /// The next message that `pick` takes; `None` if the node ends the stream first.
    async fn next<T>(&mut self, pick: impl Fn(Said) -> Option<T>) -> Option<T> {
        loop {
            let message = patiently("the node's next message", self.up.message()).await.ok()??;
            if let Some(picked) = pick(message.kind?) {
                return Some(picked);
            }
        }
    }

    async fn verdict_on(&mut self, term: u64, plan: Plan) -> Option<String> {
        self.send(term, Order::Plan(plan));
        self.next(|said| match said {
            Said::Verdict(Verdict { epoch: 1.., error }) => Some(error),
            _ => None,
        })
        .await
    }
}

struct Scene {
    node: Server,
    config: NodeConfig,
    stream: Stream,
    later_streams: mpsc::UnboundedReceiver<Stream>,
    reports: mpsc::UnboundedReceiver<Request<CountRequest>>,
}

/// A node that has joined in term 5.
async fn joined(origin: &Origin) -> Scene {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let (script, mut later_streams) = mpsc::unbounded_channel();
    let (backlog, reports) = mpsc::unbounded_channel();
    let server = tonic::transport::Server::builder()
        .add_service(ControlServer::new(Script(script)))
        .add_service(ReportsServer::new(Backlog(backlog)));
    tokio::spawn(server.serve_with_incoming(TcpListenerStream::new(listener)));

    let node = enroute!().spawn(&["node", "--name", "edge", "--coordinator", &address]);
    let config = ClusterFile::alone("edge", &origin.url(), "127.0.0.1:0").unwrap().alone_config(0);
    let config = NodeConfig { peer_listen: "127.0.0.1:0".into(), ..config };
    let stream: Stream = patiently("the node to join", later_streams.recv()).await.unwrap();
    stream.send(5, Order::Config(config.clone()));
    let reset = Invalidations { entries: vec![], reset_to: Some(0), caught_up: true };
    stream.send(5, Order::Invalidations(reset));
    Scene { node: Server::ready(node).await, config, stream, later_streams, reports }
}

fn plan(epoch: u64, base_epoch: u64) -> Plan {
    Plan { epoch, base_epoch, ..Plan::default() }
}

#[tokio::test]
async fn a_deposed_leaders_plans_and_older_epochs_are_refused() {
    let origin = origin_saying("hello").await;
    let Scene { node, config, mut stream, mut later_streams, .. } = joined(&origin).await;
    assert_eq!(stream.verdict_on(5, plan(10, 0)).await.unwrap(), "");
    assert!(stream.verdict_on(5, plan(9, 0)).await.unwrap().contains("older"));
    assert!(stream.verdict_on(5, plan(12, 11)).await.unwrap().contains("holds epoch 10"));
    assert_eq!(stream.verdict_on(4, plan(20, 0)).await, None);

    let mut stream = patiently("the node to come back", later_streams.recv()).await.unwrap();
    stream.send(4, Order::Config(NodeConfig { capacity_bytes: 12345, ..config }));
    assert_eq!(stream.verdict_on(4, plan(21, 0)).await, None);
    node.process.logged("it led in term 4, and another has in 5").await;
    let metrics = node.metrics().await;
    assert!(metrics.contains("\nenroute_epoch 10\n"), "{metrics}");
    assert!(!metrics.contains("capacity_bytes 12345"), "{metrics}");
}

#[tokio::test]
async fn eight_fills_run_at_a_time_with_qos_replicas_and_then_the_most_valuable_first() {
    let (origin, gate) = (Origin::start().await, Gate::new());
    origin.set("*", Reply::cacheable("hello").hold(&gate));
    let Scene { node: _node, mut stream, .. } = joined(&origin).await;
    let object = |value: u32| {
        let (version, qos) = ("original".into(), value == 10);
        let assignments = vec![Assignment { version, value: value.into(), qos, bytes: 5 }];
        ObjectPlan { object: format!("/{value}"), assignments, ..ObjectPlan::default() }
    };
    stream.send(5, Order::Plan(Plan { objects: (10..40).map(object).collect(), ..plan(1, 0) }));
    gate.reached(8).await;
    let mut first: Vec<_> = origin.requests("*").into_iter().map(|seen| seen.target).collect();
    first.sort();
    assert_eq!(first, ["/10", "/33", "/34", "/35", "/36", "/37", "/38", "/39"]);

    gate.open();
    let filled = stream.next(|said| if let Said::Filled(it) = said { Some(it) } else { None });
    assert_eq!((filled.await.unwrap().held, origin.count("*")), (30, 30));
}

#[tokio::test]
async fn a_purge_is_confirmed_while_a_report_waits_on_its_own_connection() {
    let origin = origin_saying("hello").await;
    let Scene { node, mut stream, mut reports, .. } = joined(&origin).await;
    node.get("/a").await.ok();
    stream.send(5, Order::Collect(Collect { id: 1 }));
    let waiting = patiently("the report", reports.recv()).await.unwrap();
    assert_eq!(waiting.get_ref().report.as_ref().unwrap().objects[0].object, "/a");
    assert_ne!(waiting.remote_addr().unwrap(), stream.source.unwrap());

    node.get("/b").await.ok();
    stream.send(5, Order::Collect(Collect { id: 2 }));
    let entries = vec![Invalidation { sequence: 1, ..Invalidation::default() }];
    stream
        .send(5, Order::Invalidations(Invalidations { entries, reset_to: None, caught_up: true }));
    let confirmed = stream.next(|said| match said {
        Said::Report(report) if !report.objects.is_empty() => panic!("{report:?} is in the way"),
        Said::Applied(applied) => Some(applied.sequence).filter(|&sequence| sequence > 0),
        _ => None,
    });
    assert_eq!(confirmed.await, Some(1));
}
