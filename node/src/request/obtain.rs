//! Gets a reply for a request that was no plain hit: from disk, stale, or through a fill.

use std::sync::Arc;

use super::{Access, Asker, Want};
use crate::{
    caching::{CacheStatus, Detail, Forward, Time, Usability},
    failure::Failure,
    fill::{Job, Lane, Message, Outcome, Reply, Role, Start},
    node::Node,
    settings::VersionId,
    store::{CachedCopy, Observation, PolicyHints},
};

/// How many fills a request follows before it fetches for itself.
const MOST_FOLLOWED: u32 = 4;
/// How many failed fills a request follows before their failure is its own.
const MOST_FAILED: u32 = 2;

/// What a request has learnt from the fills that did not answer it.
struct Attempts {
    lane: Lane,
    followed: u32,
    failed: u32,
    overtaken: bool,
}

impl Node {
    pub(crate) async fn obtain(self: &Arc<Self>, want: &Arc<Want>) -> Result<Reply, Failure> {
        let lane = if want.access == Access::HeldOnly { Lane::HeldOnly } else { Lane::Main };
        let mut attempts = Attempts { lane, followed: 0, failed: 0, overtaken: false };
        loop {
            let begun = self.store.fences.now();
            let start = match self.find(want).await {
                Err(why) => Start { begun, held: None, why },
                Ok(copy) => match want.usability(&copy.head, Time::now()) {
                    Usability::Fresh => return Ok(Reply::local(copy, CacheStatus::Hit)),
                    Usability::Revalidate(why) => Start { begun, held: Some(copy), why },
                    Usability::StaleRefresh => {
                        let held = Some(Arc::clone(&copy));
                        self.refresh_in_background(
                            want,
                            Start { begun, held, why: Forward::Stale },
                        );
                        return Ok(Reply::local(copy, CacheStatus::Stale));
                    }
                },
            };
            let Some(result) = self.fill(want, &start, &mut attempts).await else { continue };
            let result = stale_on_error(want, &start, result);
            // Nothing has been sent yet, so the client can still be spared the purged bytes.
            let is_purged =
                result.as_ref().is_ok_and(|reply| self.is_overtaken(want, &start, reply));
            if !is_purged || std::mem::replace(&mut attempts.overtaken, true) {
                return result;
            }
        }
    }

    /// The copy for this request in either tier, fresh or not; else the reason that there is none.
    async fn find(&self, want: &Want) -> Result<Arc<CachedCopy>, Forward> {
        if want.access == Access::Bypass {
            return Err(Forward::Bypass);
        }
        let mut why = Forward::UriMiss;
        if let Some(copies) = self.store.memory.copies(want.key.borrowed()) {
            match want.find(&copies) {
                Some(slot) => return Ok(slot.copy.share()),
                None if copies.has(want.version().id) => why = Forward::VaryMiss,
                None => {}
            }
        }
        if !self.store.is_on_disk(want.key.borrowed(), want.version().id) {
            return Err(why);
        }
        let hints = PolicyHints { requests: want.requests(), derived_from: None };
        let load = self.store.load(want.key.borrowed(), want.version().id, &want.headers, hints);
        Box::pin(load).await.filter(|copy| want.accepts(copy)).ok_or(why)
    }

