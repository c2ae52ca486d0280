//! Finds the prices at which the objects, each placed for itself, just fill the nodes.
//!
//! Whatever the prices, the objects' least cost and rent, less the rent of all the room, is a lower
//! bound on any placement. The prices that fill the nodes make it highest.

use foldhash::HashMap;

use super::desk::Placed;
use super::market::Market;
use super::quote::{Quote, Tariff, Uptake};
use super::sample::{Member, Sample};
use super::turns::{Schedule, Turns};
use super::{Effort, Solver};

/// Prices stay above this share of the first guess: a step multiplies, and could not leave zero.
const FLOOR: f64 = 1e-8;

/// The first step changes a price by this times its node's excess: boldly from a guess, cautiously
/// from prices that were about right.
const BOLD: f64 = 0.5;
const CAUTIOUS: f64 = 0.15;

/// The share of the cost that may be lost to prices that do not quite fill the nodes.
const TOLERATED_LOSS: f64 = 2e-3;

/// In a taller tree, objects that are all placed at once do not fill the nodes evenly.
const TALLEST_WITHOUT_TURNS: usize = 6;

/// To fit the nodes, each object takes its share of this many turns: at least two, and no more than
/// the effort allows.
const TURNS_TO_SHARE: usize = 2_000;

/// Adjusts the prices on a sample of the objects, and checks them against all.
pub(super) struct Search<'a> {
    market: &'a Market<'a>,
    sample: &'a Sample,
    effort: Effort,
    /// Per node, a price of about the right size.
    guess: Vec<f64>,
    /// Per node, the bytes that all objects take beyond what the sample suggests.
    offset: Vec<f64>,
    /// How each object of the sample was last placed.
    recent: HashMap<usize, Placed>,
}

impl<'a> Search<'a> {
    pub(super) fn new(market: &'a Market<'a>, sample: &'a Sample, effort: Effort) -> Self {
        let uncached = market.each(sample.members.len(), |desk, at| {
            desk.open(sample.members[at].object);
            sample.members[at].weight * desk.hold(&Default::default())
        });
        let rent_per_node = 0.2 * uncached.iter().sum::<f64>() / market.nodes.len() as f64;
        let guess = |&room: &u64| if room == 0 { 0.0 } else { rent_per_node / room as f64 };
        Self {
            market,
            sample,
            effort,
            guess: market.room.iter().map(guess).collect(),
            offset: vec![0.0; market.nodes.len()],
            recent: HashMap::default(),
        }
    }

    /// Finds the prices, without charges for moves. It starts from the `last` round's, if there are
    /// any.
    pub(super) fn settle(&mut self, last: &[Option<f64>]) -> Quote {
        let start = |(last, &guess): (&Option<f64>, &f64)| last.unwrap_or(guess).max(guess * FLOOR);
        let mut tariff =
            Tariff { prices: last.iter().zip(&self.guess).map(start).collect(), charged_at: None };
        let is_cold = last.iter().all(Option::is_none);
        if self.takes_turns() {
            tariff =
                self.take_turns(tariff, if is_cold { Schedule::BOLD } else { Schedule::CAUTIOUS });
        } else if is_cold || self.sample.is_whole {
            tariff = self.climb(tariff, if is_cold { BOLD } else { CAUTIOUS });
        }
        let quote = Quote::of(self.market, tariff, |object| self.recent.get(&object));
        if self.sample.is_whole || self.takes_turns() { quote } else { self.refine(quote) }
    }

    /// Whether the objects are placed one after another. Besides deep trees, that suits a few
    /// objects with many versions, for which it does the work of many slow trials.
    pub(super) fn takes_turns(&self) -> bool {
        self.is_deep() || (self.market.is_hard && self.sample.is_whole)
    }

    fn is_deep(&self) -> bool {
        self.market.tree.height > TALLEST_WITHOUT_TURNS
    }

    /// Has all objects take turns until they all but fit. They start from the last plan's copies,
    /// or else from where the search for the `free` quote left them.
    pub(super) fn fit_in_turns(&self, tariff: Tariff, free: &Quote) -> (Tariff, Vec<Placed>) {
        let market = self.market;
        let placed = market.each(market.objects.len(), |desk, object| {
            desk.open(object);
            let placed = self.recent.get(&object).unwrap_or(&free.placed[object]);
            match market.has_past {
                true => desk.as_before(&tariff, placed.solver),
                false => {
                    Placed { charges: desk.charges(&placed.copies, &tariff), ..placed.clone() }
                }
            }
        });
        let all: Vec<_> = (0..placed.len()).map(|object| Member { object, weight: 1.0 }).collect();
        let sweeps = (TURNS_TO_SHARE / all.len().max(1)).clamp(2, self.effort.turns);
        Turns::new(market, &all, placed, tariff).take(sweeps, Schedule::FITTING, &self.floors())
    }

