//! The update log: every invalidation under its sequence number, durable before anyone sees it.

use anyhow::Result;
use enroute_proto::{Invalidation, PROTOCOL, Selector};
use enroute_protocol::coordinator::{BOUNDS, Log};
use futures_util::future::try_join_all;
use tokio::sync::{mpsc, oneshot, watch};

use crate::{refusal::Refusal, store::Store};

/// Entries written in one transaction; etcd takes 128 operations and 1.5 MiB at most.
const BATCH: usize = 64;
const WAITING: usize = 4096;

/// An entry that has no number yet, and who waits for it.
pub(crate) struct Append(Invalidation, oneshot::Sender<u64>);

pub(crate) struct UpdateLog {
    entries: watch::Sender<Log>,
    appends: mpsc::Sender<Append>,
}

impl UpdateLog {
    /// The log, and the queue to hand to [`Self::write`].
    pub(crate) fn new(stored: Vec<Invalidation>) -> (Self, mpsc::Receiver<Append>) {
        let mut entries = Log::default();
        entries.extend(stored, 0);
        let (appends, queue) = mpsc::channel(WAITING);
        (Self { entries: watch::Sender::new(entries), appends }, queue)
    }

    pub(crate) fn head(&self) -> u64 {
        self.entries.borrow().head()
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<Log> {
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
