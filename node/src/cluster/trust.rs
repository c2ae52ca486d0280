//! The machine's contact with the coordinator, where requests can read it.

use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::Instant,
};

use enroute_protocol::trust::{CATCH_UP, ContactState, Trust};
use tokio::{sync::watch, time::timeout};

pub(super) struct Contact {
    state: watch::Sender<ContactState>,
    started: Instant,
    /// [`ContactState::trusted_until`] in ms from `started`, so that a hit takes no lock.
    trusted_until: AtomicU64,
}

impl Contact {
    pub(super) fn new(state: ContactState) -> Self {
        Self { state: watch::Sender::new(state), started: Instant::now(), trusted_until: 0.into() }
    }

    pub(super) fn publish(&self, state: ContactState) {
        let until = state.trusted_until().map_or(0, |until| self.millis(until));
        self.trusted_until.store(until, Ordering::Release);
        self.state.send_replace(state);
    }

    pub(super) fn trust(&self) -> Trust {
        let now = Instant::now();
        if self.millis(now) < self.trusted_until.load(Ordering::Acquire) {
            return Trust::Cache;
        }
        self.state.borrow().trust(now)
    }

    /// The next trust that is not [`Trust::Wait`].
    pub(super) async fn settled(&self) -> Trust {
        let mut state = self.state.subscribe();
        let known = state.wait_for(|state| state.trust(Instant::now()) != Trust::Wait);
        drop(timeout(CATCH_UP, known).await);
        if self.trust() == Trust::Cache { Trust::Cache } else { Trust::Revalidate }
    }

    pub(super) fn is_in_touch(&self) -> bool {
        self.state.borrow().is_in_touch()
    }

    /// Why the node should get no new clients, if so.
    pub(super) fn unready(&self) -> Option<&'static str> {
        self.state.borrow().unready()
    }

    fn millis(&self, time: Instant) -> u64 {
        let since = time.duration_since(self.started);
        since.as_secs() * 1000 + u64::from(since.subsec_millis())
    }
}
