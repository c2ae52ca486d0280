//! Local search after the path solver, which sees one path and one version a node at a time. It
//! replaces a copy by smaller ones, or ones a link away, and siblings' copies by one at their
//! parent, where that costs less.
//!
//! A popular object has copies all over the tree, so trying one must cost only as much as the part
//! of the tree that it serves.

use std::iter::successors;

use smallvec::SmallVec;

use crate::model::{MAX_VERSIONS, Priced, VersionSet};

/// No replacement is tried for a copy that saves this many times its rent.
const BEYOND_DOUBT: f64 = 8.0;

const PASSES: usize = 2;

/// An exchange must gain this share of the total, so that rounding errors do not count as gains.
const LEAST_GAIN: f64 = 1e-12;

/// A placement that changes copy by copy.
pub(super) struct Exchange<'a> {
    problem: &'a Priced<'a>,
    held: &'a mut [VersionSet],
    /// The table of [`Priced::cost`] for `held`.
    reach: &'a mut Vec<f64>,
    /// Cost and rent.
    pub(super) total: f64,
    /// The copies added or removed in the exchange under way.
    flipped: Vec<(usize, usize)>,
    /// The nodes that those changes have reached on their way down the tree. Copies there may now
    /// be worth less.
    touched: Vec<usize>,
    /// By [`Priced::slot`], how far short of its rent each copy fell when the pass began.
    shortfall: Vec<f64>,
}

impl<'a> Exchange<'a> {
    pub(super) fn new(
        problem: &'a Priced<'a>,
        held: &'a mut [VersionSet],
        reach: &'a mut Vec<f64>,
    ) -> Self {
        let total = problem.cost(held, reach) + problem.rent_of(held);
        let (flipped, touched, shortfall) = Default::default();
        Self { problem, held, reach, total, flipped, touched, shortfall }
    }

    /// Takes out each copy in turn, adds the best others around it, and keeps what lowers the total.
    pub(super) fn improve(&mut self) {
        for _ in 0..PASSES {
            let at_start = self.total;
            self.lift_shared();
            self.find_shortfalls();
            for node in 0..self.held.len() {
                for version in self.held[node].iter() {
                    if self.held[node].contains(version)
                        && self.worth(node, version) <= BEYOND_DOUBT * self.rent(node, version)
                    {
                        self.try_replacing(node, version);
                    }
                }
            }
            if self.total == at_start {
                return;
            }
        }
    }

    /// New copies can take away the requests that an older one was placed for.
    pub(super) fn drop_unpaid(&mut self, nodes: impl IntoIterator<Item = usize>) {
        for node in nodes {
            for version in self.held[node].iter() {
                self.drop_if_unpaid(node, version);
            }
        }
    }

    fn drop_if_unpaid(&mut self, node: usize, version: usize) {
        if self.held[node].contains(version)
            && self.worth(node, version) <= self.rent(node, version)
        {
            self.flip(node, version);
        }
    }

    /// Tries, at each node, the versions that several of its children hold. Such a copy may pay only
    /// once theirs are gone.
    fn lift_shared(&mut self) {
        for node in (0..self.held.len()).rev() {
            let (mut once, mut twice) = (VersionSet::EMPTY, VersionSet::EMPTY);
            for &child in &self.problem.tree.children[node] {
                twice = twice | (once & self.held[child]);
                once = once | self.held[child];
            }
            for version in (twice - self.held[node]).iter() {
                if self.rent(node, version).is_infinite() {
                    continue;
                }
                let before = self.begin();
                self.flip(node, version);
                for &child in &self.problem.tree.children[node] {
                    self.drop_if_unpaid(child, version);
                }
                self.finish(before);
            }
        }
    }

    fn find_shortfalls(&mut self) {
        self.shortfall.clone_from(&self.problem.rent);
        for (node, held) in self.held.iter().enumerate() {
            for version in 0..self.problem.versions() {
                let slot = self.problem.slot(node, version);
                self.shortfall[slot] = match held.contains(version) {
                    true => 0.0,
                    false => self.shortfall[slot] - self.worth(node, version),
                };
            }
        }
    }

    fn try_replacing(&mut self, node: usize, version: usize) {
        let (before, parent) = (self.begin(), &self.problem.tree.parent);
        let (costs, paid) =
            (self.problem.derived_from(version), &self.reach[self.problem.row(node)]);
        let served = (0..costs.len()).filter(|&column| costs[column] == paid[column]).collect();
        self.flip(node, version);
        let lost = self.total - before + self.rent(node, version);
        self.add_around(node, version, served, lost);
        if self.flipped.len() > 1 {
            let mut affected = std::mem::take(&mut self.touched);
            affected.extend(successors(parent[node], |&above| parent[above]));
            affected.sort_unstable();
            affected.dedup();
            self.drop_unpaid(affected);
        }
        self.finish(before);
    }

