//! One thread's working state for placing an object, reused so that a round allocates little.

use super::Solver;
use super::copies::Copies;
use super::market::Market;
use super::quote::Tariff;
use super::solvers::{Purpose, Solved, Solvers};
use crate::ascent::Savings;
use crate::model::{Priced, VersionSet, refill};

/// One object's copies, without its QoS replicas.
#[derive(Clone, Debug)]
pub(super) struct Placed {
    pub(super) copies: Copies,
    /// The ms that the object's requests take in all.
    pub(super) cost: f64,
    /// The sum of [`Desk::charge`] over the copies.
    pub(super) charges: f64,
    pub(super) solver: Solver,
}

/// [`Self::open`] an object, then either set rents and [`Self::solve`] it, or [`Self::hold`] some
/// copies and ask what each is [`Self::worth`].
pub(super) struct Desk<'a> {
    market: &'a Market<'a>,
    object: usize,
    pub(super) problem: Priced<'a>,
    pub(super) held: Vec<VersionSet>,
    /// What each node pays under `held`, by [`Priced::cell`].
    pub(super) reach: Vec<f64>,
    /// Per version, the bytes that a copy takes, and the same as a float for the inner loops.
    bytes: Vec<(u64, f64)>,
    /// Per node, the versions that the last plan had there.
    before: Vec<VersionSet>,
    /// Per node, the versions that the solver may not place: QoS replicas that are there already,
    /// those that cannot be obtained, and all if the node is down.
    closed: Vec<VersionSet>,
    /// A new copy's rent is multiplied by this, and that of one which stays is divided by it.
    surcharge: f64,
    solvers: Solvers,
    pub(super) savings: Savings,
}

impl<'a> Desk<'a> {
    pub(super) fn new(market: &'a Market<'a>) -> Self {
        let (held, reach, bytes, before, closed, savings) = Default::default();
        let problem = Priced::new(&market.tree);
        Self {
            market,
            object: 0,
            problem,
            held,
            reach,
            bytes,
            before,
            closed,
            surcharge: 1.0,
            solvers: Solvers::new(market.settings.strategy, market.objects.len()),
            savings,
        }
    }

    /// Loads `object`, with its QoS replicas counted as held.
    pub(super) fn open(&mut self, object: usize) {
        let market = self.market;
        self.open_bare(object, market.objects[object].wanted());
        if let Some(replicas) = market.replicas.get(&object) {
            replicas.copies.scatter(&mut self.closed);
            for (node, version) in replicas.copies.iter() {
                self.problem.give_copy(node, version);
            }
        }
        market.before[object].copies.scatter(&mut self.before);
        if market.has_past {
            self.surcharge = market.settings.margin(&market.objects[object]).sqrt();
        }
    }

    /// Loads `object` to cost the requests for `versions`. Its sideways routes count, but its QoS
    /// replicas are not yet held.
    pub(super) fn open_bare(&mut self, object: usize, versions: VersionSet) {
        let market = self.market;
        self.object = object;
        self.problem.load(&market.nodes, &market.objects[object], versions);
        for detour in market.replicas.get(&object).iter().flat_map(|replicas| &replicas.detours) {
            self.problem.give(detour.node, detour.version, detour.cost);
        }
        let bytes = (0..self.problem.versions()).map(|version| market.bytes(object, version));
        self.bytes.clear();
        self.bytes.extend(bytes.map(|bytes| (bytes, bytes as f64)));
        let lost = VersionSet::ALL - market.objects[object].obtainable();
        self.closed.clear();
        self.closed
            .extend(market.nodes.iter().map(|node| if node.down { VersionSet::ALL } else { lost }));
        refill(&mut self.before, market.nodes.len(), VersionSet::EMPTY);
        refill(&mut self.held, market.nodes.len(), VersionSet::EMPTY);
    }

    #[inline]
    pub(super) fn bytes(&self, version: usize) -> f64 {
        self.bytes[version].1
    }

    /// Whether the solver may place this copy on a node that has `room` bytes.
    #[inline]
    pub(super) fn allows(&self, node: usize, version: usize, room: u64) -> bool {
        !self.closed[node].contains(version) && self.bytes[version].0 <= room
    }

