//! Virtual time, chance, and whose turn is next.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    fmt::Arguments,
    ops::Range,
    time::{Duration, Instant},
};

use rand::{Rng, SeedableRng, rngs::SmallRng};
use xxhash_rust::xxh3::xxh3_64_with_seed;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Actor {
    /// Whichever process runs on this host.
    Host(usize),
    Coordinator(usize),
    World,
}

pub(crate) struct Schedule {
    pub(crate) now: Instant,
    pub(crate) steps: u64,
    /// Of the time and the actor of every step.
    pub(crate) digest: u64,
    seed: u64,
    /// Only differences from it matter.
    start: Instant,
    random: SmallRng,
    turns: BinaryHeap<Reverse<(Instant, Actor)>>,
    traces: bool,
}

pub(crate) const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

impl Schedule {
    pub(crate) fn new(seed: u64) -> Self {
        let start = Instant::now();
        Self {
            now: start,
            steps: 0,
            digest: 0,
            seed,
            start,
            random: SmallRng::seed_from_u64(seed),
            turns: BinaryHeap::new(),
            traces: std::env::var_os("SIMULATION_TRACE").is_some(),
        }
    }

    /// Gives `actor` a turn, in which it does all that is due.
    pub(crate) fn wake(&mut self, actor: Actor, at: Instant) {
        self.turns.push(Reverse((at.max(self.now), actor)));
    }

    /// Moves to the next turn, or to `limit` if that comes first.
    pub(crate) fn next(&mut self, limit: Instant) -> Option<Actor> {
        let Some(&Reverse(turn)) = self.turns.peek().filter(|next| next.0.0 <= limit) else {
            self.now = limit;
            return None;
        };
        while self.turns.peek() == Some(&Reverse(turn)) {
            self.turns.pop();
        }
        self.now = turn.0;
        Some(turn.1)
    }

    pub(crate) fn step(&mut self, actor: Actor, what: Arguments<'_>) {
        self.steps += 1;
        let (Actor::Host(index) | Actor::Coordinator(index)) = actor else { unreachable!() };
        let time = (self.now - self.start).as_nanos() as u64;
        self.digest = xxh3_64_with_seed(&(time + index as u64).to_le_bytes(), self.digest);
        self.trace(format_args!("{actor:?}: {what}"));
    }

    pub(crate) fn trace(&self, what: Arguments<'_>) {
        if self.traces {
            println!("{:9.3} {what}", (self.now - self.start).as_secs_f64());
        }
    }

    pub(crate) fn fail(&self, what: Arguments<'_>) -> ! {
        let (seed, time) = (self.seed, self.now - self.start);
        panic!(
            "BROKEN: {what}\nat {time:?}; replay it with SIMULATION_SEED={seed} SIMULATION_STEPS=1 \
             SIMULATION_TRACE=1"
        );
    }

    pub(crate) fn below(&mut self, limit: usize) -> usize {
        self.random.random_range(0..limit as u64) as usize
    }

    pub(crate) fn one_in(&mut self, times: usize) -> bool {
        self.below(times) == 0
    }

    /// A time this many milliseconds from now.
    pub(crate) fn within(&mut self, millis: Range<u64>) -> Instant {
        self.now + ms(self.random.random_range(millis))
    }
}

/// What one actor has to do, each at its time.
pub(crate) struct Agenda<T> {
    actor: Actor,
    tasks: Vec<(Instant, T)>,
}

impl<T> Agenda<T> {
    pub(crate) fn new(actor: Actor) -> Self {
        Self { actor, tasks: Vec::new() }
    }

    pub(crate) fn add(&mut self, schedule: &mut Schedule, millis: Range<u64>, task: T) {
        let at = schedule.within(millis);
        self.tasks.push((at, task));
        schedule.wake(self.actor, at);
    }

    /// Any of those that are due.
    pub(crate) fn take(&mut self, schedule: &mut Schedule) -> Option<T> {
        let (count, now) = (self.tasks.len(), schedule.now);
        let first = self.tasks.iter().position(|(at, _)| *at <= now)?;
        let from = schedule.below(count);
        let at = (from..count).find(|&at| self.tasks[at].0 <= now).unwrap_or(first);
        Some(self.tasks.swap_remove(at).1)
    }

    pub(crate) fn clear(&mut self) -> impl Iterator<Item = T> {
        self.tasks.drain(..).map(|(_, task)| task)
    }
}
