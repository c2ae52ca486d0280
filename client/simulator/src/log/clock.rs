//! Turns a log's times into a clock that only runs forward. Requests keep their order in the log.

use std::time::Duration;

/// Bounds the harm of one wild time, and the wait in a live replay.
const LONGEST_PAUSE: f64 = 3600.0;
/// Servers log a request when it ends, under the time that it began, so small steps back are
/// normal. A larger one, or a lasting one, starts another file: of an earlier day, or another node.
const LARGEST_JITTER: f64 = 300.0;
const MOST_LINES_BEHIND: u32 = 1000;

#[derive(Default)]
pub(super) struct Clock {
    /// The logged time that `elapsed` stands at.
    latest: Option<f64>,
    elapsed: f64,
    lines_behind: u32,
}

impl Clock {
    #[inline]
    pub(super) fn read(&mut self, logged: Option<f64>) -> Option<Duration> {
        if let Some(logged) = logged {
            let step = logged - self.latest.unwrap_or(logged);
            self.lines_behind = if step < 0.0 { self.lines_behind + 1 } else { 0 };
            if !(-LARGEST_JITTER..0.0).contains(&step) || self.lines_behind > MOST_LINES_BEHIND {
                // A step back counts too, or time would stand still in a log that is newest first.
                self.elapsed +=
                    if step >= 0.0 { step.min(LONGEST_PAUSE) } else { (-step).min(LARGEST_JITTER) };
                (self.latest, self.lines_behind) = (Some(logged), 0);
            }
        }
        self.latest.map(|_| Duration::from_micros((self.elapsed * 1e6 + 0.5) as u64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(times: &[f64]) -> Vec<u64> {
        let mut clock = Clock::default();
        times.iter().map(|&time| clock.read(Some(time)).unwrap().as_secs()).collect()
    }

    #[test]
    fn small_steps_back_hold_the_clock() {
        assert_eq!(read(&[100.0, 140.0, 110.0, 141.0]), [0, 40, 40, 41]);
    }

    #[test]
    fn one_wild_time_does_not_stop_the_clock() {
        assert_eq!(read(&[100.0, 9e9, 101.0, 102.0]), [0, 3600, 3900, 3901]);
    }

    #[test]
    fn time_runs_on_through_the_same_minute_of_a_second_node() {
        let minute = (0..6000).map(|at| f64::from(at) / 100.0);
        let elapsed = read(&minute.clone().chain(minute).collect::<Vec<_>>());
        assert!(elapsed[11_999] - elapsed[7_100] >= 48);
    }
}
