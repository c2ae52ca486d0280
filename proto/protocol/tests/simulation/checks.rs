//! What must hold at every step. It is judged from what really happened, not from what any machine
//! believes.

use std::{collections::BTreeMap, time::Instant};

use crate::{
    Revisions,
    cache::Body,
    schedule::{Schedule, ms},
};

/// After this long without a fault of the control network or a coordinator, every process has had
/// time to give up a dead stream and a dead attempt, and to be answered: it is in touch.
const TO_GET_IN_TOUCH_MS: u64 = 12_000;

/// The oldest revisions that a client's request may be answered with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Expected {
    pub(crate) origin: u64,
    /// By the purges that have counted this process as reached.
    pub(crate) reached: u64,
    /// By every purge that has been answered, if all processes were in touch when it began.
    pub(crate) answered: u64,
}

pub(crate) struct Checks {
    /// At the origin.
    pub(crate) revisions: Revisions,
    /// By the purges that have been answered, whomever they reached.
    pub(crate) answered: Revisions,
    pub(crate) confirmed: u64,
    in_touch_from: Instant,
    /// For each fill whose request a peer has taken on, the peer's fill that it waits for.
    waits: BTreeMap<u64, u64>,
    fills: u64,
}

pub(crate) fn raise(revisions: &mut Revisions, to: &Revisions) {
    for (revision, to) in revisions.iter_mut().zip(to) {
        *revision = (*revision).max(*to);
    }
}

impl Checks {
    pub(crate) fn new(now: Instant) -> Self {
        let (revisions, answered, waits) = Default::default();
        Self { revisions, answered, confirmed: 0, in_touch_from: now, waits, fills: 0 }
    }

    /// Until then, some process may be cut off.
    pub(crate) fn disturb(&mut self, until: Instant) {
        self.in_touch_from = self.in_touch_from.max(until + ms(TO_GET_IN_TOUCH_MS));
    }

    pub(crate) fn are_all_in_touch(&self, now: Instant) -> bool {
        now >= self.in_touch_from
    }

    pub(crate) fn served(&self, schedule: &Schedule, host: usize, expected: Expected, body: Body) {
        let (Body { origin, revision }, Expected { reached, answered, .. }) = (body, expected);
        if origin != expected.origin {
            let wanted = expected.origin;
            schedule.fail(format_args!("host {host} served origin {origin}'s bytes as {wanted}'s"));
        }
        if revision < reached {
            schedule.fail(format_args!(
                "host {host} served the old revision {revision}, after a purge for {reached} had \
                 reached it"
            ));
        }
        if revision < answered && self.are_all_in_touch(schedule.now) {
            schedule.fail(format_args!(
                "host {host} served the old revision {revision}, after a purge for {answered}, though \
                 it is in touch"
            ));
        }
    }

    pub(crate) fn new_fill(&mut self) -> u64 {
        self.fills += 1;
        self.fills
    }

    pub(crate) fn waits_for(&mut self, schedule: &Schedule, fill: u64, upstream: u64) {
        self.waits.insert(fill, upstream);
        let mut chain = std::iter::successors(Some(&upstream), |at| self.waits.get(at));
        if chain.any(|&at| at == fill) {
            schedule.fail(format_args!("fill {fill} waits for itself"));
        }
    }

    pub(crate) fn waits_no_more(&mut self, fill: u64) {
        self.waits.remove(&fill);
    }
}
