//! Every object's best placement at one set of prices, whether or not they all fit.

use super::desk::Placed;
use super::market::Market;

/// The prices from which each copy's rent and charge follow.
#[derive(Clone)]
pub(super) struct Tariff {
    /// Per node, in ms per byte.
    pub(super) prices: Vec<f64>,
    /// The prices by which moves are charged; `None` if they are free. They stay as they are while
    /// `prices` change, so that each move's charge is a fixed cost.
    pub(super) charged_at: Option<Vec<f64>>,
}

/// The placements at one tariff, with their totals.
pub(super) struct Quote {
    pub(super) tariff: Tariff,
    /// Per object.
    pub(super) placed: Vec<Placed>,
    pub(super) uptake: Uptake,
    /// A lower bound on the cost plus charges of any placement that fits the nodes.
    pub(super) lower_bound: f64,
}

impl Quote {
    /// Solves every object. `last` says how one was placed earlier in this round.
    pub(super) fn of<'a>(
        market: &Market<'_>,
        tariff: Tariff,
        last: impl Fn(usize) -> Option<&'a Placed> + Sync,
    ) -> Self {
        let solved = market.each(market.objects.len(), |desk, object| {
            desk.open(object);
            desk.set_rents(&tariff, &market.room);
            desk.prove(&tariff, last(object))
        });
        let (totals, placed): (Vec<f64>, _) = solved.into_iter().unzip();
        let room = tariff.prices.iter().zip(&market.room).map(|(price, &room)| price * room as f64);
        let lower_bound = totals.iter().sum::<f64>() - room.sum::<f64>();
        Self { lower_bound, ..Self::unproven(market, tariff, placed) }
    }

    /// Sums up placements that may not be the objects' best, and so give no lower bound.
    pub(super) fn unproven(market: &Market<'_>, tariff: Tariff, placed: Vec<Placed>) -> Self {
        let uptake =
            Uptake::of(market, placed.iter().enumerate().map(|(at, placed)| (at, 1.0, placed)));
        Self { tariff, placed, uptake, lower_bound: f64::NEG_INFINITY }
    }
}

/// The cost and charges of some placements, and the bytes that they take at each node.
pub(super) struct Uptake {
    pub(super) cost: f64,
    charges: f64,
    /// Per node.
    pub(super) bytes: Vec<f64>,
}

impl Uptake {
    /// Each item is an object, how many objects it stands for, and its placement.
    pub(super) fn of<'a>(
        market: &Market<'_>,
        objects: impl Iterator<Item = (usize, f64, &'a Placed)>,
    ) -> Self {
        let mut uptake = Self { cost: 0.0, charges: 0.0, bytes: vec![0.0; market.nodes.len()] };
        for (object, weight, placed) in objects {
            uptake.add(market, object, weight, placed);
        }
        uptake
    }

    /// Counts one more placement; a negative `weight` takes it away.
    pub(super) fn add(&mut self, market: &Market<'_>, object: usize, weight: f64, placed: &Placed) {
        self.cost += weight * placed.cost;
        self.charges += weight * placed.charges;
        for (node, version) in placed.copies.iter() {
            self.bytes[node] += weight * market.bytes(object, version) as f64;
        }
    }

    /// By what share the node is over its room, from -1 to 1.
    pub(super) fn excess(&self, market: &Market<'_>, node: usize) -> f64 {
        let room = market.room[node] as f64;
        ((self.bytes[node] - room) / room.max(1.0)).clamp(-1.0, 1.0)
    }

    /// The lower bound, if these were the best placements of all the objects.
    pub(super) fn bound(&self, market: &Market<'_>, tariff: &Tariff) -> f64 {
        let rent =
            |(node, price): (usize, &f64)| price * (self.bytes[node] - market.room[node] as f64);
        self.cost + self.charges + tariff.prices.iter().enumerate().map(rent).sum::<f64>()
    }

    /// Whether the prices are good enough: packing these copies into the nodes would lose at most a
    /// `tolerated` share of the cost. A node loses about half its squared excess times the rent of
    /// its room. That is too hopeful where a price is far too low, so no node may be a fifth over
    /// either.
    pub(super) fn is_balanced(&self, market: &Market<'_>, tariff: &Tariff, tolerated: f64) -> bool {
        let nodes = 0..self.bytes.len();
        let loss = |node: usize| {
            tariff.prices[node] * market.room[node] as f64 * self.excess(market, node).powi(2) / 2.0
        };
        nodes.clone().all(|node| self.excess(market, node) < 0.2)
            && nodes.map(loss).sum::<f64>() <= tolerated * self.cost
    }
}