    /// Has the sample take turns, and returns the prices that it settles on.
    fn take_turns(&mut self, tariff: Tariff, schedule: Schedule) -> Tariff {
        let (market, members) = (self.market, &self.sample.members);
        let placed = market.each(members.len(), |desk, at| {
            desk.open(members[at].object);
            if market.has_past {
                return desk.as_before(&tariff, Solver::Exact);
            }
            desk.set_rents(&tariff, &market.room);
            desk.solve(&tariff, None)
        });
        let turns = Turns::new(market, members, placed, tariff);
        // Prices settle sooner where a change has few levels to cross.
        let sweeps = self.effort.turns / if self.is_deep() { 1 } else { 2 };
        let (tariff, placed) = turns.take(sweeps, schedule, &self.floors());
        self.remember(placed);
        tariff
    }

    fn floors(&self) -> Vec<f64> {
        self.guess.iter().map(|guess| guess * FLOOR).collect()
    }

    /// `placed` is for each member of the sample.
    fn remember(&mut self, placed: impl IntoIterator<Item = Placed>) {
        self.recent.extend(self.sample.members.iter().map(|member| member.object).zip(placed));
    }

    /// Adjusts the prices until they fill the nodes, the lower bound stops rising, or the passes
    /// run out.
    pub(super) fn refine(&mut self, mut best: Quote) -> Quote {
        for _ in 1..self.effort.passes {
            if best.uptake.is_balanced(self.market, &best.tariff, TOLERATED_LOSS) {
                break;
            }
            self.remember(
                self.sample.members.iter().map(|member| best.placed[member.object].clone()),
            );
            self.calibrate(&best);
            let tariff = self.climb(best.tariff.clone(), CAUTIOUS);
            let last = |object| self.recent.get(&object).or(best.placed.get(object));
            let next = Quote::of(self.market, tariff, last);
            let gain = next.lower_bound - best.lower_bound;
            if gain > 0.0 {
                best = next;
            }
            if self.sample.is_whole || gain <= TOLERATED_LOSS * best.uptake.cost {
                break;
            }
        }
        best
    }

    fn uptake(&mut self, tariff: &Tariff) -> Uptake {
        let (market, members) = (self.market, &self.sample.members);
        let placed: Vec<Placed> = market.each(members.len(), |desk, at| {
            desk.open(members[at].object);
            desk.set_rents(tariff, &market.room);
            desk.solve(tariff, self.recent.get(&members[at].object))
        });
        let weighted = members
            .iter()
            .zip(&placed)
            .map(|(member, placed)| (member.object, member.weight, placed));
        let mut uptake = Uptake::of(market, weighted);
        self.remember(placed);
        for (bytes, offset) in uptake.bytes.iter_mut().zip(&self.offset) {
            *bytes += offset;
        }
        uptake
    }

    /// Corrects `offset`, so that at these prices the sample predicts the bytes that `all` objects
    /// take.
    fn calibrate(&mut self, all: &Quote) {
        if !self.sample.is_whole {
            let sampled = self.uptake(&all.tariff);
            for (node, offset) in self.offset.iter_mut().enumerate() {
                *offset += all.uptake.bytes[node] - sampled.bytes[node];
            }
        }
    }

    /// Raises the price of each node that is over and lowers the others, by a gain that grows
    /// while a node keeps its direction and shrinks when it turns. Returns the best prices seen.
    fn climb(&mut self, mut tariff: Tariff, first_gain: f64) -> Tariff {
        let (market, nodes) = (self.market, tariff.prices.len());
        let (mut best, mut highest) = (tariff.clone(), f64::NEG_INFINITY);
        let mut gains = vec![first_gain; nodes];
        // The excess, smoothed: alone it swings, as copies flock between a parent and its children.
        let mut drift = vec![0.0; nodes];
        let mut idle_steps = 0;
        for _ in 0..self.effort.steps {
            let uptake = self.uptake(&tariff);
            if uptake.is_balanced(market, &tariff, TOLERATED_LOSS / 10.0) {
                return tariff;
            }
            let bound = uptake.bound(market, &tariff);
            // A price that is far too low takes many steps before it shows in the bound.
            let is_swamped = (0..nodes).any(|node| uptake.excess(market, node) >= 1.0);
            let helps = is_swamped || bound - highest > uptake.cost * TOLERATED_LOSS / 10.0;
            idle_steps = if helps { 0 } else { idle_steps + 1 };
            if bound > highest {
                (best, highest) = (tariff.clone(), bound);
            }
            if idle_steps > self.effort.patience {
                break;
            }
            for (node, price) in tariff.prices.iter_mut().enumerate() {
                let (excess, gain) = (uptake.excess(market, node), &mut gains[node]);
                *gain =
                    if excess * drift[node] < 0.0 { *gain * 0.75 } else { (*gain * 1.2).min(3.0) };
                drift[node] = 0.4 * drift[node] + 0.6 * excess;
                *price = (*price * (*gain * drift[node]).exp()).max(self.guess[node] * FLOOR);
            }
        }
        best
    }
}
