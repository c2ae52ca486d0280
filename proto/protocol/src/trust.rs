//! Whether the cache may answer by itself, given what the node has heard from the coordinator.

use std::time::{Duration, Instant};

use crate::timing::SUSPENDED;

/// How long requests wait for the node to catch up, before they go upstream instead.
pub const CATCH_UP: Duration = Duration::from_secs(2);
/// A healthy stream is silent for up to a second.
const LEAST_ISOLATION: Duration = Duration::from_secs(2);

/// Whether the node may have missed a purge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    Cache,
    /// No copy is used until upstream has confirmed it.
    Revalidate,
    /// It is about to find out.
    Wait,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Phase {
    /// Since then it has had reason to think that it missed purges, and a way to find out.
    CatchingUp(Instant),
    InTouch,
    CutOff,
    /// The cluster file no longer names it, so no purge waits for it or reports it.
    Dismissed,
    /// Another process has its name, and confirms purges in its place.
    NameTaken,
}

/// A node's contact with the coordinator. Requests read a copy, which stays right as time passes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ContactState {
    pub(crate) phase: Phase,
    /// The last message before which nothing was missed.
    pub(crate) heard: Option<Instant>,
    /// When the process was last known to run.
    pub(crate) awake: Instant,
    pub(crate) max_isolation: Option<Duration>,
}

impl ContactState {
    /// Of a process that has just started.
    pub fn new(now: Instant) -> Self {
        Self { phase: Phase::CatchingUp(now), heard: None, awake: now, max_isolation: None }
    }

    pub fn trust(&self, now: Instant) -> Trust {
        match self.phase {
            _ if self.was_suspended(now) => Trust::Wait,
            Phase::CatchingUp(since) if now < since + CATCH_UP => Trust::Wait,
            _ if self.trusted_until().is_some_and(|until| now < until) => Trust::Cache,
            _ => Trust::Revalidate,
        }
    }

    /// Before this time, [`Self::trust`] is [`Trust::Cache`].
    pub fn trusted_until(&self) -> Option<Instant> {
        let running = self.awake + SUSPENDED;
        match (self.phase, self.max_isolation) {
            (Phase::CatchingUp(_) | Phase::Dismissed | Phase::NameTaken, _) => None,
            (_, None) => Some(running),
            (_, Some(limit)) => {
                let isolated = self.heard?.checked_add(limit.max(LEAST_ISOLATION));
                Some(isolated.map_or(running, |isolated| isolated.min(running)))
            }
        }
    }

    pub fn is_in_touch(&self) -> bool {
        self.phase == Phase::InTouch
    }

    /// Why the node should get no new clients, if so.
    pub fn unready(&self) -> Option<&'static str> {
        match self.phase {
            Phase::CatchingUp(_) => Some("catching up with the update log"),
            Phase::Dismissed => Some("the cluster file no longer names this node"),
            Phase::NameTaken => Some("another process has this node's name"),
            Phase::InTouch | Phase::CutOff => None,
        }
    }

    pub(crate) fn was_suspended(&self, now: Instant) -> bool {
        now >= self.awake + SUSPENDED
    }

    /// Changes to `phase`, unless the node has been turned away: only catching up undoes that.
    pub(crate) fn fall_back(&mut self, phase: Phase) {
        if !matches!(self.phase, Phase::Dismissed | Phase::NameTaken) {
            self.phase = phase;
        }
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
            (Phase::NameTaken, Some(1), None, 1, 1, Trust::Revalidate),
        ] {
            let contact =
                ContactState { phase, heard: heard.map(at), awake: at(awake), max_isolation };
            assert_eq!(contact.trust(at(now)), trust, "{contact:?} at {now}");
        }
    }
}
