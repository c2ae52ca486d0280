//! A response as HTTP/1.1 (RFC 9112 §4 to §7).

use std::{
    io::{self, IoSlice},
    time::Duration,
};

use http::{Method, Response, header};
use http_body::Body as _;
use http_body_util::BodyExt;
use tokio::task::yield_now;

use super::wire::Wire;
use crate::{
    body::Body,
    caching::{Lines, WallTime, push_line},
    server::exchange::has_body,
};

/// How the client tells where the body ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Framing {
    Length(u64),
    Chunked,
}

/// Adds the body's bytes to `sent` as they leave. After an error the connection must be closed.
pub(super) async fn send(
    mut response: Response<Body>,
    method: &Method,
    close: bool,
    wire: &mut Wire<'_>,
    patience: Duration,
    sent: &mut u64,
) -> io::Result<()> {
    let framing = has_body(method, response.status()).then(|| framing(&response));
    let head = head(&response, framing, close);
    let body = std::mem::take(response.body_mut());
    drop(response);
    let mut out = Outgoing { wire, patience, head, sent };
    match (body, framing.unwrap_or(Framing::Length(0))) {
        (Body::Whole(bytes), Framing::Length(length)) if bytes.len() as u64 == length => {
            out.write(&bytes, b"").await
        }
        #[cfg(target_os = "linux")]
        (Body::File(mut part), Framing::Length(length))
            if part.remaining() == length && length > 0 && out.wire.is_plain() =>
        {
            let result = out.wire.send_file(&out.head, &mut part, patience).await;
            *out.sent = length - part.remaining();
            result
        }
        (body, framing) => Box::pin(out.stream(body, framing)).await,
    }
}

fn framing(response: &Response<Body>) -> Framing {
    let stated = || response.headers().get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok();
    stated().or(response.body().size_hint().exact()).map_or(Framing::Chunked, Framing::Length)
}

/// `framing` is `None` where no body follows, and `Content-Length` then says what it likes.
fn head(response: &Response<Body>, framing: Option<Framing>, close: bool) -> Vec<u8> {
    let stored = response.extensions().get::<Lines>().map(Lines::as_bytes);
    let mut head = Vec::with_capacity(stored.map_or(0, <[u8]>::len) + 256);
    let status = response.status();
    for part in ["HTTP/1.1 ", status.as_str(), " ", status.canonical_reason().unwrap_or(""), "\r\n"]
    {
        head.extend_from_slice(part.as_bytes());
    }
    match stored {
        Some(lines) => head.extend_from_slice(lines),
        None if response.headers().contains_key(header::DATE) => {}
        None => push_line(&mut head, "date", WallTime::now().to_header().as_bytes()),
    }
    for (name, value) in response.headers() {
        match *name {
            header::CONNECTION | header::TRANSFER_ENCODING => {}
            header::CONTENT_LENGTH if framing.is_some() => {}
            _ => push_line(&mut head, name.as_str(), value.as_bytes()),
        }
    }
    match framing {
        Some(Framing::Length(length)) => {
            push_line(&mut head, "content-length", itoa::Buffer::new().format(length).as_bytes());
        }
        Some(Framing::Chunked) => push_line(&mut head, "transfer-encoding", b"chunked"),
        None => {}
    }
    if close {
        push_line(&mut head, "connection", b"close");
    }
    head.extend_from_slice(b"\r\n");
    head
}

struct Outgoing<'a, 'w> {
    wire: &'a mut Wire<'w>,
    patience: Duration,
    /// Goes out with the next write: the head at first, and then each chunk's size.
    head: Vec<u8>,
    sent: &'a mut u64,
}

impl Outgoing<'_, '_> {
    async fn write(&mut self, data: &[u8], tail: &[u8]) -> io::Result<()> {
        let mut parts = [&self.head[..], data, tail].map(IoSlice::new);
        let mut unsent = &mut parts[..];
        let result = self.wire.write(&mut unsent, self.patience).await;
        let unsent: usize = unsent.iter().map(|part| part.len()).sum();
        *self.sent += data.len().saturating_sub(unsent.saturating_sub(tail.len())) as u64;
        self.head.clear();
        result
    }

    async fn stream(&mut self, mut body: Body, framing: Framing) -> io::Result<()> {
        loop {
            // The head waits one turn of the runtime, so that a body at hand shares its packet.
            let frame = tokio::select! {
                biased;
                frame = body.frame() => frame,
                () = yield_now(), if !self.head.is_empty() => {
                    self.write(b"", b"").await?;
                    continue;
                }
            };
            let data = match frame {
                None => break,
                Some(Ok(frame)) => frame.into_data().unwrap_or_default(),
                Some(Err(error)) => {
                    return self.write(b"", b"").await.and(Err(io::Error::other(error)));
                }
            };
            match framing {
                _ if data.is_empty() => {}
                Framing::Length(length) if *self.sent + data.len() as u64 > length => {
                    return Err(io::ErrorKind::InvalidData.into());
                }
                Framing::Length(_) => self.write(&data, b"").await?,
                Framing::Chunked => {
                    self.head.extend_from_slice(format!("{:x}\r\n", data.len()).as_bytes());
                    self.write(&data, b"\r\n").await?;
                }
            }
        }
        match framing {
            Framing::Chunked => self.write(b"", b"0\r\n\r\n").await,
            Framing::Length(length) if *self.sent == length => self.write(b"", b"").await,
            Framing::Length(_) => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }
}
