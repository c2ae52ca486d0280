//! Reads a source whole, if it turns out to be an image.

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use enroute_imaging::Format;
use futures_util::{StreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyStream, StreamBody};

use super::source_memory::{Reservation, SourceMemory, with_headroom};
use crate::{
    body::Body,
    budget::Share,
    caching::Part,
    failure::{Failure, next_piece},
    message::Message,
    settings::Limits,
    store::{CachedCopy, Payload, may_be_picture},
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

/// A second handle on the source, once it is whole. `None` if it cannot be kept: it then moves on
/// only as all its readers do.
pub(super) async fn share(copy: Arc<CachedCopy>, limits: Limits) -> Option<Arc<CachedCopy>> {
    if let Payload::Arriving(reader) = &copy.payload {
        reader.settled(limits.source_bytes).await.ok()?;
        reader.has_ended().then_some(())?;
    }
    Some(copy)
}

/// A whole source, and the room that it takes.
pub(super) struct Whole {
    pub(super) bytes: Bytes,
    _room: (Option<Arc<Reservation>>, Share, Option<Share>),
}

/// `reserved` is the room that the source's fill has taken for it, if any.
pub(super) async fn read_whole(
    message: Message,
    reserved: Option<Arc<Reservation>>,
    memory: &SourceMemory,
    limits: Limits,
    is_unsigned: bool,
) -> Result<Whole, Failure> {
    let too_large = || Failure::SourceSize(limits.source_bytes);
    if message.length().is_some_and(|length| length > limits.source_bytes) {
        return Err(too_large());
    }
    // A body that cannot be kept moves on only when all its readers have read. One that waited for
    // memory would hold up those that have it.
    let mut may_wait = true;
    if let Message::Copy(copy) = &message
        && let Payload::Arriving(reader) = &copy.payload
    {
        // If it stays in memory, it then comes in one piece that needs no copying.
        reader.settled(limits.source_bytes).await?;
        may_wait = reader.has_ended();
    }
    let (length, mut turn) = (message.length(), None);
    let reserved = match (length, reserved) {
        (Some(length), _) if length > limits.source_bytes => return Err(too_large()),
        _ if !may_wait => None,
        (None, reserved) => reserved,
        (Some(length), Some(room)) if room.bytes().await >= length => Some(room),
        (Some(bytes), too_small) => {
            drop(too_small);
            if is_unsigned {
                turn = memory.unsigned_turn(bytes, limits).await;
            }
            Some(memory.reserve(length, limits).await)
        }
    };
    let mut body = match message {
        Message::Passing(passing) => passing.response.into_body(),
        Message::Copy(copy) => copy.payload.body(&Part::Whole),
    };
    let (mut pieces, mut total, mut unreserved) = (Vec::new(), 0, memory.share());
    while let Some(piece) = next_piece(&mut body).await? {
        total += piece.len() as u64;
        if total > limits.source_bytes {
            return Err(too_large());
        }
        let is_covered = match &reserved {
            Some(room) => room.cover(total).await,
            None => false,
        };
        if !is_covered && !unreserved.grow(piece.len() as u64, with_headroom(limits)) {
            return Err(Failure::Overloaded("transcode_memory"));
        }
        pieces.push(piece);
    }
    if let Some(room) = reserved.as_ref().filter(|_| length.is_none()) {
        room.shrink_to(total).await;
    }
    let bytes = if pieces.len() == 1 { pieces.remove(0) } else { pieces.concat().into() };
    Ok(Whole { bytes, _room: (reserved, unreserved, turn) })
}
