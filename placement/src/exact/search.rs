//! The search over a reduced tree: for a node and what its parent pays, try each of its choices.

use foldhash::HashMap;

use super::lanes::Lanes;
use super::reduce::Reduced;
use super::{Budget, SearchResult};
use crate::model::{Priced, VersionSet};

/// How many of a node's solved states are consulted for a bound on a new one.
const CONSULTED: usize = 12;

/// The most room for states that is kept between objects. A table that one hard object blew up
/// would be slow to clear for every object after it.
const KEPT_STATES: usize = 1024;

#[derive(Default)]
pub(super) struct Search<const W: usize> {
    tree: Reduced<W>,
    memory: Memory<W>,
    paid: Vec<Lanes<W>>,
}

/// The least cost of a node's children, by what the node pays.
#[derive(Default)]
struct Memory<const W: usize> {
    budget: Budget,
    recent: Vec<Vec<(Lanes<W>, f64)>>,
    /// States that no longer fit in `recent`.
    older: HashMap<(usize, [u64; W]), f64>,
}

impl<const W: usize> Search<W> {
    pub(super) fn place(
        &mut self,
        problem: &Priced<'_>,
        budget: u64,
        held: &mut [VersionSet],
    ) -> SearchResult {
        self.memory.budget = Budget(budget);
        match self.tree.build(problem, &mut self.memory.budget) {
            Some(false) => SearchResult::TooCold,
            Some(true) if budget > 0 && self.choose_downwards(problem, held).is_some() => {
                SearchResult::Solved
            }
            _ => SearchResult::TooLarge,
        }
    }

    fn choose_downwards(&mut self, problem: &Priced<'_>, held: &mut [VersionSet]) -> Option<()> {
        self.memory.clear(held.len());
        self.paid.resize(held.len(), Lanes::ZERO);
        for (node, site) in
            self.tree.sites.iter().enumerate().filter(|(_, site)| !site.choices.is_empty())
        {
            let asked = problem.tree.parent[node].map_or(Lanes::ZERO, |parent| self.paid[parent])
                + site.link;
            let best = match site.choices.len() {
                1 => site.choices.start,
                _ => self.memory.best(&self.tree, node, asked)?.1,
            };
            held[node] = self.tree.choices[best].held;
            self.paid[node] = self.tree.choices[best].paid.min(asked);
        }
        Some(())
    }
}

impl<const W: usize> Memory<W> {
    fn clear(&mut self, nodes: usize) {
        self.recent.resize_with(nodes, Vec::new);
        self.recent.iter_mut().for_each(Vec::clear);
        self.older.clear();
        self.older.shrink_to(KEPT_STATES);
    }

    /// The least cost and rent of the subtree at `node` when asking its parent costs `asked`, and
    /// the choice that achieves it.
    #[inline(always)]
    fn best(&mut self, tree: &Reduced<W>, node: usize, asked: Lanes<W>) -> Option<(f64, usize)> {
        let site = &tree.sites[node];
        self.budget.spend(site.choices.len())?;
        let mut best = (f64::INFINITY, site.choices.start);
        for (at, choice) in site.choices.clone().zip(&tree.choices[site.choices.clone()]) {
            let paid = choice.paid.min(asked);
            let mut cost = choice.rent + site.demand.dot(paid);
            if site.first_child.is_some() && cost < best.0 {
                cost += self.children(tree, node, paid.min(site.ceiling), best.0 - cost)?;
            }
            if cost < best.0 {
                best = (cost, at);
            }
        }
        Some(best)
    }

    /// The least cost of the children of `node` when it pays `paid`, or infinity if that is surely
    /// no less than `useful`. Paying less saves them at most their demand times the difference, so
    /// each state solved bounds all the others.
    fn children(
        &mut self,
        tree: &Reduced<W>,
        node: usize,
        paid: Lanes<W>,
        useful: f64,
    ) -> Option<f64> {
        let site = &tree.sites[node];
        self.budget.spend(self.recent[node].len() + 1)?;
        for &(known, cost) in &self.recent[node] {
            if cost - site.below.dot(known.over(paid)) >= useful {
                return Some(f64::INFINITY);
            }
            if known == paid {
                return Some(cost);
            }
        }
        let key = (self.recent[node].len() == CONSULTED).then(|| (node, paid.0.map(f64::to_bits)));
        if let Some(&cost) = key.and_then(|key| self.older.get(&key)) {
            return Some(cost);
        }

        let mut cost = 0.0;
        let mut next = site.first_child;
        while let Some(child) = next {
            cost += self.best(tree, child, paid + tree.sites[child].link)?.0;
            next = tree.sites[child].next_sibling;
        }
        match key {
            Some(key) => _ = self.older.insert(key, cost),
            None => self.recent[node].push((paid, cost)),
        }
        Some(cost)
    }
}
