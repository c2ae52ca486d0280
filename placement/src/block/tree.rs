//! W(i,j,k) on a tree with rents: path by path, busiest first.

use std::cmp::Reverse;

use super::exchange::Exchange;
use super::recurrence::{Path, Recurrence};
use crate::ascent::Ascent;
use crate::model::{Priced, VersionSet, refill};

/// Longer paths are cut, which keeps the cubic recurrence linear in the size of the tree.
const LONGEST_PATH: usize = 16;

/// A pass adds at most one version to each node. The recurrence also ranks the versions as on a
/// ladder, and cannot let a node serve one that ranks higher. Local search makes up for both.
const PASSES: usize = 2;

/// Fills `held` with a placement in which every copy pays its rent.
pub(crate) fn place(problem: &Priced<'_>, ascent: &mut Ascent, held: &mut [VersionSet]) {
    held.fill(VersionSet::EMPTY);
    let mut solver = PathByPath::new(problem);
    let mut total = problem.cost(held, &mut solver.reach);
    for _ in 0..PASSES {
        solver.trace_flow();
        if !solver.add_along_paths(held) {
            break;
        }
        let mut exchange = Exchange::new(problem, held, &mut solver.reach);
        exchange.drop_unpaid(0..problem.tree.len());
        if exchange.total >= total {
            break;
        }
        total = exchange.total;
    }
    ascent.polish(problem, held);
    Exchange::new(problem, held, &mut solver.reach).improve();
}

struct PathByPath<'a> {
    problem: &'a Priced<'a>,
    /// Each version with its column, if it is wanted; the largest stands for the most detailed.
    by_detail: Vec<(usize, Option<usize>)>,
    reach: Vec<f64>,
    /// The requests that arrive at each node, and those of them that it sends on to its parent.
    arriving: Vec<f64>,
    leaving: Vec<f64>,
    recurrence: Recurrence,
    /// Link, demand, otherwise and rent of the current path.
    tables: [Vec<f64>; 4],
}

impl<'a> PathByPath<'a> {
    fn new(problem: &'a Priced<'a>) -> Self {
        let column = |version| problem.wanted.binary_search(&version).ok();
        let mut by_detail: Vec<_> =
            (0..problem.versions()).map(|version| (version, column(version))).collect();
        by_detail.sort_by_key(|&(version, _)| (version != 0, Reverse(problem.sizes[version])));
        let (reach, arriving, leaving, recurrence, tables) = Default::default();
        Self { problem, by_detail, reach, arriving, leaving, recurrence, tables }
    }

    fn trace_flow(&mut self) {
        let problem = self.problem;
        self.arriving.clone_from(&problem.demand);
        refill(&mut self.leaving, problem.demand.len(), 0.0);
        for (node, parent) in problem.tree.parent.iter().enumerate().rev() {
            let Some(parent) = *parent else { continue };
            for column in 0..problem.columns() {
                let cell = problem.cell(node, column);
                if self.reach[cell] == problem.via_parent(&self.reach, node, column) {
                    self.leaving[cell] = self.arriving[cell];
                    self.arriving[problem.cell(parent, column)] += self.leaving[cell];
                }
            }
        }
    }

    /// Splits the tree into paths that follow the busiest child, and solves each after those above it.
    fn add_along_paths(&mut self, held: &mut [VersionSet]) -> bool {
        let problem = self.problem;
        let mut solved = vec![false; problem.tree.len()];
        let mut path = Vec::new();
        let mut added = false;
        for top in 0..problem.tree.len() {
            if solved[top] {
                continue;
            }
            let traffic = |node| {
                self.arriving[problem.cell(node, 0)..problem.cell(node + 1, 0)].iter().sum::<f64>()
            };
            let busiest = |&node: &usize| {
                problem.tree.children[node]
                    .iter()
                    .copied()
                    .max_by(|&a, &b| traffic(a).total_cmp(&traffic(b)))
            };
            path.clear();
            path.extend(std::iter::successors(Some(top), busiest).take(LONGEST_PATH));
            self.refresh(&path, held);
            for (at, rank) in self.solve(&path, held) {
                held[path[at]] = held[path[at]].with(self.by_detail[rank].0);
                added = true;
            }
            self.refresh(&path, held);
            path.iter().for_each(|&node| solved[node] = true);
        }
        added
    }

    fn refresh(&mut self, path: &[usize], held: &[VersionSet]) {
        for &node in path {
            self.problem.reach_row(&mut self.reach, node, held[node]);
        }
    }

    /// A node's demand is its own and what its children off the path send it.
    fn solve(&mut self, path: &[usize], held: &[VersionSet]) -> Vec<(usize, usize)> {
        let problem = self.problem;
        self.tables.iter_mut().for_each(Vec::clear);
        let [link, demand, otherwise, rent] = &mut self.tables;
        for (at, &node) in path.iter().enumerate() {
            for &(version, column) in &self.by_detail {
                let read = |table: &[f64], node| {
                    column.map_or(0.0, |column| table[problem.cell(node, column)])
                };
                let from_path = path.get(at + 1).map_or(0.0, |&next| read(&self.leaving, next));
                link.push(read(&problem.link, node));
                demand.push((read(&self.arriving, node) - from_path).max(0.0));
                otherwise.push(read(&self.reach, node));
                let is_held = held[node].contains(version);
                rent.push(if is_held {
                    f64::INFINITY
                } else {
                    problem.rent[problem.slot(node, version)]
                });
            }
        }
        let at_stake: f64 =
            demand.iter().zip(&*otherwise).map(|(requests, paid)| requests * paid).sum();
        rent.iter_mut().filter(|rent| **rent >= at_stake).for_each(|rent| *rent = f64::INFINITY);
        if rent.iter().all(|rent| rent.is_infinite()) {
            return Vec::new();
        }
        let path = Path {
            nodes: path.len(),
            versions: problem.versions(),
            link,
            demand,
            otherwise,
            rent: Some(rent),
        };
        self.recurrence.solve(&path, |from, to| {
            let costs = problem.derived_from(self.by_detail[from].0);
            self.by_detail[to].1.map_or(f64::INFINITY, |column| costs[column])
        })
    }
}
