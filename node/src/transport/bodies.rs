//! The bodies of an exchange with upstream.

use std::{
    pin::Pin,
    sync::{Arc, Weak},
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Body as _, SizeHint};
use hyper::body::Incoming;

use super::{Link, pool::Connection};
use crate::{
    body::{Activity, Body, BoxError, Polled, Steady, Turn},
    observe::Counter,
};

/// A request's body. While the client is sending it, upstream's time to answer does not run.
pub(super) struct Upload {
    body: Body,
    turn: Turn,
    _alive: Arc<()>,
}

impl Upload {
    /// Returns the body to send, and a token that stays alive until it has been sent.
    pub(super) fn start(body: Body, activity: &Activity) -> (Body, Weak<()>) {
        if body.is_end_stream() {
            return (body, Weak::new());
        }
        let alive = Arc::new(());
        let uploading = Arc::downgrade(&alive);
        (Body::wrap(Self { body, turn: activity.turn(), _alive: alive }), uploading)
    }
}

impl http_body::Body for Upload {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        self.turn.set(polled.is_pending());
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// An answer's body. At its end the connection goes back to the pool; dropped sooner, it closes.
pub(super) struct Download {
    body: Steady,
    connection: Option<Connection>,
    link: Arc<Link>,
}

impl Download {
    pub(super) fn start(body: Incoming, connection: Connection, link: Arc<Link>) -> Body {
        if body.is_end_stream() {
            link.put(connection);
            return Body::empty();
        }
        let body = Steady::new(body, link.patience, "origin_timeout");
        Body::wrap(Self { body, connection: Some(connection), link })
    }
}

impl http_body::Body for Download {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let Self { body, connection, link } = self.get_mut();
        let frame = ready!(Pin::new(&mut *body).poll_frame(cx));
        match &frame {
            Some(Ok(frame)) => {
                let bytes = frame.data_ref().map_or(0, Bytes::len);
                link.count(Counter::OriginBytes, Counter::PeerBytes, bytes as u64);
            }
            Some(Err(error)) => {
                link.failed(error);
                *connection = None;
            }
            None => {}
        }
        if let Some(done) = connection.take_if(|_| frame.is_none() || body.is_end_stream()) {
            link.put(done);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
