//! Keeps a node's failure in the middle of a body from reaching the client.
//!
//! A short body is read whole before its head is passed on, so that another node can still be
//! asked. A long one streams, and if it breaks off, the rest comes from the next upstream,
//! provided that what was already passed on is, byte for byte, how that one's answer begins.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use futures_util::{StreamExt, stream::BoxStream};
use http::{HeaderValue, Request, Response, StatusCode, Uri, header, response::Parts};
use http_body::{Body as _, Frame, SizeHint};
use xxhash_rust::xxh3::Xxh3Default;

use super::{
    ask::request,
    neighbourhood::Origin,
    peer::{Life, Peer},
    wire::Finality,
};
use crate::body::{Body, BoxError};

/// Most images. A longer body is lost if its node fails just after the object has changed.
const SHORT_BYTES: u64 = 1 << 20;
/// A derived version differs in bytes from node to node, so it can hardly be resumed. But the
/// node that sends it has all of it, and none waits for an origin.
const SHORT_DERIVED_BYTES: u64 = 4 << 20;
/// After this, a short body from a node that is alive streams too: the way is slow.
const SHORT_WAIT: Duration = Duration::from_millis(50);
/// A node with a closed port may be draining. After this many pauses with no data, it is not.
const CLOSED_PINGS: u32 = 4;

pub(super) enum Start {
    Whole(Body),
    Partial(Partial),
}

/// A body of which `read` has arrived.
pub(super) struct Partial {
    read: Bytes,
    rest: Body,
}

/// Where the rest of a body can come from.
pub(super) struct Fallback {
    /// As it would go to an ancestor.
    pub(super) request: Request<()>,
    pub(super) ancestors: Vec<Arc<Peer>>,
    pub(super) origin: Option<(Origin, Uri)>,
}

/// Reads a short body. `None` if `peer` fails meanwhile.
pub(super) async fn start(mut body: Body, peer: &Peer, at_origin: bool) -> Option<Start> {
    let short = if at_origin { SHORT_BYTES } else { SHORT_DERIVED_BYTES };
    if body.size_hint().lower() > short {
        return Some(Start::Partial(Partial { read: Bytes::new(), rest: body }));
    }
    let mut pieces = Vec::new();
    let read = async {
        let mut length = 0;
        while length <= short {
            let Some(piece) = body.next_piece().await.ok()? else { return Some(true) };
            length += piece.len() as u64;
            pieces.push(piece);
        }
        Some(false)
    };
    let slow = async {
        tokio::time::sleep(SHORT_WAIT).await;
        Box::pin(peer.life()).await
    };
    let is_whole = tokio::select! {
        biased;
        read = read => read?,
        life = slow => (life != Life::Silent).then_some(false)?,
    };
    Some(match is_whole {
        true => Start::Whole(replayed(pieces)),
        false => Start::Partial(Partial { read: pieces.concat().into(), rest: body }),
    })
}

/// Joining the pieces here would copy them once more than keeping them does.
fn replayed(mut pieces: Vec<Bytes>) -> Body {
    if pieces.len() <= 1 {
        return pieces.pop().unwrap_or_default().into();
    }
    let left = Some(pieces.iter().map(|piece| piece.len() as u64).sum());
    Body::wrap(Resumed { pieces: futures_util::stream::iter(pieces).map(Ok).boxed(), left })
}

impl Partial {
    pub(super) fn resumed(self, head: &Parts, peer: Arc<Peer>, fallback: Fallback) -> Body {
        let left = self.rest.size_hint().exact().map(|rest| rest + self.read.len() as u64);
        let reader = Box::new(Reader {
            identity: identity(head),
            unsent: self.read,
            body: self.rest,
            peer: Some(peer),
            passed: 0,
            digest: Xxh3Default::new(),
            fallback,
        });
        let pieces = futures_util::stream::try_unfold(reader, async |mut reader| {
            Ok(reader.next().await?.map(|piece| (piece, reader)))
        });
        Body::wrap(Resumed { pieces: pieces.boxed(), left })
    }
}

type Identity = (StatusCode, [Option<HeaderValue>; 6]);

