//! Cuts a reply to the request's conditions and range.

use std::{ops::Range, sync::Arc};

use futures_util::stream;
use http::{Response, StatusCode};
use http_body::Frame;
use http_body_util::StreamBody;

use super::Want;
use crate::{
    body::Body,
    caching::{Answer, CacheStatus, Forward, Part, Time},
    failure::{Failure, next_piece},
    fill::{Job, Message, Passing, Reply, Start, Trail},
    node::Node,
    store::Payload,
};

/// A range that starts further than this beyond what has arrived is asked for by itself.
const FAR_AHEAD: u64 = 8 << 20;

impl Node {
    pub(super) async fn respond(
        self: &Arc<Self>,
        want: &Arc<Want>,
        mut reply: Reply,
    ) -> Result<(Response<Body>, CacheStatus), Failure> {
        if want.rules.has_range()
            && want.version().is_at_origin()
            && is_far_ahead(want, &reply.message)
        {
            drop(reply);
            let start = Start { begun: self.store.fences.now(), held: None, why: Forward::UriMiss };
            reply = Job::new(self, want, start).unaltered().spawn().await?;
        }
        let Reply { message, trail } = reply;
        let response = match message {
            Message::Passing(passing) if is_ready(want, &passing, &trail) => passing.response,
            message => cut(want, message, &trail),
        };
        Ok((response, trail.status))
    }
}

fn answer(want: &Want, message: &Message) -> Answer {
    let audience = want.asker.audience();
    message.head().answer(&want.rules, &want.headers, message.length(), audience, Time::now())
}

fn is_far_ahead(want: &Want, message: &Message) -> bool {
    let arrived = match message {
        Message::Passing(passing) if passing.as_sent => return false,
        Message::Passing(_) => 0,
        Message::Copy(copy) => match &copy.payload {
            Payload::Arriving(reader) => reader.received(),
            _ => return false,
        },
    };
    matches!(answer(want, message).part, Part::Range(range) if range.start > arrived + FAR_AHEAD)
}

/// Whether upstream's response is this request's answer as it stands.
fn is_ready(want: &Want, passing: &Passing, trail: &Trail) -> bool {
    let is_plain = !want.rules.has_range() && !want.rules.is_conditional();
    trail.led && (passing.as_sent || is_plain || passing.head.status() != StatusCode::OK)
}

fn cut(want: &Want, message: Message, trail: &Trail) -> Response<Body> {
    let mut answer = answer(want, &message);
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
