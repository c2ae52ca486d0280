//! Finds the prices at which the objects, each placed for itself, just fill the nodes.
//!
//! Whatever the prices, the objects' least cost and rent, less the rent of all the room, is a lower
//! bound on any placement. The prices that fill the nodes make it highest.

use super::desk::Placed;
use super::market::Market;
use super::sample::Sample;
use super::{Effort, Solver};

/// Prices stay above this share of the first guess: a step multiplies, and could not leave zero.
const FLOOR: f64 = 1e-8;

/// The share of the cost that may be lost to prices that do not quite fill the nodes.
const TOLERATED_LOSS: f64 = 1e-3;

/// Every object placed for itself at one set of prices, with no regard to capacity or moves.
pub(super) struct Quote {
    pub(super) prices: Vec<f64>,
    pub(super) placed: Vec<Placed>,
    pub(super) lower_bound: f64,
}

/// What the objects take at one set of prices.
struct Uptake {
    cost: f64,
    /// Per node.
    bytes: Vec<f64>,
}

/// `last` is the last round's prices, where there are any.
pub(super) fn settle(
    market: &Market<'_>,
    sample: &Sample,
    last: &[Option<f64>],
    effort: Effort,
) -> Quote {
    let mut search = Search::new(market, sample);
    let mut prices: Vec<f64> = (0..last.len())
        .map(|node| last[node].unwrap_or(search.guess[node]).max(search.guess[node] * FLOOR))
        .collect();
    if sample.is_whole || !market.has_past {
        prices = search.climb(prices, effort.steps);
    }
    let (mut best, mut uptake) = quote(market, prices);
    for _ in 1..effort.passes {
        if sample.is_whole || uptake.is_balanced(market, &best.prices, TOLERATED_LOSS) {
            break;
        }
        search.calibrate(&best.prices, &uptake);
        let (next, next_uptake) = quote(market, search.climb(best.prices.clone(), effort.steps));
        let gain = next.lower_bound - best.lower_bound;
        if gain > 0.0 {
            (best, uptake) = (next, next_uptake);
        }
        if gain <= TOLERATED_LOSS * uptake.cost {
            break;
        }
    }
    best
}

fn quote(market: &Market<'_>, prices: Vec<f64>) -> (Quote, Uptake) {
    let solved = market.each(market.objects.len(), |desk, object| {
        desk.open(object);
        desk.set_rents(&prices, &market.room);
        let placed = desk.solve(None);
        (desk.least_total(&placed), placed)
    });
    let (totals, placed): (Vec<f64>, Vec<Placed>) = solved.into_iter().unzip();
    let uptake =
        Uptake::of(market, placed.iter().enumerate().map(|(at, placed)| (at, 1.0, placed)));
    let room = prices.iter().zip(&market.room).map(|(price, &room)| price * room as f64);
    let lower_bound = totals.iter().sum::<f64>() - room.sum::<f64>();
    (Quote { prices, placed, lower_bound }, uptake)
}

impl Uptake {
    fn of<'a>(
        market: &Market<'_>,
        objects: impl Iterator<Item = (usize, f64, &'a Placed)>,
    ) -> Self {
        let mut uptake = Self { cost: 0.0, bytes: vec![0.0; market.nodes.len()] };
        for (object, weight, placed) in objects {
            uptake.cost += weight * placed.cost;
            for (node, version) in placed.copies.iter() {
                uptake.bytes[node] += weight * market.bytes(object, version) as f64;
            }
        }
        uptake
    }

    /// By what share the node is over its room, from -1 to 1.
    fn excess(&self, market: &Market<'_>, node: usize) -> f64 {
        let room = market.room[node] as f64;
        ((self.bytes[node] - room) / room.max(1.0)).min(1.0)
    }

    fn bound(&self, market: &Market<'_>, prices: &[f64]) -> f64 {
        let rent = |node: usize| prices[node] * (self.bytes[node] - market.room[node] as f64);
        self.cost + (0..prices.len()).map(rent).sum::<f64>()
    }

