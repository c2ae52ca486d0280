//! When a purge is confirmed, and which nodes count as unreached.

use std::time::{Duration, Instant};

use super::membership::Membership;

/// For a node that keeps its stream open to confirm an invalidation.
const TIMEOUT: Duration = Duration::from_secs(10);

/// Where one member stands with one entry of the log.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reach {
    Reached,
    /// Until then at most.
    Awaited(Instant),
    Unreached,
}

#[derive(Debug, PartialEq)]
pub enum Confirming {
    /// Ask again when this member changes, and by this time.
    Waiting { member: usize, until: Instant },
    /// For each member, whether it was reached.
    Done(Vec<bool>),
}

/// The wait for all members to apply one entry of the log.
#[derive(Clone, Copy)]
pub struct Confirmation {
    sequence: u64,
    deadline: Instant,
    /// The members before this one were settled when they were last looked at.
    next: usize,
}

impl Confirmation {
    /// Begins once the entry is durable.
    pub fn new(now: Instant, sequence: u64) -> Self {
        Self { sequence, deadline: now + TIMEOUT, next: 0 }
    }

    pub fn reach(&self, now: Instant, member: &Membership) -> Reach {
        let has_applied = member.sequence >= self.sequence;
        let until = match has_applied {
            true if now >= member.in_doubt_until => return Reach::Reached,
            true => member.in_doubt_until.min(self.deadline),
            false => member.awaited_until(self.deadline),
        };
        if now < until { Reach::Awaited(until) } else { Reach::Unreached }
    }

    /// `reach` applies [`Self::reach`] to the member at an index below `members`.
    pub fn poll(&mut self, members: usize, reach: impl Fn(&Self, usize) -> Reach) -> Confirming {
        let mut reached = Vec::new();
        // All once more at the end, as a node may have come back while another was waited for.
        for (turn, member) in (self.next..members).chain(0..members).enumerate() {
            match reach(self, member) {
                Reach::Awaited(until) => {
                    self.next = member;
                    return Confirming::Waiting { member, until };
                }
                settled if self.next + turn >= members => reached.push(settled == Reach::Reached),
                _ => {}
            }
        }
        Confirming::Done(reached)
    }
}

#[cfg(test)]
mod tests {
    use enroute_proto::Hello;

    use super::*;
    use crate::{coordinator::TermState, timing::GRACE};

    #[test]
    fn a_purge_waits_until_a_process_that_was_replaced_must_know_it() {
        let (now, term) = (Instant::now(), TermState { log_id: "log", term: 1, epoch: 0, head: 1 });
        let (mut member, purge) = (Membership::new(now), Confirmation::new(now, 1));
        for (process, reach) in
            [(1, Reach::Reached), (1, Reach::Reached), (2, Reach::Awaited(now + GRACE))]
        {
            let log_id = "log".into();
            let hello = Hello { log_id, sequence: 1, process, directory: 9, ..Hello::default() };
            member.admit(now, (&hello, now, "here"), term);
            assert_eq!(purge.reach(now, &member), reach);
        }
        assert_eq!(purge.reach(now + GRACE, &member), Reach::Reached);
    }
}
