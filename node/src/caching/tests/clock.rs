use proptest::{collection::vec, prelude::*};

use super::{super::clock::Reading, *};

const HOUR: i64 = 3600;
const FOR_A_MINUTE: &str = "cache-control: max-age=60, stale-while-revalidate=600\netag: \"1\"";

/// A process on a machine whose clock can be set. Times are in seconds after [`ARRIVAL`].
struct Process {
    clock: Clock,
    reading: Reading,
}

impl Process {
    fn start(run: u64, at: i64) -> Self {
        let reading = Reading { wall: ARRIVAL.millis() + at * 1000, monotonic: 5000 };
        Self { clock: Clock::start(run, reading), reading }
    }

    fn wait(&mut self, seconds: i64) {
        self.reading.monotonic += seconds * 1000;
        self.step(seconds);
    }

    fn step(&mut self, seconds: i64) {
        self.reading.wall += seconds * 1000;
        self.clock = self.clock.after(self.reading);
    }

    fn now(&self) -> Time {
        self.clock.time(self.reading)
    }

    fn exchange(&self) -> Exchange {
        let wall = WallTime::from_millis(self.reading.wall);
        Exchange { requested: self.now(), received: self.now(), wall }
    }

    /// From an origin whose clock agrees with the machine's.
    fn fetch(&self) -> Stored {
        let (mut response, exchange) = (fields(FOR_A_MINUTE), self.exchange());
        response.insert("date", exchange.wall.to_header());
        admit(&HeaderMap::new(), StatusCode::OK, &response, exchange, None).unwrap()
    }

    fn read(&self, record: &[u8]) -> Stored {
        Stored::decode(record, self.clock).unwrap()
    }

    /// The copy's age, and whether it is fresh.
    fn sees(&self, copy: &Stored) -> (u32, bool) {
        let fresh = copy.usability(&rules(""), self.now()) == Usability::Fresh;
        (copy.freshness.age(self.now()), fresh)
    }
}

#[test]
fn a_copy_goes_on_ageing_after_a_step_back() {
    let mut process = Process::start(1, 0);
    let copy = process.fetch();
    let record = copy.encode(process.clock);
    process.wait(30);
    process.step(-HOUR);
    assert_eq!(process.sees(&copy), (30, true));
    process.wait(30);
    assert_eq!(process.sees(&copy), (60, false));
    assert_eq!(process.read(&record), copy);
    assert_eq!(process.read(&copy.encode(process.clock)), copy);
}

#[test]
fn a_step_forward_ages_a_copy_even_after_a_longer_step_back() {
    let mut process = Process::start(1, 0);
    process.step(-HOUR);
    let copy = process.fetch();
    process.step(100);
    assert_eq!(process.sees(&copy), (100, false));
}

#[test]
fn responses_arrive_fresh_once_a_clock_that_was_ahead_is_put_right() {
    let mut process = Process::start(1, HOUR);
    process.step(-HOUR);
    let copy = process.fetch();
    assert_eq!(process.sees(&copy), (0, true));
    assert_eq!(copy.header(&http::header::DATE).unwrap(), DATE);

    let record = copy.encode(process.clock);
    for (restart, seen) in [(20, (20, true)), (60, (60, false))] {
        let next = Process::start(2, restart);
        assert_eq!(next.sees(&next.read(&record)), seen);
    }
}

#[test]
fn a_step_back_does_not_move_the_copies_of_an_earlier_run() {
    let first = Process::start(1, 0);
    let record = first.fetch().encode(first.clock);
    let mut second = Process::start(2, 50);
    second.step(-HOUR);
    second.wait(10);
    assert_eq!(second.sees(&second.read(&record)), (60, false));
}

#[test]
fn a_copy_from_the_future_must_be_revalidated_and_is_older_than_its_refresh() {
    let first = Process::start(1, HOUR);
    let record = first.fetch().encode(first.clock);
    let mut second = Process::start(2, 0);
    // The second time, the clock has caught up with the copy.
    for wait in [0, HOUR + 1] {
        second.wait(wait);
        let (copy, none) = (second.read(&record), HeaderMap::new());
        assert_eq!(copy.usability(&rules(""), second.now()), Usability::Revalidate(Forward::Stale));
        assert!(second.sees(&copy).0 >= 60, "a cache downstream must find it stale too");
        let refreshed = copy.refreshed(&none, &none, second.exchange(), None).unwrap().stored;
        assert_eq!(second.sees(&refreshed), (0, true));
        assert!(refreshed.received() > copy.received());
    }
}

proptest! {
    #[test]
    fn time_passes_at_least_as_fast_as_on_either_clock(
        events in vec((0..HOUR, prop_oneof![Just(0), -HOUR..HOUR]), 1..30),
    ) {
        let mut process = Process::start(1, 0);
        for (wait, step) in events {
            let before = process.now();
            process.wait(wait);
            process.step(step);
            prop_assert_eq!(process.now().millis() - before.millis(), wait.max(wait + step) * 1000);
            prop_assert_eq!(process.now().millis() - process.clock.lead_ms(), process.reading.wall);
        }
    }

    #[test]
    fn noise_in_the_readings_does_not_add_up(errors in vec(-2..=2i64, 1..100)) {
        let Process { clock, reading } = Process::start(1, 0);
        let noisy = errors.iter().map(|error| Reading { wall: reading.wall + error, ..reading });
        prop_assert_eq!(noisy.fold(clock, Clock::after), clock);
    }
}
