//! Shrinks a priced problem before the search, without changing its optimum.
//!
//! - A set of versions is an option for a node only if each member could pay its rent and no
//!   further version surely would.
//! - A subtree with no options is folded into its parent's demand.
//! - Requests never pay more than a copy of their own would cost, so what a parent pays matters
//!   only up to a ceiling. Where that is zero, the requests do not reach the parent at all.

use std::ops::Range;

use super::Budget;
use super::lanes::Lanes;
use crate::model::{Priced, VersionSet};

/// A node as the search sees it.
#[derive(Clone)]
pub(super) struct Site<const W: usize> {
    pub(super) link: Lanes<W>,
    /// What it pays if no copy is placed anywhere.
    pub(super) worst: Lanes<W>,
    /// Its own demand and that of the subtrees folded into it.
    pub(super) demand: Lanes<W>,
    /// The demand that its other children may send it.
    pub(super) below: Lanes<W>,
    /// Paying more than this changes nothing for those children.
    pub(super) ceiling: Lanes<W>,
    /// Into [`Reduced::choices`]; empty for a node that was folded.
    pub(super) choices: Range<usize>,
    /// The children whose choice depends on this node's, as a linked list.
    pub(super) first_child: Option<usize>,
    pub(super) next_sibling: Option<usize>,
    /// Some child was not folded.
    has_live_child: bool,
}

impl<const W: usize> Site<W> {
    /// The most that a source with costs `derive` saves, when the node would otherwise pay `paid`.
    #[inline(always)]
    fn most_saved(&self, paid: Lanes<W>, derive: Lanes<W>) -> f64 {
        let own = self.demand.dot(paid.over(derive));
        match self.first_child {
            Some(_) => own + self.below.dot(paid.min(self.ceiling).over(derive)),
            None => own,
        }
    }

    /// The least that it saves: even a parent that holds everything is a link away.
    #[inline(always)]
    fn least_saved(&self, paid: Lanes<W>, derive: Lanes<W>) -> f64 {
        self.demand.dot(paid.min(self.link).over(derive))
    }
}

/// A set of versions that a node may hold.
#[derive(Clone, Copy)]
pub(super) struct Choice<const W: usize> {
    pub(super) held: VersionSet,
    pub(super) rent: f64,
    /// What the node then pays at most.
    pub(super) paid: Lanes<W>,
}

#[derive(Default)]
pub(super) struct Reduced<const W: usize> {
    pub(super) sites: Vec<Site<W>>,
    pub(super) choices: Vec<Choice<W>>,
    /// Per source, the cost of deriving each wanted version.
    derive: Vec<Lanes<W>>,
}

impl<const W: usize> Reduced<W> {
    /// Returns whether any copy could pay its rent, or `None` if the budget ran out.
    pub(super) fn build(&mut self, problem: &Priced<'_>, budget: &mut Budget) -> Option<bool> {
        self.load(problem);
        let mut any = false;
        for node in (0..problem.tree.len()).rev() {
            let rent = problem.rents(node);
            let site = &self.sites[node];
            let at_stake = site.most_saved(site.worst, Lanes::ZERO);
            let could_pay = |&source: &usize| {
                at_stake > rent[source]
                    && site.most_saved(site.worst, self.derive[source]) > rent[source]
            };
            let candidates: VersionSet = (0..rent.len()).filter(could_pay).collect();
            let parent = problem.tree.parent[node];
            if candidates.is_empty() && !site.has_live_child && is_bare(problem, node) {
                if let Some(parent) = parent {
                    self.sites[parent].demand = self.sites[parent].demand + site.demand;
                }
                continue;
            }
            any |= !candidates.is_empty();
            self.list_choices(node, candidates, rent, budget)?;
            if let Some(parent) = parent {
                self.attach(node, parent, candidates, rent);
            }
        }
        Some(any)
    }

    fn load(&mut self, problem: &Priced<'_>) {
        self.choices.clear();
        self.derive.clear();
        self.derive
            .extend((0..problem.versions()).map(|at| Lanes::padded(problem.derived_from(at))));
        self.sites.clear();
        for (node, parent) in problem.tree.parent.iter().enumerate() {
            let row = |table: &[f64]| Lanes::padded(&table[problem.row(node)]);
            let link = row(&problem.link);
            let asked = parent.map_or(Lanes::ZERO, |parent| self.sites[parent].worst) + link;
            self.sites.push(Site {
                link,
                worst: if problem.given.is_empty() {
                    asked
                } else {
                    asked.min(row(&problem.given))
                },
                demand: row(&problem.demand),
                below: Lanes::ZERO,
                ceiling: Lanes::ZERO,
                choices: 0..0,
                first_child: None,
                next_sibling: None,
                has_live_child: false,
            });
        }
    }

