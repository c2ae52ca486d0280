//! Ports whose server has gone.

use std::{io, net::SocketAddr};

use tokio::net::TcpSocket;

/// Refuses connections, and keeps the system from giving the port to another test's server, which
/// would get the requests of those who still try the old one.
pub(crate) struct ClosedPort {
    _bound: TcpSocket,
}

impl ClosedPort {
    /// Fails while anything listens there.
    pub(crate) fn keep(address: SocketAddr) -> io::Result<Self> {
        let socket = TcpSocket::new_v4()?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        Ok(Self { _bound: socket })
    }
}
