//! What a node has yet to say on its stream, most urgent first. Nothing is dropped from it, but
//! for what a newer message of the same kind outdates.

use std::{collections::VecDeque, time::Instant};

use enroute_proto::{Applied, Filled, Heartbeat, Removed, Report, node_message::Kind};

use crate::timing::NODE_HEARTBEAT;

/// A coordinator that lets this many answers, or counts of removed copies, pile up has stopped reading.
const MOST_ANSWERS: usize = 4096;
const MOST_COUNTS: usize = 1 << 17;

pub(super) struct Outbox {
    /// Goes ahead of the confirmation that covers it.
    pub(super) removed: Option<Removed>,
    pub(super) applied: Option<Applied>,
    /// Verdicts, addresses and deliveries, in order.
    pub(super) answers: VecDeque<Kind>,
    pub(super) filled: Option<Filled>,
    pub(super) report: Option<Report>,
    sent_at: Instant,
}

impl Outbox {
    pub(super) fn new(now: Instant) -> Self {
        let (removed, applied, answers, filled, report) = Default::default();
        Self { removed, applied, answers, filled, report, sent_at: now }
    }

    pub(super) fn is_overfull(&self) -> bool {
        self.answers.len() > MOST_ANSWERS
            || self.removed.as_ref().is_some_and(|it| it.copies.len() > MOST_COUNTS)
    }

    pub(super) fn heartbeat_due(&self) -> Instant {
        self.sent_at + NODE_HEARTBEAT
    }

    pub(super) fn next(&mut self, now: Instant) -> Option<Kind> {
        let kind = (self.removed.take().map(Kind::Removed))
            .or_else(|| self.applied.take().map(Kind::Applied))
            .or_else(|| self.answers.pop_front())
            .or_else(|| self.filled.take().map(Kind::Filled))
            .or_else(|| self.report.take().map(Kind::Report))
            .or_else(|| (now >= self.heartbeat_due()).then_some(Kind::Heartbeat(Heartbeat {})))?;
        self.sent_at = now;
        Some(kind)
    }
}
