//! Improves a packing by random local search.
//!
//! Prices cannot say which large copies fit together. So a trial places a few objects again, at
//! randomly perturbed prices, in the room that the others leave. The result stays if it is better.

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::desk::{Desk, Placed};
use super::market::Market;
use super::packing::Packing;
use super::sample::Sample;
use super::{Effort, Solver};

/// The most objects in one trial.
const LARGEST: usize = 12;

/// Trials stop once the cost is within this share of the bound.
const CLOSE_ENOUGH: f64 = 2e-3;

/// Among few objects, one run of trials can settle on the wrong large copies. So runs are repeated
/// until runs times objects reaches this, as far as the effort allows.
const OBJECTS_OVER_RUNS: usize = 400;

/// About how many times longer a trial takes where the exact search does not suit the objects.
const HARD_WORK: usize = 10;

/// `all` has every object of the market, in order.
pub(super) fn improve<'a>(
    market: &'a Market<'a>,
    sample: &Sample,
    all: &mut Packing<'a>,
    lower_bound: f64,
    effort: Effort,
) {
    let goal = lower_bound.max(0.0) * (1.0 + CLOSE_ENOUGH);
    let work = market.nodes.len().max(1) * if market.is_hard { HARD_WORK } else { 1 };
    let trials = (effort.trial_nodes / work).min(effort.trials_per_object * sample.members.len());
    let mut random = SmallRng::seed_from_u64(0);
    descend(market, sample, all, (trials, goal), &mut random);
    for _ in 1..effort.runs.min(OBJECTS_OVER_RUNS / market.objects.len().max(1)) {
        if all.cost() <= goal {
            return;
        }
        let mut other = repacked(market, &mut Desk::new(market), all, &mut random);
        descend(market, sample, &mut other, (trials, goal), &mut random);
        if other.total() < all.total() {
            *all = other;
        }
    }
}

/// One run of so many `trials`, which ends early at a cost of `goal`.
fn descend<'a>(
    market: &'a Market<'a>,
    sample: &Sample,
    all: &mut Packing<'a>,
    (trials, goal): (usize, f64),
    random: &mut SmallRng,
) {
    let mut desk = Desk::new(market);
    let mut cost = all.cost();
    for _ in 0..trials {
        if cost <= goal {
            return;
        }
        let size = random.random_range(2..=LARGEST);
        let objects = sample.members.choose_multiple(random, size).map(|member| member.object);
        let old = all.part(objects.collect());
        let new = repacked(market, &mut desk, &old, random);
        if new.total() < old.total() - 1e-9 * old.cost() {
            cost += new.cost() - old.cost();
            all.replace(&old, new);
        }
    }
}

fn repacked<'a>(
    market: &'a Market<'a>,
    desk: &mut Desk<'_>,
    old: &Packing<'a>,
    random: &mut SmallRng,
) -> Packing<'a> {
    let placed = shaken(market, desk, old, random);
    Packing::new(market, old.tariff, old.objects.clone(), placed, old.room.clone())
}

/// Solves each object at rents that are off by random factors. In half of the trials the objects
/// take turns at the room that is left; in the others they may overfill it.
fn shaken(
    market: &Market<'_>,
    desk: &mut Desk<'_>,
    old: &Packing<'_>,
    random: &mut SmallRng,
) -> Vec<Placed> {
    let spread = random.random_range(0.0..1.2_f64).powi(2);
    // A wild trial all but forgets the prices, which mean little where objects are very few.
    let is_wild = random.random_bool(0.15);
    let discount = random.random_range(1e-6..1.0_f64).powf(if is_wild { 3.0 } else { 0.3 });
    let barred = if is_wild { random.random_range(0.0..0.7) } else { 0.0 };
    let takes_turns: bool = random.random();
    let mut left = old.room.clone();
    let solve = |(&object, last): (&usize, &Placed)| {
        desk.open(object);
        desk.set_rents(old.tariff, &left);
        for rent in &mut desk.problem.rent {
            let shake = 1.0 + spread * random.random::<f64>();
            *rent *= if random.random() { discount * shake } else { discount / shake };
            if is_wild && random.random_bool(barred) {
                *rent = f64::INFINITY;
            }
        }
        let solved = desk.solve(old.tariff, Some(last));
        for (node, version) in solved.copies.iter().filter(|_| takes_turns) {
            left[node] = left[node].saturating_sub(market.bytes(object, version));
        }
        // `Skipped` would tell users that the object is too cold, which only the perturbed rents
        // say.
        if solved.solver == Solver::Skipped {
            Placed { solver: last.solver, ..solved }
        } else {
            solved
        }
    };
    old.objects.iter().zip(&old.placed).map(solve).collect()
}
