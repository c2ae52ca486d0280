//! Finding the coordinator that leads, and pacing the tries.

use std::{
    collections::VecDeque,
    fmt::Display,
    time::{Duration, Instant},
};

use enroute_proto::Miss;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// For a coordinator to send its first message.
const JOIN_TIMEOUT: Duration = Duration::from_secs(3);
/// Between tries: at first, and at most. Each is shortened by up to half, so that nodes spread out.
const PAUSE: [Duration; 2] = [Duration::from_millis(50), Duration::from_secs(1)];
const MOST_REASONS: usize = 8;

/// Why the node has no stream.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Disconnection {
    /// The coordinator's own words, which list the names that it knows.
    #[error("the coordinator does not know this node: {0}")]
    Unknown(String),
    #[error("the coordinator has refused this process: {0}")]
    NameTaken(String),
    #[error("{}", Miss::WRONG_TOKEN)]
    Token,
    #[error("cannot reach the coordinator at {0}")]
    Unreachable(String),
}

impl Disconnection {
    pub fn at(address: &str, reason: impl Display) -> Self {
        Self::Unreachable(format!("{address} ({reason})"))
    }
}

/// One try of every coordinator at once, so that one that hangs costs no time.
pub(super) struct Attempt {
    pub(super) deadline: Instant,
    /// One for each address.
    refusals: Vec<Option<Disconnection>>,
}

impl Attempt {
    pub(super) fn new(now: Instant, coordinators: usize) -> Self {
        Self { deadline: now + JOIN_TIMEOUT, refusals: vec![None; coordinators] }
    }

    pub(super) fn refused(&mut self, coordinator: usize, refusal: Disconnection) {
        self.refusals[coordinator] = Some(refusal);
    }

    /// Why it has failed, once it has. A leader's word counts for more than the others' silence.
    pub(super) fn failure(&self, now: Instant, addresses: &[String]) -> Option<Disconnection> {
        if now < self.deadline && self.refusals.iter().any(Option::is_none) {
            return None;
        }
        let mut reasons = Vec::new();
        for (refusal, address) in self.refusals.iter().zip(addresses) {
            match refusal.clone().unwrap_or_else(|| Disconnection::at(address, "no answer in time"))
            {
                Disconnection::Unreachable(reason) => reasons.push(reason),
                definite => return Some(definite),
            }
        }
        Some(Disconnection::Unreachable(reasons.join(" or ")))
    }
}

/// Paces the tries, and logs each new reason once.
pub(super) struct Retry {
    seed: u64,
    tries: u64,
    pause: Duration,
    /// The last few, since one fault can show in several ways by turns.
    reasons: VecDeque<String>,
}

impl Retry {
    pub(super) fn new(seed: u64) -> Self {
        Self { seed, tries: 0, pause: Duration::ZERO, reasons: VecDeque::new() }
    }

    pub(super) fn succeeded(&mut self) {
        self.pause = Duration::ZERO;
        self.reasons.clear();
    }

    /// How long to wait before the next try.
    pub(super) fn after(&mut self, refusal: &Disconnection) -> Duration {
        let reason = refusal.to_string();
        if !self.reasons.contains(&reason) {
            tracing::warn!("{reason}; still trying");
            self.reasons.truncate(MOST_REASONS - 1);
            self.reasons.push_front(reason);
        }
        self.pause = (self.pause * 2).clamp(PAUSE[0], PAUSE[1]);
        self.tries += 1;
        let spread = xxh3_64_with_seed(&self.tries.to_le_bytes(), self.seed) % 512;
        self.pause * (512 + spread as u32) / 1024
    }
}
