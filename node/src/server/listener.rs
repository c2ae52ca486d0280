//! A port, and the loop that deals its connections out to the workers.

use std::{
    io::{self, Write},
    net::{self, SocketAddr, ToSocketAddrs},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, anyhow};
use arc_swap::ArcSwap;
use enroute_proto::Security;
use socket2::{Domain, Type};
use tokio::{net::TcpListener, time::sleep};
use tokio_util::sync::CancellationToken;

use super::{BoxedHandler, certificate::Certificate, connection, policy::Policy, workers::Workers};
use crate::rules::Audience;

/// The system cuts this down to its own maximum.
const BACKLOG: i32 = 65_535;
const PAUSE_WITHOUT_FILES: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Clients,
    TlsClients,
    Peers,
}

/// A bound port that is not yet served.
pub(crate) struct Listener {
    socket: net::TcpListener,
    address: SocketAddr,
    role: Role,
    cluster_tls: Option<Arc<rustls::ServerConfig>>,
}

/// What the connections of one listener share.
pub(super) struct Door {
    role: Role,
    cluster_tls: Option<Arc<rustls::ServerConfig>>,
    pub(super) handler: Arc<dyn BoxedHandler>,
    pub(super) policy: Arc<ArcSwap<Policy>>,
}

impl Listener {
    pub(crate) fn bind(role: Role, address: &str, security: &Security) -> anyhow::Result<Self> {
        let failed = || format!("cannot listen on {address}");
        let wanted = address.to_socket_addrs().with_context(failed)?.next().with_context(failed)?;
        let mut cluster_tls = None;
        if role == Role::Peers {
            security.check_bind(wanted)?;
            cluster_tls = security.server_tls()?;
        }
        let socket = listen(wanted).map_err(explain).with_context(failed)?;
        Ok(Self { address: socket.local_addr()?, socket, role, cluster_tls })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Tells whoever started the process where to find it.
    pub(crate) fn announce(&self) {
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
    ) -> io::Result<()> {
        let Self { socket, role, cluster_tls, .. } = self;
        let door = Arc::new(Door { role, cluster_tls, handler, policy: Arc::clone(policy) });
        let worker = workers.least_busy();
        let _entered = worker.runtime.enter();
        let socket = TcpListener::from_std(socket)?;
        let (task, workers) = (worker.task(), Arc::clone(workers));
        worker.runtime.spawn(async move {
            stop.run_until_cancelled(accept(&socket, &door, &workers)).await;
            // Closing the port would reset those that the system has accepted already.
            let _ = socket.into_std().and_then(|socket| accept_waiting(&socket, &door, &workers));
            drop(task);
        });
        Ok(())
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

fn listen(address: SocketAddr) -> io::Result<net::TcpListener> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    // Accepted connections inherit this.
    socket.set_tcp_nodelay(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

fn explain(error: io::Error) -> anyhow::Error {
    anyhow!(match error.kind() {
        io::ErrorKind::AddrInUse =>
            "the port is already in use; stop what holds it, or choose another",
        io::ErrorKind::AddrNotAvailable => "that is not an address of this machine",
        io::ErrorKind::PermissionDenied => "a port below 1024 needs CAP_NET_BIND_SERVICE",
        _ => return error.into(),
    })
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
fn accept_waiting(
    socket: &net::TcpListener,
    door: &Arc<Door>,
    workers: &Workers,
) -> io::Result<()> {
    for _ in 0..BACKLOG {
        let (stream, from) = socket.accept()?;
        stream.set_nonblocking(true)?;
        connection::start(stream, from.ip(), door, workers.least_busy());
    }
    Ok(())
}
