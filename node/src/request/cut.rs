//! Cuts a reply to the request's conditions and range.

use std::ops::Range;

use futures_util::stream;
use http::{Response, StatusCode};
use http_body::Frame;
use http_body_util::StreamBody;

use crate::{
    body::Body,
    caching::{Answer, Audience, Part, Time},
    failure::{Failure, next_piece},
    fill::{CopyRequest, Reply, Trail},
    message::{Message, Passing},
    store::{Payload, arrival::Reader},
};

/// A range that starts further than this beyond what has arrived is asked for by itself.
const FAR_AHEAD: u64 = 8 << 20;
/// The same for a body that is not kept, whose bytes before the range would be fetched for nothing.
const FAR_INTO_UNKEPT: u64 = 256 << 10;

pub(super) fn response(request: &CopyRequest, audience: Audience, reply: Reply) -> Response<Body> {
    match reply.message {
        Message::Passing(passing) if is_ready(request, &passing, &reply.trail) => passing.response,
        message => cut(answer(request, audience, &message), message, &reply.trail),
    }
}

fn answer(request: &CopyRequest, audience: Audience, message: &Message) -> Answer {
    message.head().answer(&request.rules, &request.headers, message.length(), audience, Time::now())
}

/// The body whose end the request's range must wait for: a range states the whole length, which a
/// body in chunks shows only there.
pub(super) fn lacks_length<'a>(request: &CopyRequest, message: &'a Message) -> Option<&'a Reader> {
    let Message::Copy(copy) = message else { return None };
    let Payload::Arriving(reader) = &copy.payload else { return None };
    let is_cut = request.rules.has_range()
        && copy.head.status() == StatusCode::OK
        && !copy.head.is_derived();
    (is_cut && reader.length().is_none()).then_some(reader)
}

/// Whether the request's range would wait long for a body that arrives from its start.
pub(super) fn is_far_ahead(request: &CopyRequest, message: &Message) -> bool {
    if !(request.rules.has_range() && request.version.is_at_origin()) {
        return false;
    }
    let within_reach = match message {
        Message::Passing(passing) if passing.as_sent => return false,
        Message::Passing(_) => FAR_INTO_UNKEPT,
        Message::Copy(copy) => match &copy.payload {
            Payload::Arriving(reader) => reader.received() + FAR_AHEAD,
            _ => return false,
        },
    };
    let part = answer(request, Audience::Client, message).part;
    matches!(part, Part::Range(range) if range.start > within_reach)
}

/// Whether upstream's response is this request's answer as it stands.
fn is_ready(request: &CopyRequest, passing: &Passing, trail: &Trail) -> bool {
    let is_plain = !request.rules.has_range() && !request.rules.is_conditional();
    trail.led && (passing.as_sent || is_plain || passing.head.status() != StatusCode::OK)
}

fn cut(mut answer: Answer, message: Message, trail: &Trail) -> Response<Body> {
    match &trail.unshared {
        Some(unshared) if trail.led => unshared.give_to_leader(&mut answer.headers),
        Some(unshared) => unshared.give_to_follower(&mut answer.headers),
        None => {}
    }
    let body = match (message, &answer.part) {
        (Message::Copy(copy), part) => copy.payload.body(part),
        (Message::Passing(_), Part::Nothing) => Body::empty(),
        (Message::Passing(passing), Part::Whole) => passing.response.into_body(),
        (Message::Passing(passing), Part::Range(range)) => {
            slice(passing.response.into_body(), range.clone())
        }
    };
    answer.into_response(body)
}

/// The bytes of `body` that lie in `range`.
fn slice(body: Body, range: Range<u64>) -> Body {
    let frames = stream::try_unfold((body, range), async |(mut body, range)| {
        if range.is_empty() {
            return Ok(None);
        }
        let piece =
            next_piece(&mut body).await?.ok_or(Failure::Internal("the body ended early"))?;
        let length = piece.len() as u64;
        let wanted = piece.slice(range.start.min(length) as usize..range.end.min(length) as usize);
        let rest = range.start.saturating_sub(length)..range.end.saturating_sub(length);
        Ok::<_, Failure>(Some((Frame::data(wanted), (body, rest))))
    });
    Body::wrap(StreamBody::new(frames))
}
