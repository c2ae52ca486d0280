//! A port, and the loop that deals its connections out to the workers.

use std::{
    io::{self, Write},
    net::{self, SocketAddr},
    os::{fd::AsFd, unix},
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use socket2::SockRef;
use tokio::{
    net::{TcpListener, UnixListener},
    runtime::Handle,
    time::sleep,
};
use tokio_util::sync::CancellationToken;

use super::{
    BoxedHandler,
    certificate::Certificate,
    connection,
    handover::{self, Giver},
    policy::Policy,
    workers::Workers,
};
use crate::caching::Audience;

/// The system cuts this down to its own maximum.
pub(super) const BACKLOG: i32 = 65_535;
const PAUSE_WITHOUT_FILES: Duration = Duration::from_millis(100);
/// How long an offer to other nodes stands: several of their tries at a configuration.
const OFFER_TIME: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Clients,
    TlsClients,
    Peers,
}

/// A bound port that is not yet served.
pub(crate) struct Listener {
    pub(super) socket: net::TcpListener,
    pub(super) handover: Option<unix::net::UnixListener>,
    pub(super) source: Source,
    pub(super) address: SocketAddr,
    pub(super) role: Role,
    pub(super) cluster_tls: Option<Arc<rustls::ServerConfig>>,
}

/// Where a listener's socket came from, and so who serves it until the listener starts.
pub(super) enum Source {
    New,
    ThisNode(Weak<Open>),
    OtherNode(Giver),
}

/// Dropping it closes the port. Connections that are open go on.
#[must_use]
pub(crate) struct Serving {
    address: SocketAddr,
    /// Weak, so that the port closes as soon as nothing accepts on it.
    open: Weak<Open>,
    runtime: Handle,
    stop: CancellationToken,
}

/// The sockets of a port that is served.
pub(super) struct Open {
    pub(super) socket: TcpListener,
    pub(super) handover: Option<UnixListener>,
    offered_until: Mutex<Option<Instant>>,
    /// Another listener has the socket now, with the connections in its queue.
    passed_on: AtomicBool,
}

/// What the connections of one listener share.
pub(super) struct Door {
    role: Role,
    cluster_tls: Option<Arc<rustls::ServerConfig>>,
    pub(super) handler: Arc<dyn BoxedHandler>,
    pub(super) policy: Arc<ArcSwap<Policy>>,
}

impl Listener {
    pub(super) fn is_from_another_node(&self) -> bool {
        matches!(self.source, Source::OtherNode(_))
    }

    /// Tells whoever started the process where to find it.
    pub(super) fn announce(&self) {
        let words = match self.role {
            Role::Clients => "listening on http",
            Role::TlsClients => "tls on https",
            Role::Peers if self.cluster_tls.is_some() => "peer on https",
            Role::Peers => "peer on http",
        };
        // A closed standard output is no reason to stop serving.
        let _ = writeln!(io::stdout(), "{words}://{}", self.address);
    }

    pub(super) fn start(
        self,
        handler: Arc<dyn BoxedHandler>,
        policy: &Arc<ArcSwap<Policy>>,
        workers: &Arc<Workers>,
        stop: CancellationToken,
    ) -> io::Result<Serving> {
        let Self { socket, handover, source, address, role, cluster_tls } = self;
        let door = Arc::new(Door { role, cluster_tls, handler, policy: Arc::clone(policy) });
        let worker = workers.least_busy();
        let _entered = worker.runtime.enter();
        let open = Arc::new(Open {
            socket: TcpListener::from_std(socket)?,
            handover: handover.map(UnixListener::from_std).transpose()?,
            offered_until: Mutex::default(),
            passed_on: AtomicBool::new(false),
        });
        let runtime = worker.runtime.clone();
        let serving = Serving { address, open: Arc::downgrade(&open), runtime, stop: stop.clone() };
        let (task, workers) = (worker.task(), Arc::clone(workers));
        worker.runtime.spawn(async move {
            open.serve(&door, &workers, &stop).await;
            drop((open, task));
        });
        match source {
            Source::New => {}
            Source::ThisNode(former) => former.upgrade().iter().for_each(|open| open.pass_on()),
            Source::OtherNode(giver) => giver.release(),
        }
        Ok(serving)
    }
}

