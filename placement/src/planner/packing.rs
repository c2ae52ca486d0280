//! Makes placements that were chosen one by one fit their nodes: drops the least valuable copies
//! from nodes that are over, and fills the gaps with the most valuable that fit.
//!
//! A copy's worth depends only on the copies above and below it, and falls as they grow in number.
//! So a move is valued again only when it comes first in the queue after one of those has changed.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::desk::{Desk, Placed};
use super::market::Market;
use super::quote::Tariff;
use crate::model::{MAX_VERSIONS, VersionSet};

/// A sweep considers adding only copies worth at least this share of their rent, and dropping only
/// those worth at most their rent over it. That keeps the queues short, and the first sweep is
/// usually the only one.
const SWEEPS: [f64; 3] = [0.6, 0.3, 0.0];

/// Unused room is not worth another sweep if its rent is below this share of the cost.
const NEGLIGIBLE: f64 = 2e-3;

/// The same where objects are many, and a sweep takes long.
const NEGLIGIBLE_AMONG_MANY: f64 = 1e-2;
const MANY: usize = 2_000;

/// Valuing a node's possible copies one by one takes about copies x versions x height steps. Past
/// this many, it is faster to sift them first with one pass over the tree.
const FEW_TO_VALUE: usize = 100;

/// Some objects' copies, and the room that they share.
#[derive(Clone)]
pub(super) struct Packing<'a> {
    market: &'a Market<'a>,
    pub(super) tariff: &'a Tariff,
    pub(super) objects: Vec<usize>,
    /// For each of `objects`.
    pub(super) placed: Vec<Placed>,
    pub(super) room: Vec<u64>,
    pub(super) used: Vec<u64>,
    /// For each of `objects`, the nodes where its copies have changed, in order.
    changes: Vec<Vec<u32>>,
}

/// One copy to add or drop.
#[derive(Clone, Copy)]
struct Move {
    /// Per byte, what the move takes off the cost and charges. Negative for most drops.
    merit: f64,
    /// What the move adds to the cost, and to the charges.
    cost: f64,
    charges: f64,
    member: u32,
    node: u32,
    version: u32,
    /// How many [`Packing::changes`] the object had when the move was valued.
    valued_at: u32,
}

impl<'a> Packing<'a> {
    /// Packs `objects` into `room`, starting from `placed`.
    pub(super) fn new(
        market: &'a Market<'a>,
        tariff: &'a Tariff,
        objects: Vec<usize>,
        placed: Vec<Placed>,
        room: Vec<u64>,
    ) -> Self {
        let mut used = vec![0; room.len()];
        for (&object, placed) in objects.iter().zip(&placed) {
            market.count(object, &placed.copies, &mut used);
        }
        let changes = vec![Vec::new(); objects.len()];
        let mut packing = Self { market, tariff, objects, placed, room, used, changes };
        let negligible =
            if packing.objects.len() < MANY { NEGLIGIBLE } else { NEGLIGIBLE_AMONG_MANY };
        for (sweep, share) in SWEEPS.into_iter().enumerate() {
            if sweep == 0
                || packing.is_any_over()
                || packing.idle_rent() >= negligible * packing.cost()
            {
                packing.sweep(share);
            }
        }
        packing
    }

    /// Some `members` as they are, with the room that the others leave them.
    pub(super) fn part(&self, members: Vec<usize>) -> Self {
        let mut used = vec![0; self.room.len()];
        for &member in &members {
            self.market.count(self.objects[member], &self.placed[member].copies, &mut used);
        }
        Self {
            placed: members.iter().map(|&member| self.placed[member].clone()).collect(),
            room: used.iter().enumerate().map(|(node, used)| self.gap(node) + used).collect(),
            objects: members.iter().map(|&member| self.objects[member]).collect(),
            changes: Vec::new(),
            used,
            ..*self
        }
    }

    /// Puts `new` in place of `old`, a [`Self::part`] of a packing that has every object in order.
    pub(super) fn replace(&mut self, old: &Self, new: Self) {
        for (node, used) in self.used.iter_mut().enumerate() {
            *used = *used - old.used[node] + new.used[node];
        }
        for (object, placed) in new.objects.into_iter().zip(new.placed) {
            self.placed[object] = placed;
        }
    }

    pub(super) fn cost(&self) -> f64 {
        self.placed.iter().map(|placed| placed.cost).sum()
    }

    /// Cost and charges.
    pub(super) fn total(&self) -> f64 {
        self.placed.iter().map(|placed| placed.cost + placed.charges).sum()
    }

    fn is_over(&self, node: usize) -> bool {
        self.used[node] > self.room[node]
    }

    fn is_any_over(&self) -> bool {
        (0..self.room.len()).any(|node| self.is_over(node))
    }

    fn idle_rent(&self) -> f64 {
        self.tariff
            .prices
            .iter()
            .enumerate()
            .map(|(node, price)| price * self.gap(node) as f64)
            .sum()
    }

    fn gap(&self, node: usize) -> u64 {
        self.room[node].saturating_sub(self.used[node])
    }

