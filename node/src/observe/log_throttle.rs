//! Keeps a fault that every request meets from flooding the log.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

const PAUSE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct LogThrottle(Mutex<Option<Instant>>);

impl LogThrottle {
    /// True at most once a minute.
    pub(crate) fn is_due(&self, now: Instant) -> bool {
        let mut last = self.0.lock();
        let is_due = last.is_none_or(|last| now >= last + PAUSE);
        if is_due {
            *last = Some(now);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lasting_fault_is_due_once_a_minute() {
        let (throttle, start) = (LogThrottle::default(), Instant::now());
        let due = (0..150).filter(|&second| throttle.is_due(start + Duration::from_secs(second)));
        assert_eq!(due.collect::<Vec<_>>(), [0, 60, 120]);
    }
}