impl Serving {
    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    /// `None` once the port has closed, or is another listener's.
    pub(super) fn sockets(&self) -> Option<Arc<Open>> {
        self.open.upgrade().filter(|open| !open.passed_on.load(SeqCst))
    }

    pub(super) fn is_open(&self) -> bool {
        self.sockets().is_some()
    }

    /// Lets another node take the port, for a while. It is served until then.
    pub(super) fn offer(&self) {
        self.set_offer(Some(Instant::now() + OFFER_TIME));
    }

    pub(super) fn withdraw_offer(&self) {
        self.set_offer(None);
    }

    /// Offers the port, and closes it if nobody has taken it in time.
    pub(super) fn offered_until_closed(self) -> Self {
        self.offer();
        let stop = self.stop.clone();
        self.runtime.spawn(async move {
            sleep(OFFER_TIME).await;
            stop.cancel();
        });
        self
    }

    fn set_offer(&self, until: Option<Instant>) {
        if let Some(open) = self.open.upgrade() {
            *open.offered_until.lock() = until;
        }
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}

impl Open {
    async fn serve(&self, door: &Arc<Door>, workers: &Workers, stop: &CancellationToken) {
        tokio::select! {
            // Accepting comes last, so that a port which is another's gets no further turn.
            biased;
            () = stop.cancelled() => {}
            () = self.taken() => self.pass_on(),
            () = accept(&self.socket, door, workers) => {}
        }
        if !self.passed_on.load(SeqCst) {
            // Closing the port would reset those that the system has accepted already.
            let _ = accept_waiting(&self.socket, door, workers);
        }
    }

    /// Answers the nodes that ask for the port, until one has taken it.
    async fn taken(&self) {
        let Some(handover) = &self.handover else { return std::future::pending().await };
        let is_offered = || self.offered_until.lock().is_some_and(|until| Instant::now() < until);
        loop {
            let Ok((taker, _)) = handover.accept().await else {
                sleep(PAUSE_WITHOUT_FILES).await;
                continue;
            };
            // If the offer is withdrawn midway, the cluster file has changed again. This node goes
            // on serving, and the taker lets go when it gets that change.
            let sockets = [self.socket.as_fd(), handover.as_fd()];
            if is_offered() && handover::give(taker, sockets).await && is_offered() {
                return;
            }
        }
    }

    fn pass_on(&self) {
        self.passed_on.store(true, SeqCst);
    }
}

impl Door {
    pub(super) fn audience(&self) -> Audience {
        if self.role == Role::Peers { Audience::Peer } else { Audience::Client }
    }

    pub(super) fn tls(&self) -> Option<Arc<rustls::ServerConfig>> {
        match self.role {
            Role::Clients => None,
            Role::TlsClients => self.policy.load().certificate.as_ref().map(Certificate::current),
            Role::Peers => self.cluster_tls.clone(),
        }
    }
}

async fn accept(socket: &TcpListener, door: &Arc<Door>, workers: &Workers) {
    let mut failing = false;
    loop {
        match socket.accept().await.and_then(|(stream, from)| Ok((stream.into_std()?, from))) {
            Ok((stream, from)) => {
                failing = false;
                connection::start(stream, from.ip(), door, workers.least_busy());
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                if !std::mem::replace(&mut failing, true) {
                    tracing::warn!("cannot accept a connection: {error}");
                }
                sleep(PAUSE_WITHOUT_FILES).await;
            }
        }
    }
}

/// Ends with an error once no connection is waiting.
fn accept_waiting(socket: &TcpListener, door: &Arc<Door>, workers: &Workers) -> io::Result<()> {
    for _ in 0..BACKLOG {
        let (stream, from) = SockRef::from(socket).accept()?;
        stream.set_nonblocking(true)?;
        if let Some(from) = from.as_socket() {
            connection::start(stream.into(), from.ip(), door, workers.least_busy());
        }
    }
    Ok(())
}
