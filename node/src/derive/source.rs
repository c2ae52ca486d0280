//! Reads a source whole, if it turns out to be an image.

use bytes::{Bytes, BytesMut};
use enroute_imaging::Format;
use futures_util::{StreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyStream, StreamBody};

use crate::{
    body::Body,
    budget::Share,
    caching::Part,
    failure::{Failure, next_piece},
    message::Message,
    settings::Limits,
    store::{Payload, may_be_picture},
};

/// Enough of a body to tell its format.
const SIGNATURE: usize = 12;

/// Whether the body starts like a raster image. The bytes decide, not `Content-Type`. The message
/// can still be sent on afterwards, however large it is.
pub(super) async fn is_picture(message: &mut Message) -> Result<bool, Failure> {
    if !may_be_picture(message.head()) {
        return Ok(false);
    }
    let start = match message {
        Message::Copy(copy) => {
            let end = copy.payload.length().unwrap_or(u64::MAX).min(SIGNATURE as u64);
            read_start(&mut copy.payload.body(&Part::Range(0..end))).await?
        }
        Message::Passing(passing) => {
            let body = passing.response.body_mut();
            let start = read_start(body).await?;
            let again = stream::iter([Ok(Frame::data(start.clone()))]);
            *body = Body::wrap(StreamBody::new(again.chain(BodyStream::new(std::mem::take(body)))));
            start
        }
    };
    Ok(Format::of(&start).is_some())
}

async fn read_start(body: &mut Body) -> Result<Bytes, Failure> {
    let mut start = BytesMut::new();
    while start.len() < SIGNATURE
        && let Some(piece) = next_piece(body).await?
    {
        start.extend_from_slice(&piece);
    }
    Ok(start.freeze())
}

/// The whole body, which `share` grows to account for.
pub(super) async fn read_whole(
    message: Message,
    limits: Limits,
    share: &mut Share,
) -> Result<Bytes, Failure> {
    let mut total = 0;
    let mut account = |more: u64| {
        total += more;
        if total > limits.source_bytes {
            Err(Failure::SourceSize(limits.source_bytes))
        } else if share.grow(more, limits.waiting_source_bytes) {
            Ok(())
        } else {
            Err(Failure::Overloaded("transcode_memory"))
        }
    };
    let length = message.length();
    account(length.unwrap_or(0))?;
    let mut body = match message {
        Message::Passing(passing) => passing.response.into_body(),
        Message::Copy(copy) => {
            if let Payload::Arriving(reader) = &copy.payload {
                // If it stays in memory, it then comes in one piece that needs no copying.
                reader.settled(limits.source_bytes).await?;
            }
            copy.payload.body(&Part::Whole)
        }
    };
    let mut pieces = Vec::new();
    while let Some(piece) = next_piece(&mut body).await? {
        account(if length.is_none() { piece.len() as u64 } else { 0 })?;
        pieces.push(piece);
    }
    Ok(if pieces.len() == 1 { pieces.remove(0) } else { pieces.concat().into() })
}
