//! One connection, from being accepted until it is closed.

use std::{
    net::{self, IpAddr},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use tokio::{
    io::{self, AsyncWriteExt},
    net::TcpStream,
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::{
    FILES, Socket,
    direct::{self, Ending},
    general,
    listener::Door,
    policy::Policy,
    workers::Worker,
};
use crate::{
    caching::{Audience, Sender},
    observe::{self, Counter},
};

const TURNED_AWAY_WITHIN: Duration = Duration::from_secs(2);
const LINGER: Duration = Duration::from_secs(2);

/// By [`Audience`], so that clients cannot crowd out other nodes and health checks.
static OPEN: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

/// Those of clients, and those of other nodes.
pub(crate) fn open_connections() -> [usize; 2] {
    OPEN.each_ref().map(|open| open.load(Relaxed))
}

/// What a connection's requests share.
pub(super) struct Connection {
    pub(super) door: Arc<Door>,
    pub(super) sender: Sender,
    pub(super) draining: CancellationToken,
    /// It is beyond the limit `connections`, and gets a refusal.
    pub(super) surplus: bool,
}

/// Counts a connection as open until it is dropped.
struct Seat(Audience);

impl Drop for Seat {
    fn drop(&mut self) {
        OPEN[self.0 as usize].fetch_sub(1, Relaxed);
    }
}

pub(super) fn start(stream: net::TcpStream, from: IpAddr, door: &Arc<Door>, worker: &Worker) {
    let audience = door.audience();
    let (others, seat) = (OPEN[audience as usize].fetch_add(1, Relaxed), Seat(audience));
    let all_others = open_connections().iter().sum::<usize>() - 1;
    let beyond = others
        .checked_sub(door.policy.load().connections)
        .max(all_others.checked_sub(FILES.accepted));
    observe::add(if beyond.is_some() { Counter::ConnectionLimit } else { Counter::Connections }, 1);
    if beyond >= Some(FILES.turned_away) {
        return;
    }
    let tls = door.tls();
    let connection = Arc::new(Connection {
        door: Arc::clone(door),
        sender: Sender::new(audience, from, tls.is_some()),
        draining: worker.draining.clone(),
        surplus: beyond.is_some(),
    });
    let held = (seat, worker.task());
    worker.runtime.spawn(async move {
        if connection.surplus {
            Box::pin(timeout(TURNED_AWAY_WITHIN, connection.serve(stream, tls))).await.ok();
        } else {
            connection.serve(stream, tls).await;
        }
        drop(held);
    });
}

impl Connection {
    pub(super) fn policy(&self) -> Arc<Policy> {
        self.door.policy.load_full()
    }

    /// Serves the connection to its end. An idle connection takes as much memory as this future, so
    /// the rarer steps are boxed.
    async fn serve(
        self: &Arc<Self>,
        stream: net::TcpStream,
        tls: Option<Arc<rustls::ServerConfig>>,
    ) {
        let Ok(stream) = TcpStream::from_std(stream) else { return };
        let mut socket = match tls {
            None => Socket::Left(stream),
            Some(config) => match Box::pin(self.handshake(stream, config)).await {
                Some(socket) => socket,
                None => return observe::add(Counter::TlsFailures, 1),
            },
        };
        let ending = match general::chose_http2(&socket) {
            true => Ending::HandOver(Bytes::new()),
            false => direct::serve(&mut socket, self).await,
        };
        match ending {
            Ending::Broken => {}
            Ending::Done => drop(Box::pin(timeout(LINGER, socket.shutdown())).await),
            Ending::Unread => Box::pin(linger(&mut socket)).await,
            Ending::HandOver(unread) => Box::pin(general::serve(socket, unread, self)).await,
        }
    }

    async fn handshake(&self, stream: TcpStream, tls: Arc<rustls::ServerConfig>) -> Option<Socket> {
        let handshake =
            timeout(self.policy().header_timeout, TlsAcceptor::from(tls).accept(stream));
        let given_up = async {
            self.draining.cancelled().await;
            sleep(LINGER).await;
        };
        tokio::select! {
            stream = handshake => Some(Socket::Right(Box::new(stream.ok()?.ok()?.into()))),
            () = given_up => None,
        }
    }
}

/// Reads and discards what the client still sends, for a short while. Closing with unread bytes
/// would reset the connection, and the client could lose the answer (RFC 9112 §9.6).
pub(super) async fn linger(socket: &mut Socket) {
    let read_to_end = async {
        socket.shutdown().await?;
        io::copy(socket, &mut io::sink()).await
    };
    let _ = timeout(LINGER, read_to_end).await;
}
