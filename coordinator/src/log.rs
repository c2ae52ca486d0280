//! The update log: every invalidation under its sequence number, durable before anyone sees it.

use std::collections::VecDeque;

use anyhow::Result;
use enroute_proto::{Invalidation, Invalidations, PROTOCOL, Selector};
use futures_util::future::try_join_all;
use prost::Message;
use tokio::sync::{mpsc, oneshot, watch};

use crate::{refusal::Refusal, store::Store};

/// How far the log reaches back. A node that has missed more starts afresh.
const BOUNDS: Bounds = Bounds { entries: 100_000, bytes: 32 << 20 };
/// Any client can cause a change, so changes are logged only while no node lags by this much. They
/// then push out nothing that a node has yet to apply, and leave most of the log to purges.
const LAG_FOR_CHANGES: Bounds = Bounds { entries: BOUNDS.entries / 4, bytes: BOUNDS.bytes / 4 };
/// Entries written in one transaction; etcd takes 128 operations and 1.5 MiB at most.
const BATCH: usize = 64;
const WAITING: usize = 4096;
const MESSAGE_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
struct Bounds {
    entries: usize,
    bytes: usize,
}

/// The entries that are kept, in order and without gaps.
#[derive(Default)]
pub(crate) struct Entries {
    kept: VecDeque<Invalidation>,
    bytes: usize,
}

impl Entries {
    /// The newest sequence number.
    pub(crate) fn head(&self) -> u64 {
        self.kept.back().map_or(0, |entry| entry.sequence)
    }

    fn first(&self) -> u64 {
        self.kept.front().map_or(1, |entry| entry.sequence)
    }

    /// The next message for a node that has applied `sequence`, or `None` of this log, and the
    /// sequence that it brings the node to.
    pub(crate) fn after(&self, sequence: Option<u64>) -> (Invalidations, u64) {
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
    pub(crate) fn has_room_for_changes(&self, sequence: u64) -> bool {
        let missed = || self.kept.iter().rev().take_while(|entry| entry.sequence > sequence);
        self.head().saturating_sub(sequence.max(self.first() - 1)) < LAG_FOR_CHANGES.entries as u64
            && missed().map(Message::encoded_len).sum::<usize>() < LAG_FOR_CHANGES.bytes
    }

    /// The oldest sequence to keep once `batch` is added. All of `batch` is kept.
    fn keep_from(&self, batch: &[Invalidation], bounds: Bounds) -> u64 {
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

    fn extend(&mut self, batch: Vec<Invalidation>, keep_from: u64) {
        self.bytes += batch.iter().map(Message::encoded_len).sum::<usize>();
        self.kept.extend(batch);
        while let Some(dropped) = self.kept.pop_front_if(|entry| entry.sequence < keep_from) {
            self.bytes -= dropped.encoded_len();
        }
    }
}

/// An entry that has no number yet, and who waits for it.
pub(crate) struct Append(Invalidation, oneshot::Sender<u64>);

pub(crate) struct UpdateLog {
    entries: watch::Sender<Entries>,
    appends: mpsc::Sender<Append>,
}

impl UpdateLog {
    /// The log, and the queue to hand to [`Self::write`].
    pub(crate) fn new(stored: Vec<Invalidation>) -> (Self, mpsc::Receiver<Append>) {
        let mut entries = Entries::default();
        entries.extend(stored, 0);
        let (appends, queue) = mpsc::channel(WAITING);
        (Self { entries: watch::Sender::new(entries), appends }, queue)
    }

    pub(crate) fn head(&self) -> u64 {
        self.entries.borrow().head()
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<Entries> {
        self.entries.subscribe()
    }

    /// Returns the entries' sequence numbers once they are durable. Others' entries may come
    /// between them, so that a long list holds nobody up.
    pub(crate) async fn append(
        &self,
        selectors: &[Selector],
        update: bool,
    ) -> Result<Vec<u64>, Refusal> {
        let mut sequences = Vec::new();
        for batch in selectors.chunks(BATCH) {
            let appends = batch.iter().map(|selector| self.append_one(selector.clone(), update));
            sequences.extend(try_join_all(appends).await?);
        }
        Ok(sequences)
    }

    async fn append_one(&self, selector: Selector, update: bool) -> Result<u64, Refusal> {
        let (reply, sequence) = oneshot::channel();
        let entry =
            Invalidation { sequence: 0, selector: Some(selector), update, protocol: PROTOCOL };
        self.appends.try_send(Append(entry, reply)).map_err(|error| match error {
            mpsc::error::TrySendError::Full(_) => Refusal::Busy,
            mpsc::error::TrySendError::Closed(_) => Refusal::NotLeading,
        })?;
        sequence.await.map_err(|_| Refusal::NotLeading)
    }

    /// Writes the queue to `store`, many entries to a transaction, until a write fails.
    pub(crate) async fn write(
        &self,
        mut queue: mpsc::Receiver<Append>,
        store: &Store,
    ) -> Result<()> {
        let mut waiting = Vec::new();
        while queue.recv_many(&mut waiting, BATCH).await > 0 {
            let next = self.head() + 1;
            let (batch, replies): (Vec<_>, Vec<_>) = (next..)
                .zip(waiting.drain(..))
                .map(|(sequence, Append(entry, reply))| (Invalidation { sequence, ..entry }, reply))
                .unzip();
            let keep_from = self.entries.borrow().keep_from(&batch, BOUNDS);
            store.append(&batch, keep_from).await?;
            self.entries.send_modify(|entries| entries.extend(batch, keep_from));
            for (sequence, reply) in (next..).zip(replies) {
                let _ = reply.send(sequence);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use enroute_proto::selector::Kind;

    use super::*;

    /// Entries 1 to `count`, each with a tag of `bytes`.
    fn log(count: u64, bytes: usize, bounds: Bounds) -> Entries {
        let mut log = Entries::default();
        for sequence in 1..=count {
            let selector = Some(Selector { kind: Some(Kind::Tag("t".repeat(bytes))) });
            let batch = vec![Invalidation { sequence, selector, ..Invalidation::default() }];
            let keep_from = log.keep_from(&batch, bounds);
            log.extend(batch, keep_from);
        }
        log
    }

    fn replay(log: &Entries, from: Option<u64>) -> (Option<u64>, Vec<u64>) {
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
        assert_eq!(replay(&Entries::default(), Some(0)), (None, vec![]));
        assert_eq!(replay(&Entries::default(), None), (Some(0), vec![]));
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