/// What two answers must share before their bytes are even compared.
fn identity(head: &Parts) -> Identity {
    let fields = [
        header::CONTENT_ENCODING,
        header::CONTENT_LENGTH,
        header::CONTENT_RANGE,
        header::CONTENT_TYPE,
        header::ETAG,
        header::LAST_MODIFIED,
    ];
    (head.status, fields.map(|name| head.headers.get(name).cloned()))
}

struct Reader {
    identity: Identity,
    /// Read from `body`, and still to be passed on.
    unsent: Bytes,
    body: Body,
    /// Who sends `body`; `None` for the origin.
    peer: Option<Arc<Peer>>,
    /// The length and hash of what has been passed on.
    passed: u64,
    digest: Xxh3Default,
    fallback: Fallback,
}

impl Reader {
    async fn next(&mut self) -> Result<Option<Bytes>, BoxError> {
        while self.unsent.is_empty() {
            match self.read().await {
                Ok(Some(piece)) => self.unsent = piece,
                Ok(None) => return Ok(None),
                Err(error) => Box::pin(self.resume()).await.ok_or(error)?,
            }
        }
        self.passed += self.unsent.len() as u64;
        self.digest.update(&self.unsent);
        Ok(Some(std::mem::take(&mut self.unsent)))
    }

    async fn read(&mut self) -> Result<Option<Bytes>, BoxError> {
        let Some(peer) = &self.peer else { return self.body.next_piece().await };
        let mut closed = 0;
        let gone = peer.until(move |life| {
            closed += u32::from(life == Life::Closed);
            life == Life::Silent || closed == CLOSED_PINGS
        });
        tokio::select! {
            biased;
            piece = self.body.next_piece() => piece,
            _ = gone => Err(format!("{} stopped in the middle of a body", peer.name).into()),
        }
    }

    /// Goes on with the first fallback that has the same body.
    async fn resume(&mut self) -> Option<()> {
        loop {
            let (response, peer) = self.fallback.next().await?;
            let (head, body) = response.into_parts();
            (self.body, self.peer) = (body, peer);
            if identity(&head) == self.identity && self.skip_passed().await.is_some() {
                return Some(());
            }
        }
    }

    /// Reads as much as was passed on. `None` unless it is the same.
    async fn skip_passed(&mut self) -> Option<()> {
        let (mut left, mut digest, mut piece) = (self.passed, Xxh3Default::new(), Bytes::new());
        while left > 0 {
            piece = self.read().await.ok()??;
            let skipped = piece.split_to(left.min(piece.len() as u64) as usize);
            digest.update(&skipped);
            left -= skipped.len() as u64;
        }
        (digest.digest128() == self.digest.digest128()).then(|| self.unsent = piece)
    }
}

impl Fallback {
    /// The next answer and who gave it, until nobody is left.
    async fn next(&mut self) -> Option<(Response<Body>, Option<Arc<Peer>>)> {
        while !self.ancestors.is_empty() {
            let peer = self.ancestors.remove(0);
            if peer.is_up()
                && let Ok((response, Finality::Final)) =
                    peer.send(self.request.clone().map(|()| Body::empty())).await
            {
                return Some((response, Some(peer)));
            }
        }
        let (origin, uri) = self.origin.take()?;
        let (method, headers) = (self.request.method().clone(), self.request.headers().clone());
        Some((origin.send(request(method, uri, headers, Body::empty())).await.ok()?, None))
    }
}

/// Pieces as a body that knows its length.
struct Resumed {
    pieces: BoxStream<'static, Result<Bytes, BoxError>>,
    left: Option<u64>,
}

impl http_body::Body for Resumed {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let piece = ready!(self.pieces.poll_next_unpin(cx));
        if let (Some(Ok(piece)), Some(left)) = (&piece, &mut self.left) {
            *left = left.saturating_sub(piece.len() as u64);
        }
        Poll::Ready(piece.map(|piece| piece.map(Frame::data)))
    }

    fn size_hint(&self) -> SizeHint {
        self.left.map_or_else(SizeHint::new, SizeHint::with_exact)
    }
}
