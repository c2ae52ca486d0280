//! How far into the update log a node is.

use std::time::Duration;

pub(super) use enroute_protocol::peer::Position;
use parking_lot::RwLock;
use tokio::{sync::watch, time::timeout};

/// The positions of the node's machine, where requests can read them.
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

    pub(super) fn publish(&self, (begun, applied): (Position, Position)) {
        if self.begun() != begun {
            *self.begun.write() = begun;
        }
        self.applied.send_if_modified(|last| std::mem::replace(last, applied) != applied);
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