    #[inline(always)]
    fn paid_with(&self, worst: Lanes<W>, held: VersionSet) -> Lanes<W> {
        held.iter().fold(worst, |paid, source| paid.min(self.derive[source]))
    }

    fn list_choices(
        &mut self,
        node: usize,
        candidates: VersionSet,
        rent: &[f64],
        budget: &mut Budget,
    ) -> Option<()> {
        let site = &self.sites[node];
        let surely_pays = |&source: &usize| {
            site.least_saved(
                self.paid_with(site.worst, candidates.without(source)),
                self.derive[source],
            ) > rent[source]
        };
        let held: VersionSet = candidates.iter().filter(surely_pays).collect();
        let base = Choice {
            held,
            rent: held.iter().map(|source| rent[source]).sum(),
            paid: self.paid_with(site.worst, held),
        };

        // Savings only shrink as a set grows, so a version that cannot pay beside some members
        // cannot pay beside more.
        let (start, open) = (self.choices.len(), candidates - held);
        self.choices.push(base);
        for source in open.iter() {
            budget.spend((self.choices.len() - start) * open.len())?;
            for at in start..self.choices.len() {
                let smaller = self.choices[at];
                let with_source = base.paid.min(self.derive[source]);
                let members = smaller.held & open;
                let is_idle = |member: usize| {
                    let without = self.paid_with(with_source, members.without(member));
                    site.most_saved(without, self.derive[member]) < rent[member]
                };
                if site.most_saved(smaller.paid, self.derive[source]) > rent[source]
                    && !members.iter().any(is_idle)
                {
                    self.choices.push(Choice {
                        held: smaller.held.with(source),
                        rent: smaller.rent + rent[source],
                        paid: smaller.paid.min(self.derive[source]),
                    });
                }
            }
        }

        let surely_pays =
            |paid, source: usize| site.least_saved(paid, self.derive[source]) > rent[source];
        let pressing: VersionSet =
            open.iter().filter(|&source| surely_pays(base.paid, source)).collect();
        let mut end = start;
        for at in start..self.choices.len() {
            let choice = self.choices[at];
            if !(pressing - choice.held).iter().any(|source| surely_pays(choice.paid, source)) {
                self.choices[end] = choice;
                end += 1;
            }
        }
        // Rounding can make two tied sets rule each other out; the first then stands for both.
        self.choices.truncate(end.max(start + 1));
        if site.first_child.is_some() {
            // A good first guess lets the search's bounds rule out most of the others.
            let guess = |choice: &Choice<W>| {
                choice.rent
                    + site.demand.dot(choice.paid)
                    + site.below.dot(choice.paid.min(site.ceiling))
            };
            self.choices[start..].sort_unstable_by(|a, b| guess(a).total_cmp(&guess(b)));
        }
        self.sites[node].choices = start..self.choices.len();
        Some(())
    }

    /// Tells `parent` which requests `node` may send it, and up to what cost.
    fn attach(&mut self, node: usize, parent: usize, candidates: VersionSet, rent: &[f64]) {
        let site = &self.sites[node];
        let per_request = Lanes::<W>::from_fn(|at| 1.0 / site.demand.0[at].max(f64::MIN_POSITIVE));
        let own_copy = |source: usize| {
            self.derive[source].zip(per_request, |derive, share| derive + rent[source] * share)
        };
        let own = candidates.iter().map(own_copy).fold(Lanes::INFINITE, Lanes::min);
        let own = own.zip(site.demand, |limit, requests| if requests > 0.0 { limit } else { 0.0 });
        let at_parent = |limit: Lanes<W>| limit.min(site.worst).over(site.link);
        let (own, below) = (at_parent(own), at_parent(site.ceiling));
        let sent = |demand: Lanes<W>, limit| {
            demand.zip(limit, |requests, limit| if limit > 0.0 { requests } else { 0.0 })
        };
        let sent = sent(site.demand, own) + sent(site.below, below);

        self.sites[parent].has_live_child = true;
        if sent != Lanes::ZERO {
            let above = &mut self.sites[parent];
            above.below = above.below + sent;
            above.ceiling = above.ceiling.max(own.max(below));
            self.sites[node].next_sibling = above.first_child.replace(node);
        }
    }
}

/// Whether `node` has nothing in [`Priced::given`]: no QoS replica, and no sideways route to one.
fn is_bare(problem: &Priced<'_>, node: usize) -> bool {
    problem
        .given
        .get(problem.row(node))
        .is_none_or(|row| row.iter().all(|given| given.is_infinite()))
}
