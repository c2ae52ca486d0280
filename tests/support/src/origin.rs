//! An origin that answers as it is told, and remembers what it was asked.

use std::{collections::HashMap, io, net::SocketAddr, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, Method, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, StreamBody};
use hyper::{
    body::{Frame, Incoming},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::{
    net::TcpListener,
    sync::mpsc,
    task::{JoinHandle, JoinSet},
};
use tokio_stream::wrappers::ReceiverStream;

use crate::{Gate, client::joined, eventually, port::ClosedPort};

type Script = Arc<dyn Fn(&Seen) -> Reply + Send + Sync>;
type Piece = io::Result<Frame<Bytes>>;

/// A request that reached the origin.
#[derive(Clone, Debug)]
pub struct Seen {
    pub method: Method,
    /// The path and query, as sent.
    pub target: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Seen {
    pub fn path(&self) -> &str {
        self.target.split('?').next().unwrap_or_default()
    }

    /// Every line of this header, joined by commas; empty if there is none.
    pub fn header(&self, name: &str) -> String {
        joined(&self.headers, name)
    }
}

/// What the origin answers. One with an `ETag` becomes a 304 for a request that names it.
#[derive(Clone, Default)]
pub struct Reply {
    status: StatusCode,
    headers: HeaderMap,
    body: Bytes,
    repeats: usize,
    chunked: bool,
    delay: Duration,
    before_head: Option<Gate>,
    in_body: Option<(usize, Gate)>,
    cut: bool,
}

impl Reply {
    /// With no header but `Date` and `Content-Length`.
    pub fn new(status: u16, body: impl Into<Bytes>) -> Self {
        Self { status: status.try_into().unwrap(), body: body.into(), ..Self::default() }
    }

    /// A 200 that is fresh for an hour.
    pub fn cacheable(body: impl Into<Bytes>) -> Self {
        Self::new(200, body).header("cache-control", "max-age=3600")
    }

    /// A JPEG that is fresh for an hour.
    pub fn jpeg(body: impl Into<Bytes>) -> Self {
        Self::cacheable(body).header("content-type", "image/jpeg")
    }

    /// Adds a header, beside any of the same name.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.append(HeaderName::try_from(name).unwrap(), value.parse().unwrap());
        self
    }

    /// Sends the body `times` over, without ever holding more than one.
    pub fn repeated(self, times: usize) -> Self {
        Self { repeats: times - 1, ..self }
    }

    /// States no length.
    pub fn chunked(self) -> Self {
        Self { chunked: true, ..self }
    }

    /// Sends nothing for this long.
    pub fn after(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// Sends nothing until `gate` opens.
    pub fn hold(self, gate: &Gate) -> Self {
        Self { before_head: Some(gate.clone()), ..self }
    }

    /// Sends the head and `bytes` of the body, and the rest once `gate` opens.
    pub fn hold_body(self, bytes: usize, gate: &Gate) -> Self {
        Self { in_body: Some((bytes, gate.clone())), ..self }
    }

    /// Sends the head and `bytes` of the body, and hangs up once `gate` opens.
    pub fn cut_body(self, bytes: usize, gate: &Gate) -> Self {
        Self { cut: true, ..self.hold_body(bytes, gate) }
    }

    async fn send(mut self, request: &Seen) -> Response<StreamBody<ReceiverStream<Piece>>> {
        if !self.delay.is_zero() {
            tokio::time::sleep(self.delay).await;
        }
        if let Some(gate) = &self.before_head {
            gate.pass().await;
        }
        let (pieces, body) = mpsc::channel(1);
        let mut response = Response::new(StreamBody::new(ReceiverStream::new(body)));
        *response.headers_mut() = std::mem::take(&mut self.headers);
        let tag = response.headers().get(header::ETAG);
        if self.status == 200 && tag.is_some() && tag == request.headers.get(header::IF_NONE_MATCH)
        {
            *response.status_mut() = StatusCode::NOT_MODIFIED;
            return response;
        }
        *response.status_mut() = self.status;
        if !self.chunked && ![204, 304].contains(&self.status.as_u16()) {
            let length = self.body.len() * (self.repeats + 1);
            response.headers_mut().entry(header::CONTENT_LENGTH).or_insert(length.into());
        }
        tokio::spawn(self.send_body(pieces));
        response
    }

    async fn send_body(self, pieces: mpsc::Sender<Piece>) -> Option<()> {
        let mut rest = self.body.clone();
        if let Some((bytes, gate)) = &self.in_body {
            pieces.send(Ok(Frame::data(rest.split_to(*bytes)))).await.ok()?;
            gate.pass().await;
        }
        if self.cut {
            // The server first gets a turn to flush what it has.
            drop(pieces.reserve().await);
            tokio::task::yield_now().await;
            return pieces.send(Err(io::ErrorKind::ConnectionAborted.into())).await.ok();
        }
        pieces.send(Ok(Frame::data(rest))).await.ok()?;
        for _ in 0..self.repeats {
            pieces.send(Ok(Frame::data(self.body.clone()))).await.ok()?;
        }
        Some(())
    }
}

#[derive(Default)]
struct Books {
    scripts: HashMap<String, Script>,
    seen: Vec<Seen>,
}

/// Runs on the test's runtime until dropped. A path without a script is a 404.
pub struct Origin {
    pub address: SocketAddr,
    books: Arc<Mutex<Books>>,
    server: JoinHandle<()>,
    closed: Mutex<Option<ClosedPort>>,
}

impl Origin {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let books = Arc::default();
        let server = tokio::spawn(serve(listener, Arc::clone(&books)));
        Self { address, books, server, closed: Mutex::default() }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// From now on, answers `path` with `reply`, whatever the query.
    pub fn set(&self, path: &str, reply: Reply) {
        self.script(path, move |_| reply.clone());
    }

    /// From now on, answers `path` by calling `script`. The path `*` stands for all others.
    pub fn script(&self, path: &str, script: impl Fn(&Seen) -> Reply + Send + Sync + 'static) {
        self.books.lock().scripts.insert(path.into(), Arc::new(script));
    }

    /// The requests for `path` so far, whatever the query; with `*`, all requests.
    pub fn requests(&self, path: &str) -> Vec<Seen> {
        let books = self.books.lock();
        books.seen.iter().filter(|seen| path == "*" || seen.path() == path).cloned().collect()
    }

    pub fn count(&self, path: &str) -> usize {
        self.requests(path).len()
    }

    /// Forgets the requests so far.
    pub fn forget(&self) {
        self.books.lock().seen.clear();
    }

    /// Closes the port and every connection.
    pub async fn stop(&self) {
        self.server.abort();
        // A process that another test is starting shares the listener for a moment.
        let keep = async || ClosedPort::keep(self.address).ok();
        let closed = eventually("the origin stops", keep).await;
        *self.closed.lock() = Some(closed);
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn serve(listener: TcpListener, books: Arc<Mutex<Books>>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        while connections.try_join_next().is_some() {}
        let _ = stream.set_nodelay(true);
        let books = Arc::clone(&books);
        let service = service_fn(move |request| answer(request, Arc::clone(&books)));
        connections.spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}

async fn answer(
    request: Request<Incoming>,
    books: Arc<Mutex<Books>>,
) -> hyper::Result<Response<StreamBody<ReceiverStream<Piece>>>> {
    let (head, body) = request.into_parts();
    let body = body.collect().await?.to_bytes();
    let seen =
        Seen { method: head.method, target: head.uri.to_string(), headers: head.headers, body };
    let script = {
        let mut books = books.lock();
        books.seen.push(seen.clone());
        books.scripts.get(seen.path()).or(books.scripts.get("*")).cloned()
    };
    let reply = script.map_or_else(|| Reply::new(404, "no such path"), |script| script(&seen));
    Ok(reply.send(&seen).await)
}
