//! What a request makes of the fills that it follows.

use std::sync::Arc;

use super::{
    copy_request::CopyRequest,
    job::Start,
    reply::Reply,
    table::{Ending, FillKey},
};
use crate::{
    caching::{CacheStatus, Time, Usability},
    failure::Failure,
    message::Message,
    store::{CachedCopy, Fence, Payload},
};

/// How many fills a request follows before it fetches for itself.
const MOST_FOLLOWED: u32 = 4;
/// How many failed fills a request follows before their failure is its own.
const MOST_FAILED: u32 = 2;

pub(super) struct Follower<'a> {
    request: &'a CopyRequest,
    /// The request must get nothing that a purge before this one has covered.
    pub(super) arrived: Fence,
    /// The variant that the last fill brought, if it did not suit the request.
    unsuitable: Option<u64>,
    followed: u32,
    failed: u32,
}

impl<'a> Follower<'a> {
    pub(super) fn new(request: &'a CopyRequest, arrived: Fence) -> Self {
        Self { request, arrived, unsuitable: None, followed: 0, failed: 0 }
    }

    /// The fill to follow or lead next; `None` once the request should fetch for itself.
    pub(super) fn next_fill(&self) -> Option<FillKey> {
        (self.followed < MOST_FOLLOWED).then(|| FillKey::of(self.request, self.unsuitable))
    }

    /// The request's answer, if this ending of a fill is one.
    pub(super) fn take(
        &mut self,
        ending: Ending,
        has_waited: bool,
        start: &Start,
    ) -> Option<Result<Reply, Failure>> {
        let request = self.request;
        self.followed += 1;
        match ending {
            Ending::Shared(copy, _) if !copy.head.matches(&request.headers) => {
                self.unsuitable = Some(copy.head.variant());
            }
            Ending::Shared(copy, trail) => {
                // What upstream sent while the request waited is as new as it could have got itself.
                let is_new = has_waited && matches!(trail.status, CacheStatus::Forwarded(..));
                let usability = request.usability(&copy.head, Time::now());
                let is_usable = is_new || !matches!(usability, Usability::Revalidate(_));
                if !(is_usable && request.accepts(&copy)) {
                    self.followed = MOST_FOLLOWED;
                } else if !is_cut_off(&copy) {
                    return Some(Ok(Reply {
                        message: Message::Copy(copy),
                        trail: trail.followed(),
                    }));
                }
            }
            Ending::NoRoom | Ending::Withheld => {}
            Ending::Unshared => self.followed = MOST_FOLLOWED,
            Ending::Failed(failure) => return self.after_failure(failure, start).map(Err),
        }
        None
    }

    /// The failure, if it is this request's too. Otherwise one of the followers leads anew.
    fn after_failure(&mut self, failure: Failure, start: &Start) -> Option<Failure> {
        self.failed += 1;
        let can_stand_in =
            |held: &Arc<CachedCopy>| self.request.can_use_on_error(held, failure.status());
        match failure {
            _ if start.held.as_ref().is_some_and(can_stand_in) => Some(failure),
            // Upstream's error page was the leader's alone.
            Failure::Status(_) if self.failed >= MOST_FAILED => {
                self.followed = MOST_FOLLOWED;
                None
            }
            Failure::Status(_)
            | Failure::Unreachable(_)
            | Failure::Timeout(_)
            | Failure::WorkerLost(_)
            | Failure::Internal(_) => (self.failed >= MOST_FAILED).then_some(failure),
            _ => Some(failure),
        }
    }
}

fn is_cut_off(copy: &CachedCopy) -> bool {
    matches!(&copy.payload, Payload::Arriving(reader) if reader.has_failed())
}
