//! Connections that hyper serves: HTTP/2, HTTP/1.0, and requests with a body.

use std::{
    convert::Infallible,
    io::Cursor,
    pin::{Pin, pin},
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, Request, Response, Version, header};
use http_body::{Body as _, Frame, SizeHint};
use http_body_util::BodyExt;
use hyper::{
    body::Incoming,
    server::conn::{http1, http2},
    service::service_fn,
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::{
    io::{self, AsyncReadExt},
    time::timeout,
};

use super::{
    Socket,
    connection::{Connection, linger},
    direct::MOST_FIELDS,
    exchange::{Receipt, exchange, has_body},
    head_clock::{Clocked, HeadClock, Pause},
    policy::Policy,
    refusal::Refused,
};
use crate::{
    body::{Activity, Body, BoxError, Polled, Steady, Turn},
    caching::{self, WallTime},
    observe::{self, Counter},
};

pub(super) const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0";
const MOST_STREAMS: u32 = 128;
/// hyper asks for the next piece when the last has left, which shows that the client is reading.
const PIECE_BYTES: usize = 64 << 10;
/// For the last answer and GOAWAY to leave a connection that has timed out.
const FAREWELL: Duration = Duration::from_secs(1);

/// `unread` is what has been taken from the socket already.
pub(super) async fn serve(mut socket: Socket, unread: Bytes, connection: &Arc<Connection>) {
    if run(&mut socket, unread, connection).await {
        return linger(&mut socket).await;
    }
    // To an HTTP/1.0 client an orderly close would be the proper end of a body that was cut off.
    if let Socket::Left(stream) = &socket {
        let _ = stream.set_zero_linger();
    }
}

pub(super) fn chose_http2(socket: &Socket) -> bool {
    matches!(socket, Socket::Right(tls) if tls.get_ref().1.alpn_protocol() == Some(b"h2"))
}

/// False if an answer may have been left unfinished.
async fn run(socket: &mut Socket, unread: Bytes, connection: &Arc<Connection>) -> bool {
    let (policy, activity) = (connection.policy(), Activity::new());
    let http2 = chose_http2(socket) || unread.starts_with(HTTP2_PREFACE);
    let clock = (!http2).then(HeadClock::default);
    let service = service_fn(|request| {
        let pause = clock.as_ref().map(|clock| Arc::new(clock.pause()));
        respond(request, Arc::clone(connection), activity.turn(), pause)
    });
    let (reader, writer) = io::split(socket);
    let reader = Cursor::new(unread).chain(reader);
    // hyper's own refusal names no limit, so it is left for heads that are far too large.
    let head_bytes = (policy.header_bytes * 2).max(PIECE_BYTES);
    let Some(clock) = &clock else {
        let served = http2::Builder::new(TokioExecutor::new())
            .max_concurrent_streams(MOST_STREAMS)
            .max_send_buf_size(PIECE_BYTES)
            .max_header_list_size(head_bytes as u32)
            .serve_connection(TokioIo::new(io::join(reader, writer)), service);
        return supervise(served, http2::Connection::graceful_shutdown, connection, &activity)
            .await;
    };
    let served = http1::Builder::new()
        .header_read_timeout(None)
        .max_buf_size(head_bytes)
        .max_headers(MOST_FIELDS)
        .half_close(true)
        .serve_connection(TokioIo::new(io::join(Clocked(reader, clock.clone()), writer)), service);
    tokio::select! {
        biased;
        ended = supervise(served, http1::Connection::graceful_shutdown, connection, &activity) => ended,
        () = clock.exceeds(policy.header_timeout) => {
            observe::add(Counter::HeaderTimeout, 1);
            true
        }
    }
}

/// Drives `served`, and ends it at a drain or when the client stalls.
async fn supervise<F: Future<Output = hyper::Result<()>>>(
    served: F,
    wind_down: fn(Pin<&mut F>),
    connection: &Connection,
    activity: &Activity,
) -> bool {
    let (mut served, mut draining) = (pin!(served), false);
    let patience = connection.policy().client_timeout;
    loop {
        tokio::select! {
            // First, so that a request which has arrived is begun before a drain takes effect.
            biased;
            ended = served.as_mut() => {
                return ended.err().is_none_or(|error| error.is_parse());
            }
            () = connection.draining.cancelled(), if !draining => {
                draining = true;
                wind_down(served.as_mut());
            }
            () = activity.stalled(patience) => break,
        }
    }
    wind_down(served.as_mut());
    let ended = timeout(FAREWELL, served).await.is_ok();
    observe::add(Counter::ClientTimeout, u64::from(!ended));
    ended
}

async fn respond(
    mut request: Request<Incoming>,
    connection: Arc<Connection>,
    mut turn: Turn,
    pause: Option<Arc<Pause>>,
) -> Result<Response<Outgoing>, Infallible> {
    let (policy, version) = (connection.policy(), request.version());
    let checked = check(&request, &policy);
    if version == Version::HTTP_2 {
        join_cookies(request.headers_mut());
    }
    let asks_to_stay = version == Version::HTTP_10 && caching::says_keep_alive(request.headers());
    let method = request.method().clone();
    let request = request.map(|body| match body.is_end_stream() {
        true => Body::empty(),
        false => {
            // An upload can outlast its answer.
            let pause = pause.clone();
            let body = Steady::new(body, policy.client_timeout, "client_timeout");
            Body::wrap(body.map_err(move |error| {
                let _held = &pause;
                error
            }))
        }
    });
    let (mut response, receipt) = exchange(request, checked, &connection, &policy).await;
    caching::expand(&mut response);
    // hyper would add a date that it caches, and that stands still after the clock is set back.
    response.headers_mut().entry(header::DATE).or_insert_with(|| WallTime::now().to_header());
    *response.version_mut() = version;
    if version != Version::HTTP_2 && receipt.refused {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    } else if asks_to_stay
        && has_known_end(&method, &response)
        && !connection.draining.is_cancelled()
    {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("keep-alive"));
    }
    turn.set(false);
    Ok(response.map(|body| Outgoing { body, rest: Bytes::new(), turn, receipt, _pause: pause }))
}