    /// Drops copies from the nodes that are over, then adds copies to those that had a gap.
    fn sweep(&mut self, share: f64) {
        let least_merit = |node: usize| {
            let gap = self.gap(node) as f64 / self.room[node].max(1) as f64;
            (gap > 0.0).then(|| (node, share * (1.0 - gap) * self.tariff.prices[node]))
        };
        let open: Vec<_> = (0..self.room.len()).filter_map(least_merit).collect();
        let moves = self.market.each(self.objects.len(), |desk, member| {
            self.open(desk, member);
            (self.drops(desk, member, share), self.offers(desk, member, &open))
        });
        let (drops, offers) = moves.into_iter().unzip();
        self.make(drops, |packing, node, _| packing.is_over(node));
        self.make(offers, |packing, node, bytes| bytes <= packing.gap(node));
    }

    fn open(&self, desk: &mut Desk<'_>, member: usize) {
        desk.open(self.objects[member]);
        desk.hold(&self.placed[member].copies);
    }

    fn drops(&self, desk: &Desk<'_>, member: usize, share: f64) -> Vec<Move> {
        let excess = self.placed[member].copies.iter().filter(|&(node, _)| self.is_over(node));
        let drops = excess.filter_map(|(node, version)| self.value(desk, member, node, version));
        drops
            .filter(|drop| {
                share == 0.0 || -drop.merit * share <= self.tariff.prices[drop.node as usize]
            })
            .collect()
    }

    /// The copies of one object worth adding. `open` has each node with room, and the least merit
    /// that a copy needs there.
    fn offers(&self, desk: &mut Desk<'_>, member: usize, open: &[(usize, f64)]) -> Vec<Move> {
        let at_stake = desk.problem.paid_below(&desk.reach);
        let (mut offers, mut is_surveyed) = (Vec::new(), false);
        let mut floors = [0.0; MAX_VERSIONS];
        for &(node, least_merit) in open {
            let floor = |version: usize| least_merit * desk.bytes(version);
            let could_pay = |&version: &usize| {
                at_stake[node] > floor(version) && desk.allows(node, version, self.gap(node))
            };
            let versions = VersionSet::first(desk.problem.versions());
            let mut likely: VersionSet =
                (versions - desk.held[node]).iter().filter(could_pay).collect();
            if likely.len() * desk.problem.columns() * desk.problem.tree.height > FEW_TO_VALUE {
                floors.fill(f64::INFINITY);
                likely.iter().for_each(|version| floors[version] = floor(version));
                if !std::mem::replace(&mut is_surveyed, true) {
                    desk.savings.load(&desk.problem, &desk.held);
                }
                likely =
                    desk.savings.above(&desk.problem, &desk.reach, node, &floors[..versions.len()]);
            }
            let valued =
                likely.iter().filter_map(|version| self.value(desk, member, node, version));
            offers.extend(valued.filter(|offer| offer.merit > least_merit));
        }
        offers
    }

    /// The move that drops the copy if it is held, or else adds it if that gains anything.
    fn value(&self, desk: &Desk<'_>, member: usize, node: usize, version: usize) -> Option<Move> {
        let (worth, charge) = (desk.worth(node, version), desk.charge(node, version, self.tariff));
        let (cost, charges) = match desk.held[node].contains(version) {
            true => (worth, -charge),
            false if worth > charge.max(0.0) => (-worth, charge),
            false => return None,
        };
        Some(Move {
            merit: -(cost + charges) / desk.bytes(version).max(1.0),
            cost,
            charges,
            member: member as u32,
            node: node as u32,
            version: version as u32,
            valued_at: self.changes[member].len() as u32,
        })
    }

    fn is_stale(&self, one: &Move) -> bool {
        let since = &self.changes[one.member as usize][one.valued_at as usize..];
        since.iter().any(|&node| self.market.tree.are_in_line(node as usize, one.node as usize))
    }

    /// Makes the moves, best first. One is skipped unless `is_due` still holds for its node and
    /// size.
    fn make(&mut self, moves: Vec<Vec<Move>>, is_due: impl Fn(&Self, usize, u64) -> bool) {
        let mut queue: BinaryHeap<Move> = moves.into_iter().flatten().collect();
        let mut desk = Desk::new(self.market);
        while let Some(next) = queue.pop() {
            let (member, node, version) =
                (next.member as usize, next.node as usize, next.version as usize);
            let bytes = self.market.bytes(self.objects[member], version);
            if !is_due(self, node, bytes) {
                continue;
            }
            if self.is_stale(&next) {
                self.open(&mut desk, member);
                queue.extend(self.value(&desk, member, node, version));
                continue;
            }
            let placed = &mut self.placed[member];
            match placed.copies.contains(node, version) {
                true => self.used[node] -= bytes,
                false => self.used[node] += bytes,
            }
            placed.copies.toggle(node, version);
            placed.cost += next.cost;
            placed.charges += next.charges;
            self.changes[member].push(next.node);
        }
    }
}

impl Ord for Move {
    fn cmp(&self, other: &Self) -> Ordering {
        let place = |one: &Self| (one.member, one.node, one.version);
        self.merit.total_cmp(&other.merit).then_with(|| place(other).cmp(&place(self)))
    }
}

impl PartialOrd for Move {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Move {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Move {}
