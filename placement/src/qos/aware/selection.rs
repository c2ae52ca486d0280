//! A set of replicas that is cheap to change, and the best set found so far.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::cover::Cover;

/// A cost this close to a lower bound, as a share of itself, counts as optimal.
const TOLERANCE: f64 = 1e-6;

#[derive(Clone)]
pub(super) struct Selection<'a> {
    cover: &'a Cover,
    pub(super) holds: Vec<bool>,
    /// Per node: its own replica, and its children that carry updates. Its link is used above zero.
    uses: Vec<u32>,
    /// Per client: how many replicas serve it.
    servers: Vec<u32>,
    /// Per client: its servers' indices xor-ed together, which names the server when there is one.
    server_xor: Vec<usize>,
    /// Per replica: the clients that it alone serves.
    dependants: Vec<u32>,
    pub(super) unserved: usize,
}

impl<'a> Selection<'a> {
    /// Replicas on those nodes with room that `chosen` picks.
    pub(super) fn of(cover: &'a Cover, chosen: impl Fn(usize) -> bool) -> Self {
        let mut selection = Self {
            cover,
            holds: vec![false; cover.nodes()],
            uses: vec![0; cover.nodes()],
            servers: vec![0; cover.clients()],
            server_xor: vec![0; cover.clients()],
            dependants: vec![0; cover.nodes()],
            unserved: cover.clients(),
        };
        for node in
            (1..cover.nodes()).filter(|&node| cover.storage[node].is_finite() && chosen(node))
        {
            selection.insert(node);
        }
        selection
    }

    /// Returns the rise in cost.
    pub(super) fn insert(&mut self, replica: usize) -> f64 {
        self.holds[replica] = true;
        for client in self.cover.served_by(replica) {
            match self.servers[client] {
                0 => {
                    self.unserved -= 1;
                    self.dependants[replica] += 1;
                }
                1 => self.dependants[self.server_xor[client]] -= 1,
                _ => {}
            }
            self.servers[client] += 1;
            self.server_xor[client] ^= replica;
        }
        let (mut node, mut rise) = (replica, self.cover.storage[replica]);
        while node != 0 {
            self.uses[node] += 1;
            if self.uses[node] > 1 {
                break;
            }
            rise += self.cover.link[node];
            node = self.cover.parent[node];
        }
        rise
    }

    /// Returns the fall in cost.
    pub(super) fn remove(&mut self, replica: usize) -> f64 {
        self.holds[replica] = false;
        for client in self.cover.served_by(replica) {
            self.servers[client] -= 1;
            self.server_xor[client] ^= replica;
            match self.servers[client] {
                0 => {
                    self.unserved += 1;
                    self.dependants[replica] -= 1;
                }
                1 => self.dependants[self.server_xor[client]] += 1,
                _ => {}
            }
        }
        let (mut node, mut fall) = (replica, self.cover.storage[replica]);
        while node != 0 {
            self.uses[node] -= 1;
            if self.uses[node] > 0 {
                break;
            }
            fall += self.cover.link[node];
            node = self.cover.parent[node];
        }
        fall
    }

    pub(super) fn cost(&self) -> f64 {
        let storage = self.replicas().map(|node| self.cover.storage[node]);
        let links = (1..self.cover.nodes())
            .filter(|&node| self.uses[node] > 0)
            .map(|node| self.cover.link[node]);
        storage.chain(links).sum()
    }

    pub(super) fn replicas(&self) -> impl Iterator<Item = usize> {
        (1..self.cover.nodes()).filter(|&node| self.holds[node])
    }

    /// The replicas that could go without leaving a client unserved.
    pub(super) fn spare(&self) -> impl Iterator<Item = usize> {
        self.replicas().filter(|&node| self.dependants[node] == 0)
    }

    pub(super) fn is_served(&self, client: usize) -> bool {
        self.servers[client] > 0
    }

    /// How many more clients a replica at `node` would serve.
    pub(super) fn gain(&self, node: usize) -> usize {
        self.cover.served_by(node).filter(|&client| !self.is_served(client)).count()
    }

    /// For each node, the cost of the links above it whose count of uses is `uses`, up to the first
    /// that differs. With 0, what a replica there adds; with 1, what removing it saves.
    pub(super) fn links_above(&self, uses: u32) -> Vec<f64> {
        let mut above = vec![0.0; self.cover.nodes()];
        for node in (1..self.cover.nodes()).filter(|&node| self.uses[node] == uses) {
            above[node] = self.cover.link[node] + above[self.cover.parent[node]];
        }
        above
    }

    /// Serves the remaining clients, by least cost per client served. Links are priced once, as they
    /// stand now, so that a candidate only ever gets worse and a heap can rank them.
    fn complete(&mut self) {
        if self.unserved == 0 {
            return;
        }
        let links = self.links_above(0);
        let rank = |selection: &Self, node: usize| {
            let gain = selection.gain(node);
            let per_client = (selection.cover.storage[node] + links[node]).abs() / gain as f64;
            (gain > 0).then_some((Reverse(per_client.to_bits()), gain, Reverse(node)))
        };
        let mut candidates: BinaryHeap<_> =
            (1..self.cover.nodes()).filter_map(|node| rank(self, node)).collect();
        while self.unserved > 0
            && let Some(ranked @ (_, _, Reverse(node))) = candidates.pop()
        {
            match rank(self, node) {
                Some(now) if now == ranked => _ = self.insert(node),
                now => candidates.extend(now),
            }
        }
    }

    /// Drops spare replicas, the dearest first.
    fn prune(&mut self) {
        let links = self.links_above(1);
        let saving = |node: usize| self.cover.storage[node] + links[node];
        let mut spare: Vec<usize> = self.spare().collect();
        spare.sort_by(|&a, &b| saving(b).total_cmp(&saving(a)));
        for node in spare {
            if self.dependants[node] == 0 {
                self.remove(node);
            }
        }
    }
}

/// The cheapest placement found so far that serves every client.
pub(super) struct Incumbent {
    pub(super) holds: Vec<bool>,
    pub(super) cost: f64,
}

impl Incumbent {
    pub(super) fn new(cover: &Cover) -> Self {
        let mut first = Selection::of(cover, |_| false);
        first.complete();
        first.prune();
        Self { cost: first.cost(), holds: first.holds }
    }

    /// Adds replicas until every client is served, drops the spare ones, and keeps the result if it
    /// is the cheapest yet.
    pub(super) fn offer(&mut self, mut selection: Selection) {
        selection.complete();
        selection.prune();
        let cost = selection.cost();
        if cost < self.cost {
            *self = Self { holds: selection.holds, cost };
        }
    }

    pub(super) fn is_optimal_by(&self, lower_bound: f64) -> bool {
        lower_bound >= self.cost * (1.0 - TOLERANCE)
    }
}
