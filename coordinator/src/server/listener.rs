//! Accepts connections, with or without TLS, and speaks HTTP/1.1 and HTTP/2 on them.

use std::{
    convert::Infallible,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

use axum::Router;
use hyper::service::service_fn;
use hyper_util::{
    rt::{TokioExecutor, TokioIo, TokioTimer},
    server::conn::auto::Builder,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;
use tracing::{debug, warn};

const CONNECTIONS: usize = 10_000;
const CALLS_PER_CONNECTION: u32 = 1024;
/// For the TLS handshake, for the first request, and for each later head in HTTP/1.1.
const PATIENCE: Duration = Duration::from_secs(10);
const PING_EVERY: Duration = Duration::from_secs(30);

/// What is known of a connection. Each request has it among its extensions.
#[derive(Clone, Default)]
pub(super) struct Connection {
    pub(super) source: Option<IpAddr>,
    has_joined: Arc<AtomicBool>,
}

impl Connection {
    /// A control stream has begun on it.
    pub(super) fn mark_as_nodes(&self) {
        self.has_joined.store(true, SeqCst);
    }

    pub(super) fn is_a_nodes(&self) -> bool {
        self.has_joined.load(SeqCst)
    }
}

pub(super) async fn serve(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    app: Router,
) -> Infallible {
    let places = Arc::new(Semaphore::new(CONNECTIONS));
    loop {
        let place = Arc::clone(&places).acquire_owned().await;
        match listener.accept().await {
            Ok((socket, _)) => {
                let (tls, app) = (tls.clone(), app.clone());
                tokio::spawn(async move {
                    connection(socket, tls, app).await;
                    drop(place);
                });
            }
            Err(error) => {
                // Most likely out of file descriptors, which takes a moment to pass.
                warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(250)).await;
            }
        }
    }
}

async fn connection(socket: TcpStream, tls: Option<TlsAcceptor>, app: Router) {
    let _ = socket.set_nodelay(true);
    let source = socket.peer_addr().ok().map(|address| address.ip());
    let Some(tls) = tls else { return converse(socket, source, app).await };
    match timeout(PATIENCE, tls.accept(socket)).await {
        Ok(Ok(stream)) => converse(stream, source, app).await,
        Ok(Err(error)) => debug!(%error, "a TLS handshake failed"),
        Err(_) => debug!("a TLS handshake took too long"),
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    source: Option<IpAddr>,
    app: Router,
) {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).header_read_timeout(PATIENCE);
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(PING_EVERY)
        .max_concurrent_streams(CALLS_PER_CONNECTION);
    let asked = CancellationToken::new();
    let connection = Connection { source, ..Connection::default() };
    let service = service_fn(|mut request: http::Request<_>| {
        asked.cancel();
        request.extensions_mut().insert(connection.clone());
        app.clone().oneshot(request)
    });
    // hyper's own timeouts start only once it can tell which version the client speaks.
    let silent = timeout(PATIENCE, asked.cancelled());
    tokio::select! {
        served = builder.serve_connection(TokioIo::new(stream), service) => {
            if let Err(error) = served {
                debug!(%error, "a connection failed");
            }
        }
        Err(_) = silent => {}
    }
}
