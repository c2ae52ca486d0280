//! Spaces out the fills that no client waits for, while they fail.
//!
//! It stands in the way of every such fill, also of those that other nodes ask for. So the node next
//! to an origin bounds what its whole subtree sends there.

use std::{
    hash::BuildHasher,
    time::{Duration, Instant},
};

use enroute_object::OriginId;
use foldhash::{HashMap, quality::RandomState};
use http::header;
use parking_lot::Mutex;

use super::{
    copy_request::{Access, CopyRequest, Purpose},
    reply::Reply,
};
use crate::{
    caching::sampled_fields,
    failure::Failure,
    store::{Fence, Fences},
};

/// Between two tries of one copy: at first, and at most.
const PAUSE: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(15)];
/// While an origin fails, all its copies together are tried again at this pace, after a burst.
const RETRY_SPACING: Duration = Duration::from_millis(100);
const RETRY_BURST: Duration = Duration::from_secs(2);
/// A copy that nobody has tried for this long starts afresh.
const MEMORY: Duration = Duration::from_secs(120);
const MOST_SETBACKS: usize = 1 << 15;

#[derive(Default)]
pub(super) struct BackOff {
    setbacks: Mutex<Setbacks>,
    hasher: RandomState,
}

#[derive(Default)]
struct Setbacks {
    copies: HashMap<u64, Setback>,
    /// The time up to which failed retries have used an origin's allowance.
    retries: HashMap<OriginId, Instant>,
}

struct Setback {
    failure: Failure,
    begun: Fence,
    again: Instant,
    pause: Duration,
}

impl BackOff {
    /// The last try's failure, while it is too early for another. A purge or update ends the wait.
    pub(super) fn check(&self, request: &CopyRequest, fences: &Fences) -> Result<(), Failure> {
        let (copy, key) = (self.copy(request), request.key.borrowed());
        let mut setbacks = self.setbacks.lock();
        let Some(last) = setbacks.copies.get(&copy) else { return Ok(()) };
        if fences.overtook_by_name(last.begun, key) {
            setbacks.copies.remove(&copy);
            return Ok(());
        }
        // No status would tell the node below this reason, so it sees the response for itself.
        let is_for_below =
            matches!(request.purpose, Purpose::AssignmentBelow | Purpose::Source { .. });
        if is_for_below && matches!(last.failure, Failure::Unstorable(_)) {
            return Ok(());
        }
        setbacks.admit(copy, key.origin(), Instant::now())
    }

    /// Notes what came of a fill that began at `begun`.
    pub(super) fn record(
        &self,
        request: &CopyRequest,
        begun: Fence,
        result: &Result<Reply, Failure>,
    ) {
        let (copy, origin) = (self.copy(request), request.key.origin());
        match result.as_ref().map_err(Failure::clone).and_then(|reply| progress(request, reply)) {
            Ok(()) => self.setbacks.lock().succeed(copy, origin),
            // These say nothing of upstream.
            Err(
                Failure::Overloaded(_) | Failure::NoWorker(_) | Failure::NotHeld | Failure::Purged,
            ) => {}
            Err(failure) => self.setbacks.lock().fail(copy, origin, failure, begun, Instant::now()),
        }
    }

    /// A failure may be due to the sample that a plan's fill sends, so each sample has its own
    /// pause. The refreshes that clients set off share one, since clients' fields are of any number.
    fn copy(&self, request: &CopyRequest) -> u64 {
        // One sample gets here both with and without these: as a source, or from a node below.
        let tells_apart =
            |name| !matches!(name, &header::ACCEPT | &header::ACCEPT_ENCODING | &header::HOST);
        let fields = sampled_fields(&request.headers)
            .filter(|&(name, _)| request.purpose.is_background() && tells_apart(name))
            .fold(0, |all: u64, field| all.wrapping_add(self.hasher.hash_one(field)));
        let is_held_only = request.access == Access::HeldOnly;
        self.hasher.hash_one((&request.key, request.version.id, is_held_only, fields))
    }
}

/// Whether a fill has got what it was for. A refresh that a client set off is for any response that
/// can take the stale one's place.
fn progress(request: &CopyRequest, reply: &Reply) -> Result<(), Failure> {
    match reply.unfit() {
        Some(unfit) if request.purpose.is_background() || reply.trail.keep.is_err() => {
            Err(unfit.failure())
        }
        _ => Ok(()),
    }
}

impl Setbacks {
    fn admit(&self, copy: u64, origin: OriginId, now: Instant) -> Result<(), Failure> {
        let is_spent = self.retries.get(&origin).is_some_and(|&until| until >= now + RETRY_BURST);
        let waiting = self.copies.get(&copy).filter(|last| is_spent || now < last.again);
        waiting.map_or(Ok(()), |last| Err(last.failure.clone()))
    }

    fn succeed(&mut self, copy: u64, origin: OriginId) {
        if self.copies.remove(&copy).is_some() {
            self.retries.remove(&origin);
        }
    }

    fn fail(&mut self, copy: u64, origin: OriginId, failure: Failure, begun: Fence, now: Instant) {
        let pause = match self.copies.get(&copy) {
            // Tries that ran side by side count as one.
            Some(last) if now < last.again => return,
            Some(last) if now < last.again + MEMORY => {
                self.retries.retain(|_, until| *until > now);
                *self.retries.entry(origin).or_insert(now) += RETRY_SPACING;
                PAUSE[1].min(last.pause * 2)
            }
            _ => PAUSE[0],
        };
        if self.copies.len() >= MOST_SETBACKS {
            let mut keeps = [true, false].into_iter().cycle();
            self.copies.retain(|_, it| now < it.again + MEMORY && keeps.next() == Some(true));
        }
        self.copies.insert(copy, Setback { failure, begun, again: now + pause, pause });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ORIGIN: OriginId = OriginId(1);

    /// How many tries reach an origin that fails, if each of `copies` is asked for every 10 ms.
    fn tries(setbacks: &mut Setbacks, copies: u64, start: Instant, seconds: u64) -> u64 {
        let (mut tries, begun) = (0, Fences::default().now());
        for now in (0..seconds * 100).map(|tick| start + Duration::from_millis(10 * tick)) {
            for copy in 0..copies {
                if setbacks.admit(copy, ORIGIN, now).is_ok() {
                    setbacks.fail(copy, ORIGIN, Failure::Timeout("origin_timeout"), begun, now);
                    tries += 1;
                }
            }
        }
        tries
    }

    #[test]
    fn pauses_double_up_to_a_limit_and_a_success_ends_them() {
        let (mut setbacks, start) = (Setbacks::default(), Instant::now());
        assert_eq!(tries(&mut setbacks, 1, start, 61), 7 + 3);
        let now = start + Duration::from_secs(61);
        assert!(setbacks.admit(0, ORIGIN, now).is_err());
        setbacks.succeed(0, ORIGIN);
        assert_eq!(tries(&mut setbacks, 1, now, 1), 3);
    }

    #[test]
    fn many_copies_of_one_origin_share_their_retries() {
        let retries = tries(&mut Setbacks::default(), 300, Instant::now(), 20) - 300;
        assert!((200..=220).contains(&retries), "{retries}");
    }

    #[test]
    fn the_table_is_bounded() {
        let (mut setbacks, now, begun) =
            (Setbacks::default(), Instant::now(), Fences::default().now());
        (0..100_000).for_each(|copy| setbacks.fail(copy, ORIGIN, Failure::NoRoom, begun, now));
        assert!(setbacks.copies.len() <= MOST_SETBACKS);
    }
}
