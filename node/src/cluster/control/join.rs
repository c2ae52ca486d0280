//! Finds the coordinator that leads.

use std::time::Duration;

use enroute_proto::{
    CoordinatorMessage, Hello, Miss, NodeConfig, NodeMessage, Security, admin_client::AdminClient,
    control_client::ControlClient, coordinator_message, node_message,
};
use futures_util::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;
use tokio::{sync::mpsc, time::timeout};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{
    Code, Status, Streaming,
    transport::{Channel, Endpoint},
};

/// For a coordinator to send its first message.
const JOIN_TIMEOUT: Duration = Duration::from_secs(3);
const CALL_TIMEOUT: Duration = Duration::from_secs(30);
const OUTBOX: usize = 16;
const LARGEST_MESSAGE: usize = 256 << 20;

/// Why the node has no stream.
#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    /// The coordinator's own words, which list the names that it knows.
    #[error("the coordinator does not know this node: {0}")]
    Unknown(String),
    #[error("{}", Miss::WRONG_TOKEN)]
    Token,
    #[error("cannot reach the coordinator at {0}")]
    Unreachable(String),
}

impl Refusal {
    pub(super) fn at(address: &str, reason: impl std::fmt::Display) -> Self {
        Self::Unreachable(format!("{address} ({reason})"))
    }

    /// Why a stream did not begin.
    fn of_miss(address: &str, miss: Miss) -> Self {
        match miss {
            Miss::Unreachable(reason) | Miss::NotLeading(reason) => Self::at(address, reason),
            Miss::Strange(why) => Self::at(address, format!("{why}; {}", Miss::CHECK_THE_PORT)),
            Miss::Token => Self::Token,
            Miss::Refused(status) => Self::of_end(address, &status),
        }
    }

    /// Why a stream has ended.
    pub(super) fn of_end(address: &str, status: &Status) -> Self {
        match status.code() {
            Code::NotFound => Self::Unknown(status.message().into()),
            _ => Self::at(address, status.message()),
        }
    }
}

/// A stream whose first message, the configuration, has come.
pub(super) struct Joined {
    pub(super) address: String,
    pub(super) channel: Channel,
    pub(super) outbox: mpsc::Sender<NodeMessage>,
    pub(super) inbox: Streaming<CoordinatorMessage>,
    pub(super) hello: Hello,
    pub(super) log_id: String,
    pub(super) term: u64,
    pub(super) config: NodeConfig,
}

pub(super) struct Coordinators {
    endpoints: Vec<(String, Endpoint)>,
    security: Security,
}

impl Coordinators {
    pub(super) fn new(addresses: &[String], security: &Security) -> anyhow::Result<Self> {
        let addresses = addresses.iter().map(|address| address.trim());
        let endpoint = |address: &str| anyhow::Ok((address.into(), security.endpoint(address)?));
        let endpoints: Vec<_> = addresses.map(endpoint).collect::<Result<_, _>>()?;
        anyhow::ensure!(!endpoints.is_empty(), "give the coordinator's address with --coordinator");
        Ok(Self { endpoints, security: security.clone() })
    }

    /// Tries all at once, so that one that hangs costs no time. Only the leader answers.
    pub(super) async fn join(&self, hello: Hello) -> Result<Joined, Refusal> {
        let attempt = async |(address, endpoint): &(String, Endpoint)| {
            let joined =
                timeout(JOIN_TIMEOUT, self.join_one(address, endpoint, hello.clone())).await;
            joined.unwrap_or_else(|_| Err(Refusal::at(address, "no answer in time")))
        };
        let mut attempts: FuturesUnordered<_> = self.endpoints.iter().map(attempt).collect();
        let (mut reasons, mut definite) = (Vec::new(), None);
        while let Some(attempt) = attempts.next().await {
            match attempt {
                Ok(joined) => return Ok(joined),
                Err(Refusal::Unreachable(reason)) => reasons.push(reason),
                Err(refusal) => definite = Some(refusal),
            }
        }
        reasons.sort();
        Err(definite.unwrap_or_else(|| Refusal::Unreachable(reasons.join(" or "))))
    }

    async fn join_one(
        &self,
        address: &str,
        endpoint: &Endpoint,
        hello: Hello,
    ) -> Result<Joined, Refusal> {
        let refused = |status: Status| Refusal::of_miss(address, status.into());
        let channel = endpoint.connect().await;
        let channel = channel.map_err(|error| Refusal::of_miss(address, Miss::of_link(&error)))?;
        let (outbox, sent) = mpsc::channel(OUTBOX);
        let first = NodeMessage { kind: Some(node_message::Kind::Hello(hello.clone())) };
        let sent = tokio_stream::once(first).chain(ReceiverStream::new(sent));
        let mut client =
            ControlClient::new(channel.clone()).max_decoding_message_size(LARGEST_MESSAGE);
        let mut inbox =
            client.join(self.security.request(sent)).await.map_err(refused)?.into_inner();
        let CoordinatorMessage { term, log_id, kind, .. } =
            inbox.message().await.map_err(refused)?.unwrap_or_default();
        let Some(coordinator_message::Kind::Config(config)) = kind else {
            return Err(Refusal::at(address, "it sent no configuration"));
        };
        if log_id == hello.log_id && term < hello.term {
            let deposed = format!("it led in term {term}, and another has in {}", hello.term);
            return Err(Refusal::at(address, deposed));
        }
        Ok(Joined { address: address.into(), channel, outbox, inbox, hello, log_id, term, config })
    }
}

/// The connection to the leader, while there is one.
#[derive(Default)]
pub(in crate::cluster) struct Leader(Mutex<Option<Channel>>);

impl Leader {
    pub(super) fn set(&self, channel: Option<Channel>) {
        *self.0.lock() = channel;
    }

    /// Makes one call to the leader.
    pub(in crate::cluster) async fn call<T, F>(
        &self,
        rpc: impl FnOnce(AdminClient<Channel>) -> F,
    ) -> Result<T, Status>
    where
        F: Future<Output = Result<tonic::Response<T>, Status>>,
    {
        let lost = || Status::unavailable("this node cannot reach the coordinator");
        let admin = AdminClient::new(self.0.lock().clone().ok_or_else(lost)?);
        let answer = timeout(CALL_TIMEOUT, rpc(admin)).await;
        answer.map_err(|_| lost())?.map(tonic::Response::into_inner)
    }
}
