//! Makes placements that were chosen one by one fit their nodes: drops the least valuable copies
//! from nodes that are over, and fills the gaps with the most valuable that fit.
//!
//! A copy is worth less the more others there are. While copies are only dropped, or only added, an
//! old valuation is therefore optimistic, and needs renewing only when it comes first in the queue.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::desk::{Desk, Placed};
use super::market::Market;

/// A sweep offers the copies worth this share of their rent, which keeps the queue short.
const SWEEPS: [f64; 3] = [0.8, 0.4, 0.0];

/// A gap below this share of a node's room is not worth another sweep.
const NEGLIGIBLE_GAP: f64 = 2e-3;

/// Some objects' copies, and the room that they share.
pub(super) struct Packing<'a> {
    market: &'a Market<'a>,
    prices: &'a [f64],
    pub(super) objects: Vec<usize>,
    /// For each of `objects`.
    pub(super) placed: Vec<Placed>,
    pub(super) room: Vec<u64>,
    pub(super) used: Vec<u64>,
    /// For each of `objects`, how often its copies have changed.
    changes: Vec<u32>,
}

/// One copy to add or drop.
#[derive(Clone, Copy)]
struct Move {
    /// Per byte, what the move takes off the cost and charges. Negative for most drops.
    merit: f64,
    member: u32,
    node: u32,
    version: u32,
    /// The object's [`Packing::changes`] when the move was valued.
    valued_at: u32,
}

impl<'a> Packing<'a> {
    /// Packs `objects` into `room`, starting from `placed`.
    pub(super) fn new(
        market: &'a Market<'a>,
        prices: &'a [f64],
        objects: Vec<usize>,
        placed: Vec<Placed>,
        room: Vec<u64>,
    ) -> Self {
        let mut used = vec![0; room.len()];
        for (&object, placed) in objects.iter().zip(&placed) {
            market.count(object, &placed.copies, &mut used);
        }
        let changes = vec![0; objects.len()];
        let mut packing = Self { market, prices, objects, placed, room, used, changes };
        packing.shed();
        packing.fill();
        packing
    }

    /// Cost and charges.
    pub(super) fn total(&self) -> f64 {
        self.placed.iter().map(|placed| placed.cost + placed.charges).sum()
    }

    fn is_over(&self, node: usize) -> bool {
        self.used[node] > self.room[node]
    }

    fn gap(&self, node: usize) -> u64 {
        self.room[node].saturating_sub(self.used[node])
    }

    fn shed(&mut self) {
        if !(0..self.room.len()).any(|node| self.is_over(node)) {
            return;
        }
        let drops = self.market.each(self.objects.len(), |desk, member| {
            let copies = &self.placed[member].copies;
            let mut excess = copies.iter().filter(|&(node, _)| self.is_over(node)).peekable();
            if excess.peek().is_some() {
                self.open(desk, member);
            }
            excess.filter_map(|(node, version)| self.value(desk, member, node, version)).collect()
        });
        self.make(drops, |packing, node, _| packing.is_over(node));
    }

    fn fill(&mut self) {
        for (sweep, share) in SWEEPS.into_iter().enumerate() {
            let least_merit = |node: usize| {
                let gap = self.gap(node) as f64 / self.room[node].max(1) as f64;
                let is_open = gap > if sweep == 0 { 0.0 } else { NEGLIGIBLE_GAP };
                is_open.then(|| (node, share * (1.0 - gap) * self.prices[node]))
            };
            let open: Vec<_> = (0..self.room.len()).filter_map(least_merit).collect();
            if open.is_empty() {
                return;
            }
            let offers = self
                .market
                .each(self.objects.len(), |desk, member| self.offers(desk, member, &open));
            self.make(offers, |packing, node, bytes| bytes <= packing.gap(node));
        }
    }

    /// The copies of one object that fit at the `open` nodes, each given with the merit it asks for.
    fn offers(&self, desk: &mut Desk<'_>, member: usize, open: &[(usize, f64)]) -> Vec<Move> {
        self.open(desk, member);
        let at_stake = desk.problem.paid_below(&desk.reach);
        let mut offers = Vec::new();
        for &(node, least_merit) in open {
            for version in 0..desk.problem.versions() {
                let least = least_merit * self.market.bytes(self.objects[member], version) as f64;
                if !desk.held[node].contains(version)
                    && desk.allows(node, version, self.gap(node))
                    && at_stake[node] > least + desk.charge(node, version, self.prices)
                {
                    let offer = self.value(desk, member, node, version);
                    offers.extend(offer.filter(|offer| offer.merit > least_merit));
                }
            }
        }
        offers
    }

    fn open(&self, desk: &mut Desk<'_>, member: usize) {
        desk.open(self.objects[member]);
        desk.hold(&self.placed[member].copies);
    }

    /// The move that drops the copy if it is held, or else adds it if that gains anything.
    fn value(&self, desk: &Desk<'_>, member: usize, node: usize, version: usize) -> Option<Move> {
        let worth = desk.worth(node, version);
        let gain = worth - desk.charge(node, version, self.prices);
        let bytes = self.market.bytes(self.objects[member], version).max(1) as f64;
        let merit = match desk.held[node].contains(version) {
            true => -gain / bytes,
            false if worth > 0.0 && gain > 0.0 => gain / bytes,
            false => return None,
        };
        let valued_at = self.changes[member];
        Some(Move {
            merit,
            member: member as u32,
            node: node as u32,
            version: version as u32,
            valued_at,
        })
    }

    /// Makes the best moves first, each if it still `is_due` for its node and bytes.
    fn make(&mut self, moves: Vec<Vec<Move>>, is_due: impl Fn(&Self, usize, u64) -> bool) {
        let mut queue: BinaryHeap<Move> = moves.into_iter().flatten().collect();
        let mut desk = Desk::new(self.market);
        let mut on_desk = None;
        while let Some(next) = queue.pop() {
            let (member, node, version) =
                (next.member as usize, next.node as usize, next.version as usize);
            let bytes = self.market.bytes(self.objects[member], version);
            if !is_due(self, node, bytes) {
                continue;
            }
            if on_desk.replace(member) != Some(member) {
                self.open(&mut desk, member);
            }
            if next.valued_at != self.changes[member] {
                let Some(renewed) = self.value(&desk, member, node, version) else { continue };
                if queue.peek().is_some_and(|rival| *rival > renewed) {
                    queue.push(renewed);
                    continue;
                }
            }
            let (placed, charge) =
                (&mut self.placed[member], desk.charge(node, version, self.prices));
            if desk.held[node].contains(version) {
                desk.held[node] = desk.held[node].without(version);
                placed.charges -= charge;
                self.used[node] -= bytes;
            } else {
                placed.charges += charge;
                self.used[node] += bytes;
            }
            placed.copies.toggle(node, version);
            placed.cost = desk.hold(&placed.copies);
            self.changes[member] += 1;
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
