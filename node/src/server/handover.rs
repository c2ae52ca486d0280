//! Passes a listening socket from one node to another on the same machine.
//!
//! Nodes that swap ports each need what the other holds. So beside every port, a node listens on a
//! Unix socket that is named after it:
//!
//! 1. A node that finds the port in use connects. If it cannot, another program has the port.
//! 2. A holder that keeps the port hangs up. One that offers it sends both listening sockets.
//! 3. Once the taker serves the port it sends a byte, and the holder lets go. If the taker hangs up
//!    instead, nothing has changed.
//!
//! The port is never closed, so no connection is refused, and those in its queue stay there.

use std::{
    io::{self, IoSlice, IoSliceMut, Write},
    mem::MaybeUninit,
    net::{SocketAddr, TcpListener},
    os::{
        fd::{AsFd, BorrowedFd},
        unix::net::{UnixListener, UnixStream},
    },
    path::PathBuf,
    time::Duration,
};

use rustix::{
    io::{FdFlags, fcntl_setfd},
    net::{
        RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
        SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
    },
};
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::{io::AsyncReadExt, time::timeout};

/// How long a holder may take to answer, and a taker to start serving.
const ANSWER_TIME: Duration = Duration::from_millis(250);
const TAKING_TIME: Duration = Duration::from_secs(5);
const BACKLOG: i32 = 16;
const SPACE: usize = rustix::cmsg_space!(ScmRights(2));

/// Who has a port that is in use.
pub(super) enum Holder {
    /// Another program, or another user's node.
    Stranger,
    /// A node that does not offer it, or not yet.
    Node,
    Offering(Offer),
}

pub(super) struct Offer {
    pub(super) port: TcpListener,
    pub(super) handover: UnixListener,
    pub(super) giver: Giver,
}

/// The node that still serves a port which it has offered.
pub(super) struct Giver(UnixStream);

impl Giver {
    pub(super) fn release(mut self) {
        // One that has gone has let go already.
        let _ = self.0.write_all(&[0]);
    }
}

/// The Unix socket of a port that the caller has just bound.
pub(super) fn listen(port: SocketAddr) -> io::Result<UnixListener> {
    if cfg!(not(target_os = "linux")) {
        let _ = std::fs::remove_file(name(port));
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.bind(&SockAddr::unix(name(port))?)?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

/// Asks for a port. It blocks while the holder answers.
pub(super) fn ask(port: SocketAddr) -> Holder {
    match connect(port) {
        Ok(stream) if is_same_user(&stream) => {
            receive(stream, port).map_or(Holder::Node, Holder::Offering)
        }
        _ => Holder::Stranger,
    }
}

/// Sends the port and its Unix socket to a node that has asked. True once that node serves it.
pub(super) async fn give(mut taker: tokio::net::UnixStream, sockets: [BorrowedFd<'_>; 2]) -> bool {
    is_same_user(&taker)
        && send(&taker, &sockets).is_ok()
        && matches!(timeout(TAKING_TIME, taker.read_u8()).await, Ok(Ok(_)))
}

/// An abstract name has the same scope as the port, the network namespace, and leaves no file.
fn name(port: SocketAddr) -> PathBuf {
    match cfg!(target_os = "linux") {
        true => format!("\0enroute-port-{port}").into(),
        false => std::env::temp_dir().join(format!("enroute-port-{port}")),
    }
}

fn connect(port: SocketAddr) -> io::Result<UnixStream> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_read_timeout(Some(ANSWER_TIME))?;
    // This also bounds the wait for room in a stopped holder's queue.
    socket.set_write_timeout(Some(ANSWER_TIME))?;
    socket.connect(&SockAddr::unix(name(port))?)?;
    Ok(socket.into())
}

fn send(taker: impl AsFd, sockets: &[BorrowedFd<'_>; 2]) -> io::Result<usize> {
    let mut space = [MaybeUninit::uninit(); SPACE];
    let mut rights = SendAncillaryBuffer::new(&mut space);
    rights.push(SendAncillaryMessage::ScmRights(sockets));
    Ok(sendmsg(taker, &[IoSlice::new(&[0])], &mut rights, SendFlags::empty())?)
}

fn receive(giver: UnixStream, wanted: SocketAddr) -> Option<Offer> {
    let mut space = [MaybeUninit::uninit(); SPACE];
    let mut rights = RecvAncillaryBuffer::new(&mut space);
    recvmsg(&giver, &mut [IoSliceMut::new(&mut [0])], &mut rights, RecvFlags::empty()).ok()?;
    let RecvAncillaryMessage::ScmRights(sockets) = rights.drain().next()? else { return None };
    let mut sockets = sockets.filter(|socket| fcntl_setfd(socket, FdFlags::CLOEXEC).is_ok());
    let (port, handover) = (TcpListener::from(sockets.next()?), sockets.next()?.into());
    (port.local_addr().ok()? == wanted).then(|| Offer { port, handover, giver: Giver(giver) })
}

/// Anyone may connect to an abstract name, or take it.
#[cfg(target_os = "linux")]
fn is_same_user(stream: impl AsFd) -> bool {
    let other = rustix::net::sockopt::socket_peercred(stream);
    other.is_ok_and(|other| other.uid == rustix::process::geteuid())
}

/// The socket is a file, whose permissions say who may connect.
#[cfg(not(target_os = "linux"))]
fn is_same_user(_: impl AsFd) -> bool {
    true
}
