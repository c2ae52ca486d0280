//! Leaves half of the uplink to clients.

use std::time::{Duration, Instant};

/// Fills take this much of a link whose bandwidth is not known.
const UNKNOWN_LINK_BYTES_PER_SECOND: f64 = 64e6;
/// The time on the link that fills may save up.
const BURST: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub(super) enum Bandwidth {
    Configured(f64),
    /// What one transfer got. Transfers side by side get only a share each, so the link may have more.
    Measured(f64),
    Unknown,
}

pub(super) struct Pace {
    /// When the link will have had its time for the bytes so far.
    pub(super) paid_until: Instant,
    /// Since when fills have been running without a break, and the time that they have been charged.
    spell: (Instant, Duration),
}

impl Pace {
    pub(super) fn new(now: Instant) -> Self {
        Self { paid_until: now, spell: (now, Duration::ZERO) }
    }

    /// A fill begins, and no other is running.
    pub(super) fn begin_spell(&mut self, now: Instant) {
        self.spell = (now, Duration::ZERO);
    }

    /// For a fill that has ended.
    pub(super) fn charge(&mut self, bytes: u64, link: Bandwidth, now: Instant) {
        let at = |rate: f64| Duration::from_secs_f64(bytes as f64 / rate.max(1.0));
        let (began, charged) = &mut self.spell;
        let time = match link {
            Bandwidth::Configured(rate) => at(rate / 2.0),
            // Whatever was measured, the fills have not had the link for longer than they ran.
            Bandwidth::Measured(rate) => {
                at(rate / 2.0).min(((now - *began) * 2).saturating_sub(*charged))
            }
            Bandwidth::Unknown => at(UNKNOWN_LINK_BYTES_PER_SECOND),
        };
        *charged += time;
        let saved_up = now.checked_sub(BURST).unwrap_or(now);
        self.paid_until = self.paid_until.max(saved_up) + time;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The pause after eight fills of 10 MB that ran side by side for a second.
    fn pause(link: Bandwidth) -> u64 {
        let start = Instant::now();
        let (mut pace, end) = (Pace::new(start), start + Duration::from_secs(1));
        (0..8).for_each(|_| pace.charge(10_000_000, link, end));
        (pace.paid_until - end).as_secs()
    }

    #[test]
    fn fills_side_by_side_are_not_each_charged_as_if_the_link_were_as_slow_as_their_share() {
        assert_eq!(pause(Bandwidth::Measured(10e6)), 1);
        assert_eq!(pause(Bandwidth::Measured(160e6)), 0);
        assert_eq!(pause(Bandwidth::Configured(10e6)), 15);
    }
}
