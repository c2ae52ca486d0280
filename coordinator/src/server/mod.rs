//! The one port: gRPC, the HTTP API, the dashboard, metrics and health.

mod api;
mod dashboard;
mod grpc;
mod guard;
mod health;
mod listener;

use std::{io, net::SocketAddr, sync::Arc};

use anyhow::{Context, Result, anyhow};
use axum::{
    Router,
    extract::{Request, State},
    middleware::{Next, from_fn_with_state, map_response},
    response::{IntoResponse, Response},
    routing::get,
};
use enroute_proto::Security;
use http::{HeaderValue, header};
use tokio::net::{TcpListener, TcpSocket, lookup_host};
use tokio_rustls::TlsAcceptor;

use crate::{refusal::Refusal, term::Leadership, view::metrics};
use guard::Guard;

/// Every node dials at once when a term begins.
const BACKLOG: u32 = 4096;

const HEADERS: [(header::HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

pub(crate) struct Server {
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    guard: Arc<Guard>,
}

impl Server {
    pub(crate) async fn bind(listen: &str, security: Security) -> Result<Self> {
        let cannot = || format!("cannot listen on {listen}");
        let address =
            lookup_host(listen).await.with_context(cannot)?.next().with_context(cannot)?;
        security.check_bind(address)?;
        let tls = security.server_tls()?.map(TlsAcceptor::from);
        let listener = bind(address).map_err(explain).with_context(cannot)?;
        let own_host = listen.rsplit_once(':').map_or(listen, |(host, _)| host).into();
        Ok(Self { listener, tls, guard: Arc::new(Guard { security, own_host }) })
    }

    pub(crate) fn url(&self) -> Result<String> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        Ok(format!("{scheme}://{}", self.listener.local_addr()?))
    }

    pub(crate) async fn serve(self, leadership: Leadership) -> Result<()> {
        let for_callers = from_fn_with_state(Arc::clone(&self.guard), admit_caller);
        let for_readers = from_fn_with_state(self.guard, admit_reader);
        let pages = dashboard::routes().route("/metrics", get(metrics));
        let web = Router::new()
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(health::ready))
            .merge(pages.route_layer(for_readers))
            .merge(api::routes().route_layer(for_callers.clone()))
            .fallback(async || Refusal::NotFound("nothing is here; the dashboard is at /".into()))
            .layer(map_response(add_headers))
            .with_state(leadership.clone());
        let health = grpc::health(leadership.clone());
        let app = web.merge(health).merge(grpc::services(leadership)?.route_layer(for_callers));
        match listener::serve(self.listener, self.tls, app).await {}
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

fn explain(error: io::Error) -> anyhow::Error {
    match error.kind() {
        io::ErrorKind::AddrInUse => {
            anyhow!(
                "the port is already in use; stop what holds it, or choose another with --listen"
            )
        }
        io::ErrorKind::AddrNotAvailable => anyhow!("that is not an address of this machine"),
        _ => error.into(),
    }
}

async fn admit_caller(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let content_type = request.headers().get(header::CONTENT_TYPE);
    let is_grpc = content_type.is_some_and(|it| it.as_bytes().starts_with(b"application/grpc"));
    match guard.admit_caller(&request) {
        Ok(()) => next.run(request).await,
        Err(refusal) if is_grpc => tonic::Status::from(refusal).into_http(),
        Err(refusal) => refusal.into_response(),
    }
}

async fn admit_reader(
    State(guard): State<Arc<Guard>>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    guard.admit_reader(&request)?;
    Ok(next.run(request).await)
}

async fn add_headers(mut response: Response) -> Response {
    response.headers_mut().extend(HEADERS.map(|(name, it)| (name, HeaderValue::from_static(it))));
    response
}

async fn metrics(State(leadership): State<Leadership>) -> impl IntoResponse {
    let status = leadership.term().ok().map(|term| term.overview.status());
    let text = metrics::render(status.as_ref(), leadership.config.refusal().is_none());
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}