    /// What keeps plans from flapping: a new copy pays for its transfer and a surcharge on its
    /// rent, and one that stays gets a discount, so its charge is negative.
    #[inline]
    pub(super) fn charge(&self, node: usize, version: usize, tariff: &Tariff) -> f64 {
        let Some(prices) = &tariff.charged_at else { return 0.0 };
        let rent = prices[node] * self.bytes(version);
        if self.before[node].contains(version) {
            return rent / self.surcharge - rent;
        }
        let market = self.market;
        let transfer = market.objects[self.object].link_cost(&market.nodes[node], version);
        rent * self.surcharge - rent + market.settings.move_charge * transfer
    }

    pub(super) fn charges(&self, copies: &Copies, tariff: &Tariff) -> f64 {
        copies.iter().map(|(node, version)| self.charge(node, version, tariff)).sum()
    }

    pub(super) fn rents(&self, copies: &Copies, tariff: &Tariff) -> f64 {
        copies.iter().map(|(node, version)| tariff.prices[node] * self.bytes(version)).sum()
    }

    /// Sets what each possible copy pays, rent plus charge: infinity if it is not allowed or is
    /// larger than its node's `room`.
    pub(super) fn set_rents(&mut self, tariff: &Tariff, room: &[u64]) {
        let mut rents = std::mem::take(&mut self.problem.rent);
        for (node, row) in rents.chunks_exact_mut(self.bytes.len().max(1)).enumerate() {
            let (price, room) = (tariff.prices[node], room[node]);
            for (rent, &(bytes, size)) in row.iter_mut().zip(&self.bytes) {
                *rent = if bytes <= room { price * size } else { f64::INFINITY };
            }
            if tariff.charged_at.is_some() {
                for (version, rent) in row.iter_mut().enumerate() {
                    *rent = (*rent + self.charge(node, version, tariff)).max(0.0);
                }
            }
            for version in (self.closed[node] & VersionSet::first(row.len())).iter() {
                row[version] = f64::INFINITY;
            }
        }
        self.problem.rent = rents;
    }

    /// The copies of least cost plus rent, or nearly. `last` is how the object was placed earlier
    /// in this round.
    pub(super) fn solve(&mut self, tariff: &Tariff, last: Option<&Placed>) -> Placed {
        self.place(Purpose::Try, tariff, last).1
    }

    /// As [`Self::solve`] but with more care, and with a lower bound on cost plus rent.
    pub(super) fn prove(&mut self, tariff: &Tariff, last: Option<&Placed>) -> (f64, Placed) {
        let (solved, placed) = self.place(Purpose::Prove, tariff, last);
        (solved.bound(|| placed.cost + self.problem.rent_of(&self.held)), placed)
    }

    fn place(
        &mut self,
        purpose: Purpose,
        tariff: &Tariff,
        last: Option<&Placed>,
    ) -> (Solved, Placed) {
        let earlier = last.map_or(&self.market.before[self.object].copies, |last| &last.copies);
        let last = last.map(|last| last.solver);
        let solved =
            self.solvers.place(&self.problem, purpose, earlier.iter(), last, &mut self.held);
        let cost = self.problem.cost(&self.held, &mut self.reach);
        let copies = Copies::gather(&self.held);
        let placed =
            Placed { charges: self.charges(&copies, tariff), copies, cost, solver: solved.solver };
        (solved, placed)
    }

    /// The object's copies in the last plan, less those no longer allowed, which are then held.
    pub(super) fn as_before(&mut self, tariff: &Tariff, solver: Solver) -> Placed {
        let (before, room) = (self.market.before[self.object].copies.iter(), &self.market.room);
        let copies: Copies =
            before.filter(|&(node, version)| self.allows(node, version, room[node])).collect();
        let (cost, charges) = (self.hold(&copies), self.charges(&copies, tariff));
        Placed { copies, cost, charges, solver }
    }

    /// Adds `copies` to what is held, and returns the cost.
    pub(super) fn hold(&mut self, copies: &Copies) -> f64 {
        copies.scatter(&mut self.held);
        self.problem.cost(&self.held, &mut self.reach)
    }

    /// The cost without the copy less the cost with it, whether or not it is held.
    pub(super) fn worth(&self, node: usize, version: usize) -> f64 {
        self.problem.worth(&self.held, &self.reach, node, version)
    }
}
