//! Takes connections from clients and other nodes, and hands their requests to a [`Handler`].
//!
//! Start a [`Server`], [`configure`](Server::configure) it, [`serve`](Server::serve) each
//! [`Listener`] of its [`Ports`], and at the end [`drain`](Server::drain). A connection stays on
//! one thread, as does all that its requests spawn.
//!
//! Nearly every request is HTTP/1.1 without a body, and `direct` serves those: it holds no buffer
//! while a connection is idle, and sends stored heads and files as they are. At the first request of
//! any other kind the connection passes to hyper, in `general`. Both run each request through
//! `exchange`.

mod bind;
mod certificate;
mod connection;
mod direct;
mod exchange;
mod files;
mod general;
mod handover;
mod head_clock;
mod listener;
mod policy;
mod ports;
mod refusal;
mod target;
mod workers;

use std::{io, sync::Arc, time::Duration};

use anyhow::Context;
use arc_swap::ArcSwap;
use futures_util::future::BoxFuture;
use http::{Request, Response};
use tokio::{
    net::TcpStream,
    signal::unix::{SignalKind, signal},
    time::{Instant, sleep},
};
use tokio_util::{either::Either, sync::CancellationToken};

pub(crate) use connection::open_connections;
pub(crate) use files::FILES;
pub(crate) use listener::{Listener, Role, Serving};
pub(crate) use policy::Policy;
pub(crate) use ports::{Bound, Ports};
pub(crate) use refusal::{refusal, text};
pub(crate) use workers::start_runtime;

use self::workers::Workers;
use crate::body::Body;

/// A connection, plain or under TLS.
pub(crate) type Socket = Either<TcpStream, Box<tokio_rustls::TlsStream<TcpStream>>>;

/// Answers requests whose target, `Host` and forwarding fields have been checked.
pub(crate) trait Handler: Send + Sync + 'static {
    fn handle(&self, request: Request<Body>) -> impl Future<Output = Response<Body>> + Send;
}

/// A [`Handler`] whose future is on the heap, where it adds nothing to an idle connection.
trait BoxedHandler: Send + Sync {
    fn handle(&self, request: Request<Body>) -> BoxFuture<'_, Response<Body>>;
}

impl<H: Handler> BoxedHandler for H {
    fn handle(&self, request: Request<Body>) -> BoxFuture<'_, Response<Body>> {
        Box::pin(Handler::handle(self, request))
    }
}

pub(crate) struct Server {
    workers: Arc<Workers>,
    policy: Arc<ArcSwap<Policy>>,
    draining: CancellationToken,
}

impl Server {
    /// With `None`, one thread for each core.
    pub(crate) fn start(threads: Option<usize>) -> anyhow::Result<Self> {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let draining = CancellationToken::new();
        let workers = Workers::start(threads.unwrap_or_else(cores), &draining)
            .context("cannot start the threads that serve requests")?;
        Ok(Self { workers: Arc::new(workers), policy: Arc::default(), draining })
    }

    pub(crate) fn configure(&self, policy: Policy) {
        self.policy.store(Arc::new(policy));
    }

    pub(crate) fn serve(
        &self,
        listener: Listener,
        handler: Arc<impl Handler>,
    ) -> anyhow::Result<Serving> {
        Ok(listener.start(handler, &self.policy, &self.workers, self.draining.child_token())?)
    }

    /// Closes the ports and idle connections, and gives requests `drain_timeout` to finish.
    pub(crate) async fn drain(&self) {
        let policy = self.policy.load_full();
        let deadline = Instant::now() + policy.drain_timeout;
        self.draining.cancel();
        while self.workers.tasks() > 0 && Instant::now() < deadline {
            sleep(Duration::from_millis(10)).await;
        }
        if let left @ 1.. = self.workers.tasks() {
            tracing::warn!("closing {left} connections at the limit `drain_timeout`");
        }
        if let Some(log) = &policy.log {
            log.flush();
        }
    }
}

/// Ends at SIGTERM or SIGINT. From this call on, neither ends the process by itself.
pub(crate) fn terminated() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
