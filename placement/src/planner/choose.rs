//! Picks the plan's copies, once the prices are known.
//!
//! The prices were found as if a new copy cost nothing to make. Here the objects are placed again
//! with a charge for each copy that the last plan did not have, and then packed into the nodes.

use super::desk::{Desk, Placed};
use super::market::Market;
use super::packing::Packing;
use super::prices::Search;
use super::quote::{Quote, Tariff};
use super::sample::Sample;
use super::{Effort, trials};

/// Where the sample has every object, a plan that adds more than this share of its bytes in new
/// copies must also show a [`clear_gain`].
const QUIET_MOVES: f64 = 0.015;

/// One placement for each object, which together fit the nodes. `free` is how the objects were
/// placed without charges.
pub(super) fn choose(
    market: &Market<'_>,
    sample: &Sample,
    search: &mut Search<'_>,
    free: &Quote,
    effort: Effort,
) -> Vec<Placed> {
    let objects = market.objects.len();
    let is_charged = market.has_past || market.settings.move_charge > 0.0;
    let charged_at = is_charged.then(|| free.tariff.prices.clone());
    let tariff = Tariff { charged_at, ..free.tariff.clone() };
    let (tariff, placed) = if search.takes_turns() {
        search.fit_in_turns(tariff, free)
    } else if is_charged {
        let placed = market.each(objects, |desk, object| {
            with_charges(market, desk, object, &tariff, &free.placed[object])
        });
        let Quote { tariff, placed, .. } = search.refine(Quote::unproven(market, tariff, placed));
        (tariff, placed)
    } else {
        (tariff, free.placed.clone())
    };
    let pack =
        |placed| Packing::new(market, &tariff, (0..objects).collect(), placed, market.room.clone());
    let mut fresh = pack(placed);
    if !(market.has_past && sample.is_whole) {
        trials::improve(market, sample, &mut fresh, free.lower_bound, effort);
        return fresh.placed;
    }

    // Among few objects, one large copy that comes or goes upsets the rest, and noise does not
    // average out. So the last plan's copies, repacked to fit, are a candidate too.
    let stay = pack(market.each(objects, |desk, object| {
        desk.open(object);
        desk.as_before(&tariff, free.placed[object].solver)
    }));
    if stay.total() <= fresh.total() {
        fresh = stay.clone();
    }
    trials::improve(market, sample, &mut fresh, free.lower_bound, effort);
    let is_quiet = moved_share(market, &fresh) <= QUIET_MOVES.max(moved_share(market, &stay));
    if is_quiet || stay.total() - fresh.total() > clear_gain(sample.members.len()) * stay.cost() {
        fresh.placed
    } else {
        stay.placed
    }
}

/// The object's best placement when moves are charged. `free` is its best when they are not.
fn with_charges(
    market: &Market<'_>,
    desk: &mut Desk<'_>,
    object: usize,
    tariff: &Tariff,
    free: &Placed,
) -> Placed {
    if free.copies.is_empty() && market.before[object].copies.is_empty() {
        return free.clone();
    }
    desk.open(object);
    let staying = desk.as_before(tariff, free.solver);
    let total = |placed: &Placed| {
        placed.cost + desk.rents(&placed.copies, tariff) + desk.charges(&placed.copies, tariff)
    };
    // Skip the solver if the old copies already beat the uncharged optimum with its charges added.
    if !staying.copies.is_empty() && total(&staying) <= total(free) {
        return staying;
    }
    desk.set_rents(tariff, &market.room);
    desk.solve(tariff, Some(free))
}

/// The share of the packing's bytes that lie in copies which the last plan did not have.
fn moved_share(market: &Market<'_>, packing: &Packing<'_>) -> f64 {
    let mut moved = 0.0;
    for (object, placed) in packing.placed.iter().enumerate() {
        let is_new = |&(node, version): &(usize, usize)| {
            !market.before[object].copies.contains(node, version)
        };
        moved += placed
            .copies
            .iter()
            .filter(is_new)
            .map(|(_, version)| market.bytes(object, version) as f64)
            .sum::<f64>();
    }
    moved / packing.used.iter().map(|&used| used as f64).sum::<f64>().max(1.0)
}

/// The share of the cost that a new plan must save. With so few objects, less could be chance in
/// the request counts or in the packing.
fn clear_gain(objects: usize) -> f64 {
    (0.3 / (objects as f64).sqrt()).min(0.06)
}
