//! How far into the update log a node is.

use std::{fmt, str::FromStr, time::Duration};

use parking_lot::RwLock;
use tokio::{sync::watch, time::timeout};
use xxhash_rust::xxh3::xxh3_64;

/// A place in one update log. Places in different logs have no order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Position {
    log: u64,
    pub(super) sequence: u64,
}

impl Position {
    pub(super) fn new(log_id: &str, sequence: u64) -> Self {
        Self { log: xxh3_64(log_id.as_bytes()), sequence }
    }

    /// Whether a node that is here has applied every purge that one at `other` has.
    pub(super) fn covers(self, other: Self) -> bool {
        self.shares_log(other) && self.sequence >= other.sequence
    }

    pub(super) fn shares_log(self, other: Self) -> bool {
        self.log == other.log
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}/{}", self.log, self.sequence)
    }
}

impl FromStr for Position {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (log, sequence) = text.split_once('/').ok_or(())?;
        let log = u64::from_str_radix(log, 16).map_err(drop)?;
        Ok(Self { log, sequence: sequence.parse().map_err(drop)? })
    }
}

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

    /// Moves to `position` by carrying out `purge`.
    pub(super) async fn advance<T>(&self, position: Position, purge: impl Future<Output = T>) -> T {
        *self.begun.write() = position;
        let outcome = purge.await;
        self.applied.send_replace(position);
        outcome
    }

    /// Whether the cache may answer a node at `asker`, now or within `patience`.
    pub(super) async fn reaches(&self, asker: Position, patience: Duration) -> bool {
        if self.applied.borrow().covers(asker) {
            return true;
        }
        let mut applied = self.applied.subscribe();
        timeout(patience, applied.wait_for(|own| own.covers(asker))).await.is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_are_ordered_within_one_log_only() {
        assert!(Position::new("a", 5).covers(Position::new("a", 5)));
        assert!(!Position::new("a", 4).covers(Position::new("a", 5)));
        assert!(!Position::new("b", 9).covers(Position::new("a", 5)));
        assert_eq!(Position::new("a", 5).to_string().parse(), Ok(Position::new("a", 5)));
    }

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
