//! How far into the update log a node is.

use std::time::Duration;

pub(super) use enroute_protocol::peer::Position;
use parking_lot::RwLock;
use tokio::{sync::watch, time::timeout};

/// The node's position, which is two positions while a purge is under way.
///
/// With one that moved after the purge, a fill could take its fence between the two steps, ask
/// with the old position, and keep old bytes from a peer that is behind. With one that moved
/// before, the node would give a peer that is up to date the copies that it has yet to sweep.
#[derive(Default)]
pub(super) struct Progress {
    begun: RwLock<Position>,
    applied: watch::Sender<Position>,
}

impl Progress {
    /// What the node demands of those whom it asks.
    pub(super) fn begun(&self) -> Position {
        *self.begun.read()
    }

    /// What the node answers for.
    pub(super) fn applied(&self) -> Position {
        *self.applied.borrow()
    }

    /// Moves to `position` by carrying out `purge`.
    pub(super) async fn advance<T>(&self, position: Position, purge: impl Future<Output = T>) -> T {
        *self.begun.write() = position;
        let outcome = purge.await;
        self.applied.send_replace(position);
        outcome
    }

    /// Whether the cache may answer a node at `asker`, now or within `patience`.
    pub(super) async fn reaches(&self, asker: Position, patience: Duration) -> bool {
        if self.applied().covers(asker) {
            return true;
        }
        let mut applied = self.applied.subscribe();
        timeout(patience, applied.wait_for(|own| own.covers(asker))).await.is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn during_a_purge_the_node_demands_it_of_others_but_does_not_answer_for_it() {
        let (progress, next) = (Progress::default(), Position::new("a", 1));
        let purge = async {
            assert_eq!(progress.begun(), next);
            assert!(!progress.reaches(next, Duration::ZERO).await);
        };
        progress.advance(next, purge).await;
        assert!(progress.reaches(next, Duration::ZERO).await);
    }
}