    /// Starts an exchange, and returns the total that it must beat.
    fn begin(&mut self) -> f64 {
        self.flipped.clear();
        self.touched.clear();
        self.total
    }

    /// Undoes the exchange under way, unless the total is now lower than `before`.
    fn finish(&mut self, before: f64) {
        if self.total < before * (1.0 - LEAST_GAIN) {
            return;
        }
        for at in 0..self.flipped.len() {
            let (node, version) = self.flipped[at];
            self.flip(node, version);
        }
        self.total = before;
    }

    /// Adds, best first, the copies on and next to `node` that pay, other than `version` there.
    /// That one `served` some columns, which have `lost` so much without it. Only a copy that yields
    /// one of those is worth more now, and by no more than that.
    fn add_around(&mut self, node: usize, version: usize, served: VersionSet, lost: f64) {
        let (tree, versions) = (self.problem.tree, self.problem.versions());
        let around = tree.children[node].iter().copied().chain(tree.parent[node]).chain([node]);
        let is_rival = |&source: &usize| {
            served.iter().any(|column| self.problem.derived_from(source)[column].is_finite())
        };
        let rivals: VersionSet = (0..versions).filter(is_rival).collect();
        let slots = around.flat_map(|at| rivals.iter().map(move |version| (at, version)));
        let mut offers: Vec<_> = slots
            .filter(|&slot| slot != (node, version) && !self.held[slot.0].contains(slot.1))
            .filter(|&(at, version)| self.shortfall[self.problem.slot(at, version)] < lost)
            .map(|slot| (0.0, slot))
            .collect();
        loop {
            offers.retain_mut(|(gain, (at, version))| {
                *gain = self.worth(*at, *version) - self.rent(*at, *version);
                *gain > 0.0
            });
            offers.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            let Some((_, (at, version))) = offers.pop() else { return };
            self.flip(at, version);
        }
    }

    /// Adds the copy if it is missing and removes it if not, and follows that down the tree.
    fn flip(&mut self, node: usize, version: usize) {
        let (problem, held, rent) = (self.problem, self.held[node], self.rent(node, version));
        (self.held[node], self.total) = match held.contains(version) {
            true => (held.without(version), self.total - rent),
            false => (held.with(version), self.total + rent),
        };
        self.flipped.push((node, version));
        let mut next = self.touched.len();
        self.touched.push(node);
        while let Some(&at) = self.touched.get(next) {
            next += 1;
            let row = problem.row(at);
            let old = SmallVec::<[f64; MAX_VERSIONS]>::from_slice(&self.reach[row.clone()]);
            problem.reach_row(self.reach, at, self.held[at]);
            if self.reach[row.clone()] != *old {
                let rise =
                    |(cell, old): (usize, f64)| problem.demand[cell] * (self.reach[cell] - old);
                self.total += row.zip(old).map(rise).sum::<f64>();
                self.touched.extend(&problem.tree.children[at]);
            }
        }
    }

    fn worth(&self, node: usize, version: usize) -> f64 {
        self.problem.worth(self.held, self.reach, node, version)
    }

    fn rent(&self, node: usize, version: usize) -> f64 {
        self.problem.rent[self.problem.slot(node, version)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Tree;
    use crate::model::arbitrary::{Arbitrary, assert_close};

    #[test]
    fn the_total_and_the_table_follow_every_exchange() {
        let mut improved = 0;
        for seed in 0..300 {
            let mut random = Arbitrary::new(seed);
            let (cluster, object) = (random.cluster(20, 0).live(), random.object(0, 20, 3));
            let tree = Tree::new(cluster.nodes.iter().map(|node| node.parent).collect());
            let mut problem = Priced::new(&tree);
            problem.load(&cluster.nodes, &object, object.wanted());
            problem.rent.fill_with(|| random.number(400.0));
            let mut held: Vec<_> =
                (0..20).map(|_| VersionSet(random.count(0..=7) as u32)).collect();
            let (mut reach, mut afresh) = (Vec::new(), Vec::new());
            let mut exchange = Exchange::new(&problem, &mut held, &mut reach);
            exchange.drop_unpaid(0..20);
            let before = exchange.total;
            exchange.improve();
            let total = exchange.total;
            assert_close(total, problem.cost(&held, &mut afresh) + problem.rent_of(&held), seed);
            assert!(total <= before && reach == afresh, "seed {seed}");
            improved += usize::from(total < before);
        }
        assert!(improved > 100, "{improved}");
    }
}
