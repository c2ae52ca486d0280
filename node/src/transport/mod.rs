//! Requests to origins and to other nodes, over pooled HTTP/1.1 connections.
//!
//! A [`Client`] talks to one configured address. Nothing in a request can change where it goes, and
//! a redirect is an answer like any other.

mod bodies;
mod connect;
mod error;
mod lane;
mod origin_tls;
mod pool;
mod short_reads;

use std::{
    fmt::Display,
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use anyhow::Context;
use enroute_proto::{Limits, Origin, Security};
use http::{HeaderValue, Request, Response, Uri, Version, header, request::Parts, uri::Authority};
use http_body::Body as _;
use hyper::body::Incoming;

pub(crate) use error::UpstreamError;

use self::{
    bodies::{Download, Upload},
    connect::{Address, server_name},
    lane::{ACROSS, Grant, Lane, Permit, UPWARD, Waiting},
    pool::{Connection, Pool},
};
use crate::{
    body::{Activity, Body},
    caching::strip_cluster_headers,
    observe::{self, Counter, LogThrottle},
};

/// A request that is unsafe to repeat reuses a connection only if it has been idle for less than
/// this, since upstream may be about to close an older one.
const BARELY_IDLE: Duration = Duration::from_millis(500);

/// A read may stand in another node's queues for this long. `cluster::peers` gives it up sooner if
/// that node shows no progress.
const LONGEST_QUEUE: Duration = Duration::from_secs(600);

/// An origin or another node. Clones share their connections.
#[derive(Clone)]
pub(crate) struct Client(Arc<Link>);

struct Link {
    kind: Kind,
    address: Address,
    host: HeaderValue,
    /// Goes before each request's path.
    base: String,
    /// For the answer to begin, and for each stall in a body.
    patience: Duration,
    pool: Arc<Pool>,
    /// `None` for pings.
    lane: Option<(&'static Lane, Waiting)>,
    warning: LogThrottle,
}

/// What a client of another node is for, which decides whose sockets it competes for.
#[derive(Clone, Copy)]
pub(crate) enum Traffic {
    ToAncestor,
    ToNeighbour,
    /// One at a time, and so they need not wait for a socket: a busy node must not seem dead.
    Pings,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Origin,
    Peer,
}

impl Client {
    pub(crate) fn origin(origin: &Origin, limits: &Limits) -> anyhow::Result<Self> {
        let bad_url = || format!("`{}` is not an origin's URL", origin.url);
        let url: Uri = origin.url.parse().with_context(bad_url)?;
        let authority = url.authority().with_context(bad_url)?;
        let secure = url.scheme_str() == Some("https");
        let tls = secure.then(|| origin_tls::configure(origin, authority)).transpose()?;
        let host = Some(origin.host_header.as_str()).filter(|host| !host.is_empty());
        Ok(Self(Arc::new(Link {
            kind: Kind::Origin,
            address: Address::new(authority, tls, limits.connect_timeout_ms)?,
            host: host.unwrap_or(authority.as_str()).parse().context("bad `host_header`")?,
            base: url.path().trim_end_matches('/').into(),
            patience: Duration::from_millis(limits.origin_timeout_ms),
            pool: UPWARD.pool(),
            lane: Some(upward(limits)),
            warning: LogThrottle::default(),
        })))
    }

    pub(crate) fn peer(
        address: &str,
        security: &Security,
        limits: &Limits,
        traffic: Traffic,
    ) -> anyhow::Result<Self> {
        let lane = match traffic {
            Traffic::ToAncestor => Some(upward(limits)),
            // These can wait for each other in a circle, and have another way to go.
            Traffic::ToNeighbour => {
                let patience = Duration::from_millis(limits.peer_timeout_ms);
                Some((&*ACROSS, Waiting { patience, ..upward(limits).1 }))
            }
            Traffic::Pings => None,
        };
        let authority: Authority =
            address.parse().with_context(|| format!("`{address}` is not host:port"))?;
        let named = |config| server_name(authority.host()).map(|name| (config, name));
        let tls = security.client_tls()?.map(named).transpose()?;
        let connect_ms = limits.connect_timeout_ms.min(limits.peer_timeout_ms);
        Ok(Self(Arc::new(Link {
            kind: Kind::Peer,
            address: Address::new(&authority, tls, connect_ms)?,
            host: address.parse()?,
            base: String::new(),
            // Twice the origin's limit, so that the node next to the origin gives up first and says
            // why.
            patience: Duration::from_millis(limits.origin_timeout_ms) * 2,
            pool: lane.map_or_else(|| Arc::new(Pool::new()), |(lane, _)| lane.pool()),
            lane,
            warning: LogThrottle::default(),
        })))
    }

    /// Sends a request whose URI is a path and query. The answer's body ends in an error if it is
    /// cut off or stalls.
    pub(crate) async fn send(
        &self,
        request: Request<Body>,
    ) -> Result<Response<Body>, UpstreamError> {
        let link = &self.0;
        let (mut head, body) = request.into_parts();
        link.address_to(&mut head)?;
        link.count(Counter::OriginRequests, Counter::PeerRequests, 1);
        let (connection, mut response) = link.deliver(head, body).await.inspect_err(|error| {
            if !error.is_clients() {
                link.failed(error);
            }
        })?;
        if link.kind == Kind::Origin {
            strip_cluster_headers(response.headers_mut());
        }
        // hyper keeps the reason phrase here, and would send it on.
        response.extensions_mut().clear();
        Ok(response.map(|body| Download::start(body, connection, Arc::clone(link))))
    }
}

impl Link {
    fn address_to(&self, head: &mut Parts) -> Result<(), UpstreamError> {
        head.version = Version::HTTP_11;
        head.extensions.clear();
        if self.kind == Kind::Origin {
            strip_cluster_headers(&mut head.headers);
            head.headers.insert(header::HOST, self.host.clone());
        } else {
            head.headers.entry(header::HOST).or_insert_with(|| self.host.clone());
        }
        if !self.base.is_empty() && head.uri != "*" {
            let target = format!("{}{}", self.base, head.uri);
            head.uri = target.try_into().map_err(|_| UpstreamError::TargetTooLong)?;
        }
        Ok(())
    }

    /// Upstream may close an idle connection just as a request sets out on it. One that is safe to
    /// repeat is then sent once more, on a new connection (RFC 9112 §9.3.1).
    async fn deliver(
        &self,
        mut head: Parts,
        body: Body,
    ) -> Result<(Connection, Response<Incoming>), UpstreamError> {
        let repeatable = head.method.is_idempotent() && body.is_end_stream();
        frame(&mut head, &body);
        let grant = match self.pool.take(if repeatable { Duration::MAX } else { BARELY_IDLE }) {
            Some(idle) => Grant::Used(idle),
            None => self.admit(Arc::downgrade(&self.pool)).await?,
        };
        match grant {
            Grant::Used(idle) if repeatable => {
                match self.exchange(idle, head.clone(), body).await {
                    Err(UpstreamError::Exchange(_)) => {
                        let grant = self.admit(Weak::new()).await?;
                        self.exchange(self.connect(grant).await?, head, Body::empty()).await
                    }
                    answer => answer,
                }
            }
            grant => self.exchange(self.connect(grant).await?, head, body).await,
        }
    }

    async fn admit(&self, pool: Weak<Pool>) -> Result<Grant, UpstreamError> {
        match self.lane {
            Some((lane, waiting)) => Box::pin(lane.admit(pool, waiting)).await,
            None => Ok(Grant::New(Permit::UNCOUNTED)),
        }
    }

    async fn connect(&self, grant: Grant) -> Result<Connection, UpstreamError> {
        let permit = match grant {
            Grant::New(permit) => permit,
            Grant::Used(connection) => return Ok(connection),
        };
        let connection = Box::pin(self.address.connect(permit)).await?;
        self.count(Counter::OriginConnections, Counter::PeerConnections, 1);
        Ok(connection)
    }

    /// Takes back a connection whose answer has been read to its end.
    fn put(&self, connection: Connection) {
        self.pool.put(connection);
        if let Some((lane, _)) = self.lane {
            lane.share_idle(&self.pool);
        }
    }

    async fn exchange(
        &self,
        mut connection: Connection,
        head: Parts,
        body: Body,
    ) -> Result<(Connection, Response<Incoming>), UpstreamError> {
        let is_peers_read =
            self.kind == Kind::Peer && head.method.is_safe() && body.is_end_stream();
        let patience = if is_peers_read { self.patience.max(LONGEST_QUEUE) } else { self.patience };
        let activity = Activity::new();
        let (body, uploading) = Upload::start(body, &activity);
        connection.uploading = uploading;
        let answer = async {
            connection.sender.ready().await?;
            connection.sender.send_request(Request::from_parts(head, body)).await
        };
        let response = tokio::select! {
            biased;
            response = answer => response,
            () = activity.stalled(patience) => return Err(UpstreamError::Timeout),
        };
        Ok((connection, response?))
    }

    /// Counts a failure, and logs it if it is an origin's. A peer's failures are logged by
    /// `cluster::peers`.
    fn failed(&self, fault: &dyn Display) {
        self.count(Counter::OriginErrors, Counter::PeerErrors, 1);
        if self.kind == Kind::Origin && self.warning.is_due(Instant::now()) {
            tracing::warn!("the origin at {} failed: {fault}", self.address);
        }
    }

    fn count(&self, origin: Counter, peer: Counter, amount: u64) {
        observe::add(if self.kind == Kind::Origin { origin } else { peer }, amount);
    }
}

/// The patience outlasts that for any answer, so only long bodies can make the queue stand still.
fn upward(limits: &Limits) -> (&'static Lane, Waiting) {
    let queue = usize::try_from(limits.connections).unwrap_or(usize::MAX);
    (&UPWARD, Waiting { queue, patience: Duration::from_millis(limits.origin_timeout_ms) * 3 })
}

/// Makes the framing fields true of the body that is sent, whatever the client's were. Otherwise
/// upstream would read part of one request as the next.
fn frame(head: &mut Parts, body: &Body) {
    let stated = head.headers.remove(header::CONTENT_LENGTH).is_some();
    match body.size_hint().exact() {
        Some(0) if !stated && head.method.is_safe() => None,
        Some(length) => head.headers.insert(header::CONTENT_LENGTH, length.into()),
        None => head.headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
    };
}
