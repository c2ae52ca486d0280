//! A watermark that has been read, and what it adds to the head of a copy that bears it.

use std::sync::Arc;

use bytes::Bytes;
use http::StatusCode;

use super::{Reservation, SourceMemory, source::read_whole};
use crate::{
    caching::Stored,
    failure::Failure,
    message::Message,
    settings::{Limits, Watermarks},
    store::revision_of,
};

/// It is held outside the room for sources, by every fill that waits to use it.
const LARGEST_BYTES: u64 = 4 << 20;

pub(crate) struct Watermark {
    pub(super) bytes: Bytes,
    pub(super) revision: u64,
    head: Stored,
    tag: String,
}

impl Watermark {
    /// `message` is the response for the object `name`.
    pub(crate) async fn read(
        name: &str,
        (message, reserved): (Message, Option<Arc<Reservation>>),
        memory: &SourceMemory,
        limits: Limits,
    ) -> Result<Self, Failure> {
        let head = message.head().clone();
        if head.status() != StatusCode::OK {
            return Err(Failure::Status(head.status()));
        }
        let limits = Limits { source_bytes: limits.source_bytes.min(LARGEST_BYTES), ..limits };
        let bytes = match read_whole(message, reserved, memory, limits, false).await {
            Err(Failure::SourceSize(limit)) => {
                let text = format!("the watermark {name} has over {limit} bytes");
                return Err(Failure::Recipe(StatusCode::UNPROCESSABLE_ENTITY, text));
            }
            read => read?.bytes,
        };
        Ok(Self { revision: revision_of(&bytes), bytes, head, tag: Watermarks::tag(name) })
    }

    /// The head of the picture that it is laid on, for purges of either to select.
    pub(super) fn lay_on(&self, picture: &Stored) -> Stored {
        picture.bearing(&self.head, &self.tag)
    }
}
