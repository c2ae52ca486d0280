//! The connections to the coordinators: gRPC on one side, and the machine's events on the other.

use std::{future::pending, time::Duration};

use enroute_proto::{
    CoordinatorMessage, CountRequest, Hello, Miss, NodeMessage, Security,
    control_client::ControlClient, node_message, reports_client::ReportsClient,
};
use enroute_protocol::node::{Disconnection, Event};
use futures_util::{
    FutureExt, StreamExt,
    future::{BoxFuture, OptionFuture},
    stream::FuturesUnordered,
};
use tokio::{sync::mpsc, time::timeout};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{
    Code, Status, Streaming,
    transport::{Channel, Endpoint},
};

/// Short, since the machine can put a confirmation ahead only of what it still holds.
const OUTBOX: usize = 4;
const LARGEST_MESSAGE: usize = 256 << 20;
/// The coordinator makes a report wait while it is behind with counting.
const COUNT_TIMEOUT: Duration = Duration::from_secs(30);

type Opened = Result<(Stream, CoordinatorMessage), Disconnection>;

struct Stream {
    channel: Channel,
    outbox: mpsc::Sender<NodeMessage>,
    inbox: Streaming<CoordinatorMessage>,
}

pub(super) struct Link {
    coordinators: Vec<(String, Endpoint)>,
    security: Security,
    attempts: FuturesUnordered<BoxFuture<'static, (usize, Opened)>>,
    /// The stream that has answered last, and whose it is. The machine may follow it.
    offered: Option<(usize, Stream)>,
    followed: Option<(usize, Stream)>,
    /// A second connection to that coordinator, and the call under way on it.
    reports: Option<Channel>,
    count: Option<BoxFuture<'static, Result<(), String>>>,
}

impl Link {
    pub(super) fn new(addresses: &[String], security: &Security) -> anyhow::Result<Self> {
        let addresses = addresses.iter().map(|address| address.trim());
        let endpoint = |address: &str| anyhow::Ok((address.into(), security.endpoint(address)?));
        let coordinators: Vec<_> = addresses.map(endpoint).collect::<Result<_, _>>()?;
        anyhow::ensure!(
            !coordinators.is_empty(),
            "give the coordinator's address with --coordinator"
        );
        let (attempts, offered, followed, reports, count) = Default::default();
        let security = security.clone();
        Ok(Self { coordinators, security, attempts, offered, followed, reports, count })
    }

    pub(super) fn addresses(&self) -> Vec<String> {
        self.coordinators.iter().map(|(address, _)| address.clone()).collect()
    }

    pub(super) fn join(&mut self, hello: &Hello) {
        for (at, coordinator) in self.coordinators.iter().enumerate() {
            let opened = open(coordinator.clone(), self.security.clone(), hello.clone());
            self.attempts.push(opened.map(move |opened| (at, opened)).boxed());
        }
    }

    pub(super) fn follow(&mut self, coordinator: usize) {
        self.attempts.clear();
        self.followed = self.offered.take().filter(|(at, _)| *at == coordinator);
    }

    pub(super) fn leave(&mut self) {
        self.attempts.clear();
        (self.offered, self.followed, self.reports, self.count) = Default::default();
    }

    /// The connection of the stream that is followed.
    pub(super) fn channel(&self) -> Option<Channel> {
        self.followed.as_ref().map(|(_, stream)| stream.channel.clone())
    }

    /// Sends what `next` gives, for as long as the stream has room.
    pub(super) fn send(&self, mut next: impl FnMut() -> Option<NodeMessage>) {
        while let Some((_, stream)) = &self.followed
            && let Ok(room) = stream.outbox.try_reserve()
            && let Some(message) = next()
        {
            room.send(message);
        }
    }

    pub(super) fn count(&mut self, request: CountRequest) {
        let Some((at, _)) = self.followed else { return };
        let channel = self.reports.get_or_insert_with(|| self.coordinators[at].1.connect_lazy());
        let (mut client, request) =
            (ReportsClient::new(channel.clone()), self.security.request(request));
        let call = async move {
            let answer = timeout(COUNT_TIMEOUT, client.count(request)).await;
            let answer = answer.map_err(|_| "no answer in time")?;
            answer.map(drop).map_err(|status| status.message().into())
        };
        self.count = Some(call.boxed());
    }

    /// Loses nothing if it is dropped. Room on a stream that had none is an [`Event::Wake`].
    pub(super) async fn next(&mut self, wants_message: bool) -> Event {
        let Some((at, Stream { outbox, inbox, .. })) = &mut self.followed else {
            let Some((at, opened)) = self.attempts.next().await else { return pending().await };
            let first = opened.map(|(stream, first)| {
                self.offered = Some((at, stream));
                first
            });
            return Event::Answered(at, first);
        };
        let (address, is_full) = (&self.coordinators[*at].0, outbox.capacity() == 0);
        tokio::select! {
            message = inbox.message(), if wants_message => Event::Received(match message {
                Ok(Some(message)) => Ok(message),
                Ok(None) => Err(Disconnection::at(address, "it ended the stream")),
                Err(status) => Err(ended(address, &status)),
            }),
            Ok(_) = outbox.reserve(), if is_full => Event::Wake,
            Some(counted) = OptionFuture::from(self.count.as_mut()) => {
                self.count = None;
                self.reports.take_if(|_| counted.is_err());
                Event::Counted(counted)
            }
            else => pending().await,
        }
    }
}

async fn open((address, endpoint): (String, Endpoint), security: Security, hello: Hello) -> Opened {
    let refused = |status: Status| missed(&address, status.into());
    let channel = endpoint.connect().await;
    let channel = channel.map_err(|error| missed(&address, Miss::of_link(&error)))?;
    let (outbox, sent) = mpsc::channel(OUTBOX);
    let first = NodeMessage { kind: Some(node_message::Kind::Hello(hello)) };
    let sent = tokio_stream::once(first).chain(ReceiverStream::new(sent));
    let mut client = ControlClient::new(channel.clone()).max_decoding_message_size(LARGEST_MESSAGE);
    let mut inbox = client.join(security.request(sent)).await.map_err(refused)?.into_inner();
    let first = inbox.message().await.map_err(refused)?.unwrap_or_default();
    Ok((Stream { channel, outbox, inbox }, first))
}

/// Why a stream did not begin.
fn missed(address: &str, miss: Miss) -> Disconnection {
    match miss {
        Miss::Unreachable(reason) | Miss::NotLeading(reason) => Disconnection::at(address, reason),
        Miss::Strange(why) => {
            Disconnection::at(address, format!("{why}; {}", Miss::CHECK_THE_PORT))
        }
        Miss::Token => Disconnection::Token,
        Miss::Refused(status) => ended(address, &status),
    }
}

/// Why a stream has ended.
fn ended(address: &str, status: &Status) -> Disconnection {
    match status.code() {
        Code::NotFound => Disconnection::Unknown(status.message().into()),
        _ => Disconnection::at(address, status.message()),
    }
}
