//! One other node, and whether it is alive.
//!
//! A slow answer does not say whether the node hangs or the origin behind it is slow. So whoever
//! has waited a while pings the node, and waits on only if the ping comes back. The ping also says
//! whether the node's queues move: going round one that is only busy would repeat all its work.

use std::{
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use enroute_proto::{NodeConfig, Security};
use http::{HeaderMap, Request, Response, Uri};
use http_body_util::{BodyExt, Limited};
use tokio::{
    sync::Mutex,
    time::{sleep, timeout},
};

use super::{
    link::Link,
    wire::{self, Finality},
};
use crate::{
    body::Body,
    observe::{self, Counter},
    transport::{Client, Traffic, UpstreamError},
};

/// Between pings of the parent, and of a node that is down.
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// Why a node gave no answer.
#[derive(Debug, thiserror::Error)]
pub(super) enum Miss {
    #[error("{0}")]
    Broken(#[from] UpstreamError),
    #[error("it shows no sign of life within the limit `peer_timeout`")]
    Silent,
    /// It has not acted on the request.
    #[error("it refused: {0}")]
    Refused(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Life {
    Alive,
    /// It takes no new request. It may be draining, and then it finishes those that it has.
    Closed,
    Silent,
}

pub(super) struct Peer {
    pub(super) name: String,
    pub(super) link: Arc<Link>,
    upstream: Client,
    pings: Client,
    credentials: HeaderMap,
    timeout: Duration,
    /// For a read to be answered by a node that shows no progress.
    patience: Duration,
    down: AtomicBool,
    /// What its last ping said.
    progress: AtomicU64,
    /// The last ping and when it ended. Locked during a ping, so that waiters share it.
    pinged: Mutex<(Life, Instant)>,
}

impl Peer {
    pub(super) fn new(
        given: &enroute_proto::Peer,
        config: &NodeConfig,
        security: &Security,
    ) -> anyhow::Result<Arc<Self>> {
        let limits = config.limits.unwrap_or_default();
        let is_above = config.ancestors.contains(given);
        let traffic = if is_above { Traffic::ToAncestor } else { Traffic::ToNeighbour };
        let peer = Arc::new(Self {
            name: given.name.clone(),
            link: Link::new(given.link.unwrap_or_default(), config.delay_links),
            upstream: Client::peer(&given.address, security, &limits, traffic)?,
            pings: Client::peer(&given.address, security, &limits, Traffic::Pings)?,
            credentials: wire::credentials(&given.name, security)?,
            timeout: Duration::from_millis(limits.peer_timeout_ms),
            // So that the node next to the origin gives up first, and says why.
            patience: Duration::from_millis(limits.origin_timeout_ms) * 2,
            down: AtomicBool::new(false),
            progress: AtomicU64::new(0),
            pinged: Mutex::new((Life::Alive, Instant::now())),
        });
        let is_parent = config.ancestors.first() == Some(given);
        tokio::spawn(monitor(Arc::downgrade(&peer), peer.pause(), is_parent));
        Ok(peer)
    }

    pub(super) fn is_up(&self) -> bool {
        !self.down.load(Relaxed)
    }

    pub(super) fn progress(&self) -> u64 {
        self.progress.load(Relaxed)
    }

    /// Sends a request, and gives it up if the node stops showing life. One that is safe to send
    /// elsewhere is also given up when the node closes its port, or has long shown no progress.
    pub(super) async fn send(
        &self,
        request: Request<Body>,
    ) -> Result<(Response<Body>, Finality), Miss> {
        let repeatable = request.method().is_safe();
        let mut moved = (self.progress(), Instant::now());
        let gone = self.until(|life| {
            if self.progress() != moved.0 {
                moved = (self.progress(), Instant::now());
            }
            let is_stuck = moved.1.elapsed() > self.patience;
            life == Life::Silent || (repeatable && (life == Life::Closed || is_stuck))
        });
        let exchange = async {
            let mut response = self.link.carry(self.exchange(request)).await?;
            match Finality::take(&mut response) {
                Some(finality) => Ok((response, finality)),
                None => Err(refusal(response).await),
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = exchange => outcome,
            life = gone => Err(match life {
                Life::Alive => Miss::Broken(UpstreamError::Timeout),
                Life::Closed | Life::Silent => Miss::Silent,
            }),
        };
        if let Err(miss @ Miss::Broken(error)) = &outcome
            && !error.was_sent()
            && !error.is_clients()
        {
            self.found(Err(miss));
        }
        outcome
    }

    /// Pings after each pause until a ping's outcome is `enough`.
    pub(super) async fn until(&self, mut enough: impl FnMut(Life) -> bool) -> Life {
        loop {
            sleep(self.pause()).await;
            // However many requests wait, they cause only a few pings.
            let lately = Instant::now() - self.pause() / 2;
            let life = Box::pin(self.life_since(lately)).await;
            if enough(life) {
                return life;
            }
        }
    }

    /// The outcome of the next ping to end.
    pub(super) async fn life(&self) -> Life {
        self.life_since(Instant::now()).await
    }

    async fn life_since(&self, time: Instant) -> Life {
        let mut pinged = self.pinged.lock().await;
        if pinged.1 <= time {
            let outcome = timeout(self.timeout, self.ping()).await.unwrap_or(Err(Miss::Silent));
            self.found(outcome.as_ref().copied());
            let life = match outcome {
                Ok(()) => Life::Alive,
                Err(Miss::Silent | Miss::Broken(UpstreamError::ConnectTimeout)) => Life::Silent,
                Err(_) => Life::Closed,
            };
            *pinged = (life, Instant::now());
        }
        pinged.0
    }

    async fn ping(&self) -> Result<(), Miss> {
        let mut request = Request::new(Body::empty());
        *request.uri_mut() = Uri::from_static(wire::PING);
        observe::add(Counter::Pings, 1);
        let sent = Instant::now();
        let mut response = self.exchange(request).await?;
        if Finality::take(&mut response).is_none() {
            return Err(refusal(response).await);
        }
        self.link.took(sent.elapsed());
        self.progress.store(wire::progress(response.headers()).unwrap_or(0), Relaxed);
        Ok(())
    }

    async fn exchange(&self, mut request: Request<Body>) -> Result<Response<Body>, UpstreamError> {
        for (name, value) in &self.credentials {
            request.headers_mut().insert(name, value.clone());
        }
        let client = if request.uri() == wire::PING { &self.pings } else { &self.upstream };
        client.send(request).await
    }

    fn found(&self, outcome: Result<(), &Miss>) {
        match (self.down.swap(outcome.is_err(), Relaxed), outcome) {
            (false, Err(miss)) => tracing::warn!("going round {}: {miss}", self.name),
            (true, Ok(())) => tracing::info!("{} is back", self.name),
            _ => {}
        }
    }

    fn pause(&self) -> Duration {
        LONGEST_PAUSE.min(self.timeout / 4)
    }
}

/// Finds out when a node comes back, and that the parent has failed before a client has to.
async fn monitor(peer: Weak<Peer>, pause: Duration, is_parent: bool) {
    loop {
        sleep(pause).await;
        let Some(peer) = peer.upgrade() else { return };
        if is_parent || !peer.is_up() {
            peer.life().await;
        }
    }
}

async fn refusal(response: Response<Body>) -> Miss {
    let status = response.status();
    let text = Limited::new(response.into_body(), 256).collect().await;
    let text = text.map(|text| text.to_bytes()).unwrap_or_default();
    Miss::Refused(format!("{status}: {}", text.trim_ascii().escape_ascii()))
}
