//! The entries of the update log that are kept, and what of them a node is sent.

use std::collections::VecDeque;

use enroute_proto::{Invalidation, Invalidations};
use prost::Message;

/// How far the log reaches back. A node that has missed more starts afresh.
pub const BOUNDS: Bounds = Bounds { entries: 100_000, bytes: 32 << 20 };
/// Any client can cause a change, so changes are logged only while no node lags by this much. They
/// then push out nothing that a node has yet to apply, and leave most of the log to purges.
const LAG_FOR_CHANGES: Bounds = Bounds { entries: BOUNDS.entries / 4, bytes: BOUNDS.bytes / 4 };
const MESSAGE_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
pub struct Bounds {
    pub entries: usize,
    pub bytes: usize,
}

/// The entries that are kept, in order and without gaps.
#[derive(Clone, Default)]
pub struct Log {
    kept: VecDeque<Invalidation>,
    bytes: usize,
}

impl Log {
    /// The newest sequence number.
    pub fn head(&self) -> u64 {
        self.kept.back().map_or(0, |entry| entry.sequence)
    }

    fn first(&self) -> u64 {
        self.kept.front().map_or(1, |entry| entry.sequence)
    }

    /// The next message for a node that has applied `sequence`, or `None` of this log, and the
    /// sequence that it brings the node to.
    pub fn after(&self, sequence: Option<u64>) -> (Invalidations, u64) {
        let head = self.head();
        let Some(sequence) = sequence.filter(|at| (self.first() - 1..=head).contains(at)) else {
            let reset = Invalidations { entries: vec![], reset_to: Some(head), caught_up: true };
            return (reset, head);
        };
        let mut bytes = 0;
        let fits = |entry: &&Invalidation| {
            let room = bytes < MESSAGE_BYTES;
            bytes += entry.encoded_len();
            room
        };
        let missed = self.kept.range((sequence + 1 - self.first()) as usize..);
        let entries: Vec<_> = missed.take_while(fits).cloned().collect();
        let reached = sequence + entries.len() as u64;
        (Invalidations { entries, reset_to: None, caught_up: reached == head }, reached)
    }

    /// Whether changes may be logged while the slowest node has applied `sequence`.
    pub fn has_room_for_changes(&self, sequence: u64) -> bool {
        let missed = || self.kept.iter().rev().take_while(|entry| entry.sequence > sequence);
        self.head().saturating_sub(sequence.max(self.first() - 1)) < LAG_FOR_CHANGES.entries as u64
            && missed().map(Message::encoded_len).sum::<usize>() < LAG_FOR_CHANGES.bytes
    }

    /// The oldest sequence to keep once `batch` is added. All of `batch` is kept.
    pub fn keep_from(&self, batch: &[Invalidation], bounds: Bounds) -> u64 {
        let mut entries = self.kept.len() + batch.len();
        let mut bytes = self.bytes + batch.iter().map(Message::encoded_len).sum::<usize>();
        let excess = self.kept.iter().take_while(|entry| {
            let over = entries > bounds.entries || bytes > bounds.bytes;
            entries -= 1;
            bytes -= entry.encoded_len();
            over
        });
        self.first() + excess.count() as u64
    }

    pub fn extend(&mut self, batch: Vec<Invalidation>, keep_from: u64) {
        self.bytes += batch.iter().map(Message::encoded_len).sum::<usize>();
        self.kept.extend(batch);
        while let Some(dropped) = self.kept.pop_front_if(|entry| entry.sequence < keep_from) {
            self.bytes -= dropped.encoded_len();
        }
    }
}

#[cfg(test)]
mod tests {
    use enroute_proto::{Selector, selector::Kind};

    use super::*;

    /// Log 1 to `count`, each with a tag of `bytes`.
    fn log(count: u64, bytes: usize, bounds: Bounds) -> Log {
        let mut log = Log::default();
        for sequence in 1..=count {
            let selector = Some(Selector { kind: Some(Kind::Tag("t".repeat(bytes))) });
            let batch = vec![Invalidation { sequence, selector, ..Invalidation::default() }];
            let keep_from = log.keep_from(&batch, bounds);
            log.extend(batch, keep_from);
        }
        log
    }

    fn replay(log: &Log, from: Option<u64>) -> (Option<u64>, Vec<u64>) {
        let (message, reached) = log.after(from);
        assert!(message.caught_up && reached == log.head());
        (message.reset_to, message.entries.iter().map(|entry| entry.sequence).collect())
    }

    #[test]
    fn a_node_gets_what_it_missed_or_is_reset() {
        let log = log(10, 1, Bounds { entries: 3, ..BOUNDS });
        assert_eq!(replay(&log, Some(10)), (None, vec![]));
        assert_eq!(replay(&log, Some(7)), (None, vec![8, 9, 10]));
        for lost in [Some(6), Some(0), Some(11), Some(u64::MAX), None] {
            assert_eq!(replay(&log, lost), (Some(10), vec![]), "{lost:?}");
        }
    }

    #[test]
    fn an_empty_log_resets_only_a_stranger() {
        assert_eq!(replay(&Log::default(), Some(0)), (None, vec![]));
        assert_eq!(replay(&Log::default(), None), (Some(0), vec![]));
    }

    #[test]
    fn bytes_bound_the_log_but_the_newest_entry_stays() {
        assert_eq!(log(50, 1000, Bounds { bytes: 3500, ..BOUNDS }).first(), 48);
        assert_eq!(log(50, 1000, Bounds { bytes: 10, ..BOUNDS }).first(), 50);
    }

    #[test]
    fn changes_have_room_only_while_no_node_lags_by_a_quarter_of_the_log() {
        let many = log(25_000, 1, BOUNDS);
        assert!(many.has_room_for_changes(1) && !many.has_room_for_changes(0));
        let long = log(600, 16 << 10, BOUNDS);
        assert!(long.has_room_for_changes(100) && !long.has_room_for_changes(80));
    }

    #[test]
    fn a_long_replay_comes_in_pieces() {
        let log = log(100, 10_000, BOUNDS);
        let (first, reached) = log.after(Some(0));
        assert!(!first.caught_up && first.encoded_len() < 2 * MESSAGE_BYTES);
        assert_eq!(log.after(Some(reached)).0.entries[0].sequence, reached + 1);
    }
}
