//! Whether the cache may answer by itself, given what the node has heard from the coordinator.

use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::{Duration, Instant},
};

use tokio::{sync::watch, time::timeout};

use crate::upstream::Trust;

/// A process that has not run for this long may have been given up by the coordinator, with a
/// purge unread in its socket. A purge waits longer than this for a silent node.
const SUSPENDED: Duration = Duration::from_secs(2);
/// How long requests wait for the node to catch up, before they go upstream instead.
const CATCH_UP: Duration = Duration::from_secs(2);
/// A healthy stream is silent for up to a second.
const LEAST_ISOLATION: Duration = Duration::from_secs(2);
const TICK: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    /// Since then it has had reason to think that it missed purges, and a way to find out.
    CatchingUp(Instant),
    InTouch,
    CutOff,
    /// The cluster file no longer names it, so no purge waits for it or reports it.
    Dismissed,
}

#[derive(Clone, Copy, Debug)]
struct Standing {
    phase: Phase,
    /// The last message before which nothing was missed.
    heard: Option<Instant>,
    /// When the process was last known to run.
    awake: Instant,
    max_isolation: Option<Duration>,
}

impl Standing {
    fn trust(&self, now: Instant) -> Trust {
        match self.phase {
            _ if self.was_suspended(now) => Trust::Wait,
            Phase::CatchingUp(since) if now < since + CATCH_UP => Trust::Wait,
            _ if self.trusted_until().is_some_and(|until| now < until) => Trust::Cache,
            _ => Trust::Revalidate,
        }
    }

    fn was_suspended(&self, now: Instant) -> bool {
        now >= self.awake + SUSPENDED
    }

    fn trusted_until(&self) -> Option<Instant> {
        let running = self.awake + SUSPENDED;
        match (self.phase, self.max_isolation) {
            (Phase::CatchingUp(_) | Phase::Dismissed, _) => None,
            (_, None) => Some(running),
            (_, Some(limit)) => {
                let isolated = self.heard?.checked_add(limit.max(LEAST_ISOLATION));
                Some(isolated.map_or(running, |isolated| isolated.min(running)))
            }
        }
    }
}

/// The node's standing with the coordinator. [`Self::suspension`] must be polled all the while.
pub(super) struct Contact {
    standing: watch::Sender<Standing>,
    started: Instant,
    /// [`Standing::trusted_until`] in ms from `started`, so that a hit takes no lock.
    trusted_until: AtomicU64,
}

impl Contact {
    pub(super) fn new() -> Self {
        let now = Instant::now();
        let standing = Standing {
            phase: Phase::CatchingUp(now),
            heard: None,
            awake: now,
            max_isolation: None,
        };
        Self { standing: watch::Sender::new(standing), started: now, trusted_until: 0.into() }
    }

    pub(super) fn trust(&self) -> Trust {
        let now = Instant::now();
        if self.millis(now) < self.trusted_until.load(Ordering::Acquire) {
            return Trust::Cache;
        }
        self.standing.borrow().trust(now)
    }

    /// The next trust that is not [`Trust::Wait`].
    pub(super) async fn settled(&self) -> Trust {
        let mut standing = self.standing.subscribe();
        let known = standing.wait_for(|standing| standing.trust(Instant::now()) != Trust::Wait);
        drop(timeout(CATCH_UP, known).await);
        if self.trust() == Trust::Cache { Trust::Cache } else { Trust::Revalidate }
    }

    pub(super) fn is_in_touch(&self) -> bool {
        self.standing.borrow().phase == Phase::InTouch
    }

    /// Why the node should get no new clients, if so.
    pub(super) fn unready(&self) -> Option<&'static str> {
        match self.standing.borrow().phase {
            Phase::CatchingUp(_) => Some("catching up with the update log"),
            Phase::Dismissed => Some("the cluster file no longer names this node"),
            Phase::InTouch | Phase::CutOff => None,
        }
    }

    pub(super) fn limit_isolation(&self, max_isolation: Option<Duration>) {
        self.change(|standing| standing.max_isolation = max_isolation);
    }

    /// A coordinator has answered, and what the node missed is on its way.
    pub(super) fn joined(&self) {
        self.change(|standing| standing.phase = Phase::CatchingUp(Instant::now()));
    }

    /// A message has been acted on, and nothing before it is missing.
    pub(super) fn heard(&self) {
        let now = Instant::now();
        self.change(|standing| (standing.phase, standing.heard) = (Phase::InTouch, Some(now)));
    }

    /// No coordinator answers.
    pub(super) fn cut_off(&self) {
        self.change(|standing| {
            if standing.phase != Phase::Dismissed {
                standing.phase = Phase::CutOff;
            }
        });
    }

    pub(super) fn dismissed(&self) {
        self.change(|standing| standing.phase = Phase::Dismissed);
    }

    /// Returns once the process turns out to have been suspended. What it has heard or tried
    /// until then is out of date: it must join afresh.
    pub(super) async fn suspension(&self) {
        let mut suspended = false;
        while !suspended {
            tokio::time::sleep(TICK).await;
            let now = Instant::now();
            self.change(|standing| {
                suspended = standing.was_suspended(now);
                standing.awake = now;
                if suspended && standing.phase != Phase::Dismissed {
                    standing.phase = Phase::CatchingUp(now);
                }
            });
        }
    }

    fn change(&self, change: impl FnOnce(&mut Standing)) {
        self.standing.send_modify(|standing| {
            change(standing);
            let until = standing.trusted_until().map_or(0, |until| self.millis(until));
            self.trusted_until.store(until, Ordering::Release);
        });
    }

    fn millis(&self, time: Instant) -> u64 {
        let since = time.duration_since(self.started);
        since.as_secs() * 1000 + u64::from(since.subsec_millis())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trust_follows_the_phase_the_limit_and_the_clock() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let minute = Some(Duration::from_secs(60));
        for (phase, heard, max_isolation, awake, now, trust) in [
            (Phase::InTouch, Some(10), None, 10, 11, Trust::Cache),
            (Phase::InTouch, Some(10), None, 10, 12, Trust::Wait),
            (Phase::InTouch, Some(10), Some(Duration::ZERO), 11, 11, Trust::Cache),
            (Phase::CatchingUp(at(10)), Some(5), None, 11, 11, Trust::Wait),
            (Phase::CatchingUp(at(10)), Some(5), None, 12, 12, Trust::Revalidate),
            (Phase::CutOff, Some(0), None, 9999, 9999, Trust::Cache),
            (Phase::CutOff, Some(0), minute, 59, 59, Trust::Cache),
            (Phase::CutOff, Some(0), minute, 59, 60, Trust::Revalidate),
            (Phase::CutOff, Some(0), Some(Duration::MAX), 59, 60, Trust::Cache),
            (Phase::CutOff, None, None, 1, 1, Trust::Cache),
            (Phase::CutOff, None, minute, 1, 1, Trust::Revalidate),
            (Phase::Dismissed, Some(1), None, 1, 1, Trust::Revalidate),
        ] {
            let standing =
                Standing { phase, heard: heard.map(at), awake: at(awake), max_isolation };
            assert_eq!(standing.trust(at(now)), trust, "{standing:?} at {now}");
        }
    }
}