    /// Leads or follows one fill. `None` if that had no answer for this request.
    async fn fill(
        self: &Arc<Self>,
        want: &Arc<Want>,
        start: &Start,
        attempts: &mut Attempts,
    ) -> Option<Result<Reply, Failure>> {
        let job = || Job::new(self, want, start.clone());
        if !want.rules.may_share_fill() || self.fills.is_marked(want) {
            return Some(job().unaltered().spawn().await);
        }
        if matches!(want.access, Access::Revalidate | Access::Bypass)
            || attempts.followed >= MOST_FOLLOWED
        {
            return Some(job().spawn().await);
        }
        let (outcome, waited) =
            match self.fills.enter(want, attempts.lane, start.begun, &self.store.fences) {
                Role::Lead(lead) => return Some(job().leading(lead).spawn().await),
                Role::Wait(outcome) => (outcome.await.unwrap_or(Outcome::Unshared), true),
                Role::Join(outcome) => (outcome, false),
            };
        attempts.followed += 1;
        match outcome {
            Outcome::Shared(copy, _) if !copy.head.matches(&want.headers) => {
                if attempts.lane != Lane::HeldOnly {
                    attempts.lane = Lane::Besides(copy.head.variant());
                }
            }
            Outcome::Shared(copy, trail) => {
                // What upstream sent while the request waited is as new as it could have got itself.
                let is_new = waited && matches!(trail.status, CacheStatus::Forwarded(..));
                let is_usable =
                    !matches!(want.usability(&copy.head, Time::now()), Usability::Revalidate(_));
                if want.accepts(&copy) && (is_new || is_usable) {
                    return Outcome::reply(copy, &trail).map(Ok);
                }
                attempts.followed = MOST_FOLLOWED;
            }
            Outcome::Unshared => attempts.followed = MOST_FOLLOWED,
            Outcome::Failed(failure) => return attempts.after(failure, want, start).map(Err),
        }
        None
    }

    fn refresh_in_background(self: &Arc<Self>, want: &Arc<Want>, start: Start) {
        if want.access == Access::Full
            && want.rules.may_share_fill()
            && let Role::Lead(lead) =
                self.fills.enter(want, Lane::Main, start.begun, &self.store.fences)
        {
            drop(Job::new(self, want, start).leading(lead).spawn());
        }
    }

    fn is_overtaken(&self, want: &Want, start: &Start, reply: &Reply) -> bool {
        let fences = &self.store.fences;
        fences.now() > start.begun
            && reply.trail.keep.is_ok()
            && !matches!(want.asker, Asker::Fill { .. })
            && fences.overtook(start.begun, want.key.borrowed(), reply.message.head())
    }

    /// Hits in memory count themselves; this is for every other request of a client.
    pub(super) fn count_demand(&self, want: &Want, reply: Option<&Reply>) {
        let asked = want.version().id;
        let (version, seen) = match reply {
            Some(Reply { message: Message::Copy(copy), trail }) if trail.keep.is_ok() => {
                let seen = Observation::of(copy);
                let stood_in = copy.version == VersionId::ORIGINAL && asked != copy.version;
                (copy.version, Observation { opaque: seen.opaque || stood_in, ..seen })
            }
            other => (
                asked,
                Observation {
                    uncacheable: other.is_some_and(Reply::is_uncacheable),
                    ..Observation::default()
                },
            ),
        };
        self.store.demand.add(want.key.name(), version, 1, seen);
    }
}

impl Attempts {
    /// The failure, if it is this request's too. Otherwise one of the followers leads anew.
    fn after(&mut self, failure: Failure, want: &Want, start: &Start) -> Option<Failure> {
        self.failed += 1;
        let has_stale = |held: &Arc<CachedCopy>| want.can_use_on_error(held, failure.status());
        match failure {
            _ if start.held.as_ref().is_some_and(has_stale) => Some(failure),
            // Upstream's error page was the leader's alone.
            Failure::Status(_) if self.failed >= MOST_FAILED => {
                self.followed = MOST_FOLLOWED;
                None
            }
            Failure::Status(_)
            | Failure::Unreachable(_)
            | Failure::Timeout(_)
            | Failure::Internal(_) => (self.failed >= MOST_FAILED).then_some(failure),
            _ => Some(failure),
        }
    }
}

/// Puts the held copy in the place of an error, where it allows that (RFC 5861 §4).
fn stale_on_error(
    want: &Want,
    start: &Start,
    result: Result<Reply, Failure>,
) -> Result<Reply, Failure> {
    let status =
        result.as_ref().map_or_else(Failure::status, |reply| reply.message.head().status());
    match &start.held {
        Some(held) if want.can_use_on_error(held, status) => {
            let status = CacheStatus::Forwarded(start.why, Detail::StaleOnError);
            Ok(Reply::local(Arc::clone(held), status))
        }
        _ => result,
    }
}
