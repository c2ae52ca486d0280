//! Turns the quote with moves free into copies that fit, with moves charged.

use super::copies::Copies;
use super::desk::{Desk, Placed};
use super::market::Market;
use super::packing::Packing;
use super::prices::Search;
use super::quote::{Quote, Tariff};
use super::sample::Sample;
use super::{Effort, trials};

/// Among few objects, a plan moves more than this share of its bytes only for a [`clear_gain`].
const QUIET_MOVES: f64 = 0.015;

/// One placement for each object.
pub(super) fn choose(
    market: &Market<'_>,
    sample: &Sample,
    search: &mut Search<'_>,
    free: &Quote,
    effort: Effort,
) -> Vec<Placed> {
    let objects = market.objects.len();
    let (tariff, placed) = if market.has_past || market.settings.move_charge > 0.0 {
        let tariff = Tariff { charged_at: Some(free.tariff.prices.clone()), ..free.tariff.clone() };
        let placed = market.each(objects, |desk, object| {
            with_charges(market, desk, object, &tariff, &free.placed[object])
        });
        let Quote { tariff, placed, .. } = search.refine(Quote::unproven(market, tariff, placed));
        (tariff, placed)
    } else {
        (free.tariff.clone(), free.placed.clone())
    };
    let pack =
        |placed| Packing::new(market, &tariff, (0..objects).collect(), placed, market.room.clone());
    let mut fresh = pack(placed);
    if !(market.has_past && sample.is_whole) {
        trials::improve(market, sample, &mut fresh, free.lower_bound, effort);
        return fresh.placed;
    }

    // Among few objects, one large copy that comes or goes upsets the rest, and noise does not
    // average out. So the last plan, mended, competes as a whole.
    let stay = pack(market.each(objects, |desk, object| {
        as_before(market, desk, object, &tariff, &free.placed[object])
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

/// The object's best placement under `tariff`, given its best with moves `free`.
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
    let staying = as_before(market, desk, object, tariff, free);
    let total = |placed: &Placed| {
        placed.cost + desk.rents(&placed.copies, tariff) + desk.charges(&placed.copies, tariff)
    };
    // Where even the best placement cannot pay for getting there, little is lost by staying.
    if !staying.copies.is_empty() && total(&staying) <= total(free) {
        return staying;
    }
    desk.set_rents(tariff, &market.room);
    desk.solve(tariff, Some(free.solver))
}

/// Opens the object, and holds what the last plan had of it.
fn as_before(
    market: &Market<'_>,
    desk: &mut Desk<'_>,
    object: usize,
    tariff: &Tariff,
    free: &Placed,
) -> Placed {
    desk.open(object);
    let before = market.before[object].copies.iter();
    let copies: Copies =
        before.filter(|&(node, version)| desk.allows(node, version, market.room[node])).collect();
    let (cost, charges) = (desk.hold(&copies), desk.charges(&copies, tariff));
    Placed { copies, cost, charges, solver: free.solver }
}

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

/// The share of the cost beyond what luck, in the counts or in the packing, gains on so few objects.
fn clear_gain(objects: usize) -> f64 {
    (0.3 / (objects as f64).sqrt()).min(0.06)
}
