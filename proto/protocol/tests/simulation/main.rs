//! Runs the protocol's machines on virtual time, under faults, and checks what they promise.
//!
//! A seed decides everything in a run, so a failure replays exactly:
//!
//! | Variable | Meaning |
//! |---|---|
//! | `SIMULATION_STEPS` | how many steps to take, over as many seeds as that needs |
//! | `SIMULATION_SEED` | the first seed |
//! | `SIMULATION_TRACE` | if set, print every step |
//!
//! A step is one event given to a node's machine, one message given to a coordinator's, or one
//! decision on a request. The machines are the servers' own. Modelled here are only what surrounds
//! them: `network`, `host`, `cache`, and the drivers in `process` and `coordinator`. `world` injects
//! the faults, `checks` watches every step, and `recovery` says what must hold once faults stop.

mod cache;
mod checks;
mod coordinator;
mod host;
mod network;
mod process;
mod recovery;
mod schedule;
mod world;

use world::World;

const NAMES: [&str; 4] = ["a", "b", "c", "d"];
const OBJECTS: usize = 3;

/// For each object, a revision.
type Revisions = [u64; OBJECTS];

fn run(seed: u64) -> World {
    let mut world = World::new(seed);
    world.suffer();
    recovery::check(&mut world);
    world
}

fn setting(name: &str, default: u64) -> u64 {
    let parse = |text: String| text.parse().unwrap_or_else(|_| panic!("{name} takes a number"));
    std::env::var(name).map_or(default, parse)
}

#[test]
fn the_protocol_keeps_its_promises() {
    let (first, wanted) = (setting("SIMULATION_SEED", 1), setting("SIMULATION_STEPS", 3_000_000));
    let (mut runs, mut steps, mut faults, mut purges) = (0, 0, 0, 0);
    while steps < wanted {
        let world = run(first + runs);
        runs += 1;
        steps += world.schedule.steps;
        faults += world.faults;
        purges += world.checks.confirmed;
    }
    println!("{steps} steps in {runs} runs, with {faults} faults and {purges} purges");
}

#[test]
fn a_seed_replays_exactly() {
    let digest = |seed| run(seed).schedule.digest;
    for seed in 1..4 {
        assert_eq!(digest(seed), digest(seed));
        assert_ne!(digest(seed), digest(seed + 1));
    }
}
