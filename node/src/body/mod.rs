//! The one body type of requests and responses, coming in and going out.

pub(crate) mod arena;
mod buffer;
mod content;
mod file;
pub(crate) mod heap;
#[cfg(target_os = "linux")]
pub(crate) mod huge_pages;
mod memory_file;
mod pace;
pub(crate) mod unstored;

use std::{
    error::Error,
    fmt,
    fs::File,
    ops::Range,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::{Frame, SizeHint};
use http_body_util::{BodyExt, combinators::UnsyncBoxBody};

pub(crate) use buffer::{Buffer, LEAST_BLOCK};
pub(crate) use content::Content;
pub(crate) use file::FilePart;
pub(crate) use pace::{Activity, Stalled, Steady, Turn};

pub(crate) type BoxError = Box<dyn Error + Send + Sync>;
pub(crate) type Polled = Poll<Option<Result<Frame<Bytes>, BoxError>>>;

/// A message's content. A hit is `Whole` or `File`, and neither copies the stored bytes.
pub(crate) enum Body {
    Whole(Bytes),
    File(Box<FilePart>),
    Stream(UnsyncBoxBody<Bytes, BoxError>),
}

impl Body {
    pub(crate) const fn empty() -> Self {
        Self::Whole(Bytes::new())
    }

    pub(crate) fn wrap<B>(body: B) -> Self
    where
        B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        Self::Stream(body.map_err(Into::into).boxed_unsync())
    }

    /// These bytes of a file that nobody writes to any more.
    pub(crate) fn file(file: Arc<File>, range: Range<u64>) -> Self {
        Self::File(Box::new(FilePart::new(file, range)))
    }

    /// The next piece that is not empty; `None` at the body's proper end.
    pub(crate) async fn next_piece(&mut self) -> Result<Option<Bytes>, BoxError> {
        while let Some(frame) = self.frame().await {
            let piece = frame?.into_data().unwrap_or_default();
            if !piece.is_empty() {
                return Ok(Some(piece));
            }
        }
        Ok(None)
    }
}

impl Default for Body {
    fn default() -> Self {
        Self::empty()
    }
}

impl From<Bytes> for Body {
    fn from(bytes: Bytes) -> Self {
        Self::Whole(bytes)
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Body").field(&http_body::Body::size_hint(self)).finish()
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        match self.get_mut() {
            Self::Whole(bytes) if bytes.is_empty() => Poll::Ready(None),
            Self::Whole(bytes) => Poll::Ready(Some(Ok(Frame::data(std::mem::take(bytes))))),
            Self::File(part) => part.poll_read(cx),
            Self::Stream(body) => Pin::new(body).poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Whole(bytes) => bytes.is_empty(),
            Self::File(part) => part.remaining() == 0,
            Self::Stream(body) => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::File(part) => SizeHint::with_exact(part.remaining()),
            Self::Stream(body) => body.size_hint(),
        }
    }
}
