//! Finds prices and placements together, with the objects taking turns.
//!
//! Neighbours in a deep tree are nearly as good as each other. If all objects are placed at once,
//! they flock to whichever is a little cheaper, and no prices fill the nodes evenly. So here each
//! object in turn is placed again, at prices that follow how full the others have left the nodes.
//! This is the method of multipliers, one object at a time.

use super::desk::{Desk, Placed};
use super::market::Market;
use super::quote::{Tariff, Uptake};
use super::sample::Member;

/// Many objects take their turns in this many groups, each placed in parallel.
const GROUPS: usize = 64;
const LEAST_GROUP: usize = 33;

/// While a node stays this far over or under its room, its price moves twice as far after each
/// sweep as after the last, up to [`MOST_HASTE`] times the usual.
const FAR_OFF: f64 = 0.5;
const MOST_HASTE: f64 = 16.0;

/// How the prices respond during some sweeps over the objects.
#[derive(Clone, Copy)]
pub(super) struct Schedule {
    /// In the first sweep and in the last. A turn's prices are multiplied by e to this, times the
    /// share by which each node is over its room.
    stiffness: (f64, f64),
    /// The part of that which stays in the prices after a sweep.
    kept: f64,
    /// A copy pays for the rise in price that it causes itself. That keeps a large one from
    /// overfilling a node, but the prices then say less about the lower bound.
    has_foresight: bool,
}

impl Schedule {
    /// Ever softer, to settle on the prices for the lower bound: from a guess, or from prices that
    /// were about right.
    pub(super) const BOLD: Self = Self { stiffness: (1.0, 0.2), kept: 1.0, has_foresight: false };
    pub(super) const CAUTIOUS: Self = Self { stiffness: (0.3, 0.2), ..Self::BOLD };
    /// Ever stiffer, until the copies all but fit.
    pub(super) const FITTING: Self = Self { stiffness: (0.3, 2.0), kept: 0.5, has_foresight: true };
}

/// Some objects' placements, and the prices that they have led to.
pub(super) struct Turns<'a> {
    market: &'a Market<'a>,
    members: &'a [Member],
    /// For each of `members`.
    placed: Vec<Placed>,
    /// What a node charges when it is just full.
    tariff: Tariff,
    uptake: Uptake,
}

impl<'a> Turns<'a> {
    pub(super) fn new(
        market: &'a Market<'a>,
        members: &'a [Member],
        placed: Vec<Placed>,
        tariff: Tariff,
    ) -> Self {
        let weighted = members.iter().zip(&placed);
        let uptake = Uptake::of(
            market,
            weighted.map(|(member, placed)| (member.object, member.weight, placed)),
        );
        Self { market, members, placed, tariff, uptake }
    }

    /// Gives every object so many turns. No price ends below its `floor`.
    pub(super) fn take(
        mut self,
        sweeps: usize,
        schedule: Schedule,
        floor: &[f64],
    ) -> (Tariff, Vec<Placed>) {
        let (first, last) = schedule.stiffness;
        // Per node, its haste and its excess after the sweep before.
        let mut trend = vec![(1.0_f64, 0.0_f64); floor.len()];
        for sweep in 0..sweeps {
            let stiffness = first * (last / first).powf(sweep as f64 / (sweeps - 1).max(1) as f64);
            self.sweep(stiffness, schedule.has_foresight);
            for (node, (haste, before)) in trend.iter_mut().enumerate() {
                let excess = self.uptake.excess(self.market, node);
                let is_far_off = excess * before.signum() > FAR_OFF && before.abs() > FAR_OFF;
                *haste = if is_far_off { (*haste * 2.0).min(MOST_HASTE) } else { 1.0 };
                *before = excess;
                let price = &mut self.tariff.prices[node];
                *price =
                    (*price * (*haste * schedule.kept * stiffness * excess).exp()).max(floor[node]);
            }
        }
        (self.tariff, self.placed)
    }

    fn sweep(&mut self, stiffness: f64, has_foresight: bool) {
        let (market, count) = (self.market, self.members.len());
        let groups = if count >= GROUPS * LEAST_GROUP { GROUPS } else { count };
        let mut desk = Desk::new(market);
        for group in 0..groups {
            let mut tariff = self.tariff.clone();
            for (node, price) in tariff.prices.iter_mut().enumerate() {
                *price *= (stiffness * self.uptake.excess(market, node)).exp();
            }
            let member = |at: usize| group + at * groups;
            let turn = |desk: &mut Desk<'_>, at: usize| {
                let last = &self.placed[member(at)];
                desk.open(self.members[member(at)].object);
                desk.set_rents(&tariff, &market.room);
                if has_foresight {
                    foresee(market, desk, last, stiffness);
                }
                desk.solve(&tariff, Some(last))
            };
            let placed = match (count - group).div_ceil(groups) {
                1 => vec![turn(&mut desk, 0)],
                size => market.each(size, turn),
            };
            for (at, placed) in placed.into_iter().enumerate() {
                let Member { object, weight } = self.members[member(at)];
                self.uptake.add(market, object, -weight, &self.placed[member(at)]);
                self.uptake.add(market, object, weight, &placed);
                self.placed[member(at)] = placed;
            }
        }
    }
}

/// Sets each rent by the mean of its node's prices with and without that copy. The prices so far
/// count the `last` copies as there, and no others.
fn foresee(market: &Market<'_>, desk: &mut Desk<'_>, last: &Placed, stiffness: f64) {
    last.copies.scatter(&mut desk.held);
    for (node, &room) in market.room.iter().enumerate() {
        let per_byte = stiffness / 2.0 / room.max(1) as f64;
        for version in 0..desk.problem.versions() {
            let (slot, rise) =
                (desk.problem.slot(node, version), 1.0 + per_byte * desk.bytes(version));
            desk.problem.rent[slot] *=
                if desk.held[node].contains(version) { rise.recip() } else { rise };
        }
    }
}
