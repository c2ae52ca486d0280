//! Decodes gzip that an origin sends to clients that do not accept it.

use std::{io::Write, mem::take};

use bytes::{Buf, Bytes};
use flate2::write::MultiGzDecoder;
use futures_util::stream;
use http::{HeaderValue, Response, StatusCode, header};
use http_body::Frame;
use http_body_util::StreamBody;

use crate::body::{Body, BoxError};

/// The response's stored fields must be in its header map.
pub(super) fn decode(response: &mut Response<Body>) {
    let headers = response.headers_mut();
    for name in [
        "content-encoding",
        "content-length",
        "content-digest",
        "content-md5",
        "repr-digest",
        "digest",
    ] {
        headers.remove(name);
    }
    headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("none"));
    // A strong tag names the coded bytes (RFC 9110 §8.8.3.3).
    if let Some(etag) = headers.get_mut(header::ETAG).filter(|it| !it.as_bytes().starts_with(b"W/"))
        && let Ok(weak) = HeaderValue::try_from([b"W/", etag.as_bytes()].concat())
    {
        *etag = weak;
    }
    if response.status() != StatusCode::NOT_MODIFIED {
        let decoding = Decoding {
            coded: take(response.body_mut()),
            unread: Bytes::new(),
            decoder: MultiGzDecoder::new(Vec::new()),
            has_begun: false,
        };
        let frames = stream::try_unfold(decoding, async |mut decoding| {
            let piece = decoding.next_piece().await?;
            Ok::<_, BoxError>(piece.map(|piece| (Frame::data(piece), decoding)))
        });
        *response.body_mut() = Body::wrap(StreamBody::new(frames));
    }
}

struct Decoding {
    coded: Body,
    unread: Bytes,
    decoder: MultiGzDecoder<Vec<u8>>,
    has_begun: bool,
}

impl Decoding {
    /// One `write` makes at most a buffer's worth, however far the body expands.
    async fn next_piece(&mut self) -> Result<Option<Bytes>, BoxError> {
        while self.decoder.get_ref().is_empty() {
            if self.unread.is_empty() {
                match self.coded.next_piece().await? {
                    Some(piece) => (self.unread, self.has_begun) = (piece, true),
                    None if take(&mut self.has_begun) => {
                        self.coded = Body::empty();
                        self.decoder.try_finish()?;
                        continue;
                    }
                    None => return Ok(None),
                }
            }
            match self.decoder.write(&self.unread)? {
                0 => return Err("the body is not gzip to its end".into()),
                taken => self.unread.advance(taken),
            }
            tokio::task::consume_budget().await;
        }
        Ok(Some(take(self.decoder.get_mut()).into()))
    }
}
