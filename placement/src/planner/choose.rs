//! Turns prices into copies that fit.

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::Solver;
use super::copies::Copies;
use super::desk::{Desk, Placed};
use super::market::Market;
use super::packing::Packing;
use super::prices::Quote;
use super::sample::Sample;

/// The most objects that one trial packs afresh.
const LARGEST_TRIAL: usize = 12;

/// Trials stop once the cost is within this share of the bound.
const CLOSE_ENOUGH: f64 = 2e-3;

/// One placement for each object. `trials` is for a cluster of one node; larger ones get fewer.
pub(super) fn choose(
    market: &Market<'_>,
    sample: &Sample,
    quote: &Quote,
    trials: usize,
) -> Vec<Placed> {
    let pack = |placed| {
        let objects = (0..market.objects.len()).collect();
        Packing::new(market, &quote.prices, objects, placed, market.room.clone())
    };
    let mut best = pack(
        market.each(market.objects.len(), |desk, object| with_charges(market, desk, object, quote)),
    );
    // Among few objects, one large copy that comes or goes upsets the rest, so staying may be better.
    if market.has_past && sample.is_whole {
        let stay = pack(
            market
                .each(market.objects.len(), |desk, object| as_before(market, desk, object, quote)),
        );
        if stay.total() <= best.total() {
            best = stay;
        }
    }
    let mut random = SmallRng::seed_from_u64(0);
    let mut cost: f64 = best.placed.iter().map(|placed| placed.cost).sum();
    for _ in 0..trials / market.nodes.len().max(1) {
        if cost <= quote.lower_bound.max(0.0) * (1.0 + CLOSE_ENOUGH) {
            break;
        }
        let size = random.random_range(2..=LARGEST_TRIAL);
        let objects =
            sample.members.choose_multiple(&mut random, size).map(|member| member.object).collect();
        cost -= repack(market, &quote.prices, &mut best, objects, &mut random);
    }
    best.placed
}

/// The object's best placement once moves are charged.
fn with_charges(market: &Market<'_>, desk: &mut Desk<'_>, object: usize, quote: &Quote) -> Placed {
    let (quoted, before) = (&quote.placed[object], &market.before[object].copies);
    if quoted.copies.is_empty() && before.is_empty() {
        return quoted.clone();
    }
    desk.open(object);
    // Charges favour no placement more than the last, so where that is the best it stays so.
    let placed =
        if quoted.copies == *before || !(market.has_past || market.settings.move_charge > 0.0) {
            quoted.clone()
        } else {
            desk.set_rents(&quote.prices, &market.room);
            desk.add_charges(&quote.prices);
            desk.solve(Some(quoted.solver))
        };
    Placed { charges: desk.charges(&placed.copies, &quote.prices), ..placed }
}

fn as_before(market: &Market<'_>, desk: &mut Desk<'_>, object: usize, quote: &Quote) -> Placed {
    desk.open(object);
    let before = market.before[object].copies.iter();
    let copies: Copies =
        before.filter(|&(node, version)| desk.allows(node, version, market.room[node])).collect();
    let (cost, charges) = (desk.hold(&copies), desk.charges(&copies, &quote.prices));
    Placed { copies, cost, charges, solver: quote.placed[object].solver }
}

/// Prices cannot say which large copies fit together. This packs a few objects afresh, at shaken
/// prices, into the room that the others leave, and keeps the result if it is better. Returns the
/// cost saved.
fn repack(
    market: &Market<'_>,
    prices: &[f64],
    all: &mut Packing<'_>,
    objects: Vec<usize>,
    random: &mut SmallRng,
) -> f64 {
    let mut freed = vec![0; prices.len()];
    for &object in &objects {
        market.count(object, &all.placed[object].copies, &mut freed);
    }
    let room: Vec<u64> =
        (0..prices.len()).map(|node| all.room[node] - all.used[node] + freed[node]).collect();

    let spread = random.random_range(0.0..1.2_f64).powi(2);
    let discount = random.random_range(0.0..1.0_f64).powf(0.3);
    let takes_turns = random.random_bool(0.5);
    let mut desk = Desk::new(market);
    let mut left = room.clone();
    let mut placed = Vec::with_capacity(objects.len());
    for &object in &objects {
        desk.open(object);
        desk.set_rents(prices, &left);
        desk.add_charges(prices);
        for rent in desk.problem.rent.iter_mut().filter(|rent| rent.is_finite()) {
            let shake = 1.0 + spread * random.random::<f64>();
            *rent *= discount.max(0.01) * if random.random() { shake } else { 1.0 / shake };
        }
        let last = all.placed[object].solver;
        let solved = desk.solve(Some(last));
        if takes_turns {
            for (node, version) in solved.copies.iter() {
                left[node] = left[node].saturating_sub(market.bytes(object, version));
            }
        }
        let solver = if solved.solver == Solver::Skipped { last } else { solved.solver };
        placed.push(Placed { charges: desk.charges(&solved.copies, prices), solver, ..solved });
    }

    let trial = Packing::new(market, prices, objects, placed, room);
    let old = trial.objects.iter().map(|&object| &all.placed[object]);
    let (old_cost, old_charges) =
        old.fold((0.0, 0.0), |sum, old| (sum.0 + old.cost, sum.1 + old.charges));
    if old_cost + old_charges - trial.total() <= 1e-9 * old_cost {
        return 0.0;
    }
    for (node, used) in all.used.iter_mut().enumerate() {
        *used = *used - freed[node] + trial.used[node];
    }
    let cost: f64 = trial.placed.iter().map(|placed| placed.cost).sum();
    for (object, placed) in trial.objects.into_iter().zip(trial.placed) {
        all.placed[object] = placed;
    }
    old_cost - cost
}
