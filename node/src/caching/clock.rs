//! The node's clock, by which copies age whatever is done to the system's.
//!
//! It starts at the system's time, so that ages survive a restart. From then on it runs with a
//! monotonic clock, and follows the system's clock when that steps forward, but not when it steps
//! back. Neither step says which time was the right one, and this way no copy seems too young.

use std::{
    sync::LazyLock,
    time::{SystemTime, UNIX_EPOCH},
};

use arc_swap::ArcSwap;

use super::time::{Time, WallTime, millis};

/// The two clocks are read one after the other, and rounded. A smaller difference is not a step.
const NOISE_MS: i64 = 10;
/// How often to read them for a reading that nothing has interrupted.
const MOST_READINGS: usize = 8;

static CLOCK: LazyLock<ArcSwap<Clock>> =
    LazyLock::new(|| ArcSwap::from_pointee(Clock::start(rand::random(), Reading::careful())));

/// The system's clock and the monotonic one at the same moment, in milliseconds.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub(super) wall: i64,
    pub(super) monotonic: i64,
}

/// How the node's time and the system's relate to the monotonic clock, between two steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Clock {
    /// Tells the times that this process stored from those of earlier ones.
    pub(super) run: u64,
    pub(super) started: Time,
    wall_offset: i64,
    own_offset: i64,
}

impl Clock {
    pub(crate) fn current() -> Self {
        Self::read().0
    }

    pub(super) fn start(run: u64, reading: Reading) -> Self {
        let offset = reading.wall - reading.monotonic;
        let started = Time::from_millis(reading.wall);
        Self { run, started, wall_offset: offset, own_offset: offset }
    }

    /// The clock once it has taken account of any step that `reading` shows.
    pub(super) fn after(self, reading: Reading) -> Self {
        let step = reading.wall - reading.monotonic - self.wall_offset;
        if step.abs() <= NOISE_MS {
            return self;
        }
        Self {
            wall_offset: self.wall_offset + step,
            own_offset: self.own_offset + step.max(0),
            ..self
        }
    }

    pub(super) fn time(self, reading: Reading) -> Time {
        Time::from_millis(reading.monotonic + self.own_offset)
    }

    /// How far the node's time is ahead of the system's: the sum of the steps back.
    pub(super) fn lead_ms(self) -> i64 {
        self.own_offset - self.wall_offset
    }

    fn read() -> (Self, Reading) {
        let (clock, reading) = (**CLOCK.load(), Reading::take());
        if clock.after(reading) == clock {
            return (clock, reading);
        }
        // A thread that is held up between the two clocks also sees a step, so look again.
        CLOCK.rcu(|clock| clock.after(Reading::careful()));
        (**CLOCK.load(), Reading::take())
    }
}

impl Time {
    /// For the callers of the rules; no rule reads the clock.
    pub(crate) fn now() -> Self {
        let (clock, reading) = Clock::read();
        clock.time(reading)
    }
}

impl WallTime {
    pub(crate) fn now() -> Self {
        Self::from_millis(wall_ms())
    }
}

impl Reading {
    fn take() -> Self {
        Self { monotonic: monotonic_ms(), wall: wall_ms() }
    }

    fn careful() -> Self {
        let mut readings = (0..MOST_READINGS).map(|_| Self::take());
        readings.find(|reading| monotonic_ms() - reading.monotonic <= 1).unwrap_or_else(Self::take)
    }
}

fn wall_ms() -> i64 {
    millis(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default())
}

/// Unlike `Instant`, this goes on while a Linux machine is suspended. Where it does not, waking up
/// shows as a step forward.
fn monotonic_ms() -> i64 {
    use rustix::time::{ClockId, clock_gettime};
    #[cfg(target_os = "linux")]
    let now = clock_gettime(ClockId::Boottime);
    #[cfg(not(target_os = "linux"))]
    let now = clock_gettime(ClockId::Monotonic);
    millis(now.try_into().unwrap_or_default())
}