    /// Mending an excess loses about half its square times the node's rent. That says nothing of
    /// a node whose price is far too low, so none may be far over either.
    fn is_balanced(&self, market: &Market<'_>, prices: &[f64], tolerated: f64) -> bool {
        let loss = |node: usize| {
            prices[node] * market.room[node] as f64 * self.excess(market, node).powi(2) / 2.0
        };
        (0..prices.len()).all(|node| self.excess(market, node) < 0.2)
            && (0..prices.len()).map(loss).sum::<f64>() <= tolerated * self.cost
    }
}

/// Price steps on the sample.
struct Search<'a> {
    market: &'a Market<'a>,
    sample: &'a Sample,
    /// Per node, a price of about the right size.
    guess: Vec<f64>,
    /// Per node, the bytes that all objects take beyond what the sample suggests.
    offset: Vec<f64>,
    /// Per member, the solver that last placed it.
    solvers: Vec<Option<Solver>>,
}

impl<'a> Search<'a> {
    fn new(market: &'a Market<'a>, sample: &'a Sample) -> Self {
        let uncached = market.each(sample.members.len(), |desk, at| {
            desk.open(sample.members[at].object);
            sample.members[at].weight * desk.hold(&Default::default())
        });
        let rent_per_node = 0.2 * uncached.iter().sum::<f64>() / market.nodes.len() as f64;
        let guess = |&room: &u64| if room == 0 { 0.0 } else { rent_per_node / room as f64 };
        Self {
            market,
            sample,
            guess: market.room.iter().map(guess).collect(),
            offset: vec![0.0; market.nodes.len()],
            solvers: vec![None; sample.members.len()],
        }
    }

    fn uptake(&mut self, prices: &[f64]) -> Uptake {
        let (market, members) = (self.market, &self.sample.members);
        let placed = market.each(members.len(), |desk, at| {
            desk.open(members[at].object);
            desk.set_rents(prices, &market.room);
            desk.solve(self.solvers[at])
        });
        self.solvers = placed.iter().map(|placed| Some(placed.solver)).collect();
        let weighted = members
            .iter()
            .zip(&placed)
            .map(|(member, placed)| (member.object, member.weight, placed));
        let mut uptake = Uptake::of(market, weighted);
        for (bytes, offset) in uptake.bytes.iter_mut().zip(&self.offset) {
            *bytes += offset;
        }
        uptake
    }

    /// Makes the sample agree with what `all` objects take at `prices`.
    fn calibrate(&mut self, prices: &[f64], all: &Uptake) {
        let sampled = self.uptake(prices);
        for (node, offset) in self.offset.iter_mut().enumerate() {
            *offset += all.bytes[node] - sampled.bytes[node];
        }
    }

    /// Raises the price of each node that is over and lowers the others, by a gain that grows
    /// while a node keeps its direction and shrinks when it turns. Returns the best prices seen.
    fn climb(&mut self, mut prices: Vec<f64>, steps: usize) -> Vec<f64> {
        let market = self.market;
        let mut best = (f64::NEG_INFINITY, prices.clone());
        let mut gains = vec![0.5_f64; prices.len()];
        let mut drift = vec![0.0; prices.len()];
        for _ in 0..steps {
            let uptake = self.uptake(&prices);
            let bound = uptake.bound(market, &prices);
            if bound > best.0 {
                best = (bound, prices.clone());
            }
            if uptake.is_balanced(market, &prices, TOLERATED_LOSS / 10.0) {
                return prices;
            }
            for (node, price) in prices.iter_mut().enumerate() {
                let excess = uptake.excess(market, node).max(-1.0);
                let gain = &mut gains[node];
                *gain =
                    if excess * drift[node] < 0.0 { *gain * 0.75 } else { (*gain * 1.2).min(3.0) };
                drift[node] = 0.4 * drift[node] + 0.6 * excess;
                *price = (*price * (*gain * drift[node]).exp()).max(self.guess[node] * FLOOR);
            }
        }
        best.1
    }
}
