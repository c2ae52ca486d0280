//! Getting the socket for an address: a new one, one of this node's, or another node's.

use std::{
    io,
    net::{self, SocketAddr, ToSocketAddrs},
    os::{fd::AsFd, unix},
    sync::Arc,
};

use anyhow::{Context, anyhow};
use enroute_proto::Security;
use socket2::{Domain, SockRef, Type};
use tokio::net::TcpListener;

use super::{
    handover::{self, Holder, Offer},
    listener::{BACKLOG, Listener, Open, Role, Serving, Source},
};

/// An address that a role may listen on.
pub(super) struct Endpoint {
    configured: String,
    address: SocketAddr,
    role: Role,
    cluster_tls: Option<Arc<rustls::ServerConfig>>,
}

/// Why an address could not be bound.
pub(super) enum BindError {
    /// Another node has it, and may yet offer it.
    HeldByNode(anyhow::Error),
    Other(anyhow::Error),
}

impl From<anyhow::Error> for BindError {
    fn from(error: anyhow::Error) -> Self {
        Self::Other(error)
    }
}

impl Endpoint {
    pub(super) fn new(role: Role, configured: &str, security: &Security) -> anyhow::Result<Self> {
        let failed = || format!("cannot listen on {configured}");
        let mut addresses = configured.to_socket_addrs().with_context(failed)?;
        let address = addresses.next().with_context(failed)?;
        let mut cluster_tls = None;
        if role == Role::Peers {
            security.check_bind(address)?;
            cluster_tls = security.server_tls()?;
        }
        Ok(Self { configured: configured.into(), address, role, cluster_tls })
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Binds the address, or takes it from a node that offers it.
    pub(super) fn bind(&self) -> Result<Listener, BindError> {
        let bound = match listen(self.address, false) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                match handover::ask(self.address) {
                    Holder::Offering(Offer { port, handover, giver }) => {
                        self.listener(port, Some(handover), Source::OtherNode(giver))
                    }
                    Holder::Node => return Err(BindError::HeldByNode(self.explain(error))),
                    // Or a node that has closed it since.
                    Holder::Stranger => listen(self.address, false).and_then(|it| self.fresh(it)),
                }
            }
            bound => bound.and_then(|socket| self.fresh(socket)),
        };
        Ok(bound.map_err(|error| self.explain(error))?)
    }

    /// Takes the address from a port that this node is giving up, and that overlaps it.
    pub(super) fn take_from(&self, former: &Serving) -> Result<Listener, BindError> {
        let Some(open) = former.sockets() else { return self.bind() };
        former.withdraw_offer();
        let taken = match former.address() == self.address {
            true => self.share(&open),
            false => listen_beside(&open.socket, self.address).and_then(|it| self.fresh(it)),
        };
        Ok(taken.map_err(|error| self.explain(error))?)
    }

    fn share(&self, open: &Arc<Open>) -> io::Result<Listener> {
        let socket = open.socket.as_fd().try_clone_to_owned()?.into();
        let handover = open.handover.as_ref().map(|it| it.as_fd().try_clone_to_owned());
        let source = Source::ThisNode(Arc::downgrade(open));
        self.listener(socket, handover.transpose()?.map(Into::into), source)
    }

    fn fresh(&self, socket: net::TcpListener) -> io::Result<Listener> {
        let address = socket.local_addr()?;
        let handover = handover::listen(address).inspect_err(|error| {
            tracing::warn!("no other node will be able to take {address} over: {error}");
        });
        self.listener(socket, handover.ok(), Source::New)
    }

    fn listener(
        &self,
        socket: net::TcpListener,
        handover: Option<unix::net::UnixListener>,
        source: Source,
    ) -> io::Result<Listener> {
        let (address, cluster_tls) = (socket.local_addr()?, self.cluster_tls.clone());
        Ok(Listener { socket, handover, source, address, role: self.role, cluster_tls })
    }

    fn explain(&self, error: io::Error) -> anyhow::Error {
        explain(error).context(format!("cannot listen on {}", self.configured))
    }
}

fn listen(address: SocketAddr, reuse_port: bool) -> io::Result<net::TcpListener> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(reuse_port)?;
    socket.set_nonblocking(true)?;
    // Accepted connections inherit this.
    socket.set_tcp_nodelay(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    socket.set_reuse_port(false)?;
    Ok(socket.into())
}

/// Listens on an address that overlaps that of `former`, as `0.0.0.0:80` does `127.0.0.1:80`.
fn listen_beside(former: &TcpListener, address: SocketAddr) -> io::Result<net::TcpListener> {
    let former = SockRef::from(former);
    former.set_reuse_port(true)?;
    let socket = listen(address, true);
    former.set_reuse_port(false).and(socket)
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
