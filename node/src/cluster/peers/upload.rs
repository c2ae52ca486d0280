//! A request's body on its way to another node, which can be sent elsewhere if that node refuses.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body::{Body as _, Frame, SizeHint};
use http_body_util::{BodyStream, StreamBody};
use parking_lot::Mutex;

use crate::body::{Body, BoxError};

/// How much of a body is kept until the other node has answered.
pub(super) const REPEATABLE_BYTES: usize = 256 << 10;

/// The owner's end. Once it is dropped, nothing more is kept.
pub(super) struct Upload(Arc<Mutex<State>>);

struct Lent(Arc<Mutex<State>>);

struct State {
    /// `None` once the owner has it back.
    rest: Option<Body>,
    /// All that has been read; `None` if that is too much to keep.
    read: Option<Vec<u8>>,
}

impl Upload {
    /// Returns the body to send too.
    pub(super) fn lend(body: Body) -> (Self, Body) {
        let state = Arc::new(Mutex::new(State { rest: Some(body), read: Some(Vec::new()) }));
        (Self(Arc::clone(&state)), Body::wrap(Lent(state)))
    }

    /// The whole body, unless too much of it has gone by.
    pub(super) fn take_back(self) -> Option<Body> {
        let state = &mut *self.0.lock();
        let (read, rest) = (Bytes::from(state.read.take()?), state.rest.take()?);
        if read.is_empty() {
            return Some(rest);
        }
        if rest.is_end_stream() {
            return Some(read.into());
        }
        let frames = stream::iter([Ok(Frame::data(read))]).chain(BodyStream::new(rest));
        Some(Body::wrap(StreamBody::new(frames)))
    }

    /// The whole body, if none of it has left.
    pub(super) fn take_back_unread(self) -> Option<Body> {
        let state = &mut *self.0.lock();
        state.read.take().filter(Vec::is_empty).and_then(|_| state.rest.take())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.0.lock().read = None;
    }
}

impl http_body::Body for Lent {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let state = &mut *self.0.lock();
        let Some(rest) = &mut state.rest else {
            return Poll::Ready(Some(Err("the request was sent elsewhere".into())));
        };
        let frame = ready!(Pin::new(rest).poll_frame(cx));
        if let Some(frame) = &frame {
            let data = frame.as_ref().ok().and_then(Frame::data_ref);
            match (data, &mut state.read) {
                (Some(data), Some(read)) if read.len() + data.len() <= REPEATABLE_BYTES => {
                    read.extend_from_slice(data);
                }
                _ => state.read = None,
            }
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.0.lock().rest.as_ref().is_some_and(Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.0.lock().rest.as_ref().map_or_else(SizeHint::new, Body::size_hint)
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;

    use super::*;

    /// An upload of four pieces, of which `read` have left.
    async fn after_reading(read: u8, piece_bytes: usize) -> (Upload, Body) {
        let piece = move |n: u8| Ok::<_, BoxError>(Frame::data(Bytes::from(vec![n; piece_bytes])));
        let (upload, mut lent) =
            Upload::lend(Body::wrap(StreamBody::new(stream::iter(0..4).map(piece))));
        for _ in 0..read {
            lent.next_piece().await.unwrap();
        }
        (upload, lent)
    }

    #[tokio::test]
    async fn a_body_comes_back_whole_or_not_at_all() {
        for read in 0..=5 {
            let (upload, mut lent) = after_reading(read, 2).await;
            let whole = upload.take_back().unwrap().collect().await.unwrap().to_bytes();
            assert_eq!(*whole, [0, 0, 1, 1, 2, 2, 3, 3]);
            assert!(lent.next_piece().await.is_err());
            assert_eq!(after_reading(read, 2).await.0.take_back_unread().is_some(), read == 0);
            let large = after_reading(read, REPEATABLE_BYTES / 2).await.0;
            assert_eq!(large.take_back().is_some(), read <= 2);
        }
    }
}