/// HTTP/1.0 has no chunks, so any other body ends with its connection.
fn has_known_end(method: &Method, response: &Response<Body>) -> bool {
    !has_body(method, response.status())
        || response.headers().contains_key(header::CONTENT_LENGTH)
        || response.body().size_hint().exact().is_some()
}

fn check(request: &Request<Incoming>, policy: &Policy) -> Result<(), Refused> {
    let fields = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len());
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let mut codings = request.headers().get_all(header::TRANSFER_ENCODING).iter();
    if target + fields.map(|text| text + ": \r\n".len()).sum::<usize>() > policy.header_bytes {
        Err(Refused::HeaderSize(policy.header_bytes))
    } else if codings.any(|coding| !coding.as_bytes().eq_ignore_ascii_case(b"chunked")) {
        Err(Refused::TransferCoding)
    } else {
        Ok(())
    }
}

/// HTTP/2 sends each cookie as a field, and HTTP/1.1 allows only one (RFC 9113 §8.2.3).
fn join_cookies(headers: &mut HeaderMap) {
    let cookies: Vec<_> = headers.get_all(header::COOKIE).iter().map(AsRef::as_ref).collect();
    if cookies.len() > 1
        && let Ok(joined) = HeaderValue::try_from(<[&[u8]]>::join(&cookies, &b"; "[..]))
    {
        headers.insert(header::COOKIE, joined);
    }
}

/// A response's body, counted and watched as it leaves.
struct Outgoing {
    body: Body,
    /// What is left of the last frame.
    rest: Bytes,
    turn: Turn,
    receipt: Receipt,
    _pause: Option<Arc<Pause>>,
}

impl http_body::Body for Outgoing {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let this = self.get_mut();
        this.turn.set(true);
        while this.rest.is_empty() {
            let Some(frame) = ready!(Pin::new(&mut this.body).poll_frame(cx)) else {
                this.turn.set(false);
                return Poll::Ready(None);
            };
            this.rest = frame?.into_data().unwrap_or_default();
        }
        this.turn.set(false);
        let piece = this.rest.split_to(this.rest.len().min(PIECE_BYTES));
        this.receipt.body_bytes += piece.len() as u64;
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let length = self.body.size_hint().exact();
        length
            .map_or_else(SizeHint::new, |left| SizeHint::with_exact(left + self.rest.len() as u64))
    }
}
