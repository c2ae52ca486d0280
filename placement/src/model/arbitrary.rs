//! Seeded random problems, and the exhaustive search that the solvers are held against.

use std::ops::RangeInclusive;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::{Cluster, Demand, Instance, Link, Node, Object, Priced, Transcode, Tree, VersionSet};

pub(crate) struct Arbitrary(pub(crate) SmallRng);

impl Arbitrary {
    pub(crate) fn new(seed: u64) -> Self {
        Self(SmallRng::seed_from_u64(seed))
    }

    pub(crate) fn count(&mut self, range: RangeInclusive<usize>) -> usize {
        self.0.random_range(range)
    }

    /// Often zero and often whole, so that ties are common.
    pub(crate) fn number(&mut self, most: f64) -> f64 {
        match self.0.random_range(0..5) {
            0 => 0.0,
            1 | 2 => (self.0.random_range(0.0..=4.0_f64).round() * most / 4.0).round(),
            _ => self.0.random_range(0.0..most),
        }
    }

    pub(crate) fn table(&mut self, rows: usize, columns: usize, most: f64) -> Vec<Vec<f64>> {
        (0..rows).map(|_| (0..columns).map(|_| self.number(most)).collect()).collect()
    }

    /// A ladder, or any graph: with cycles, and with no triangle inequality.
    pub(crate) fn transcode(&mut self, versions: usize) -> Transcode {
        if self.0.random_bool(0.3) {
            return Transcode::ladder(self.number(12.0));
        }
        Transcode::matrix(versions, |source, version| match self.0.random_bool(0.6) {
            _ if source == version => 0.0,
            true => self.number(30.0),
            false => f64::INFINITY,
        })
    }

    pub(crate) fn cluster(&mut self, nodes: usize, most_capacity: u64) -> Cluster {
        let is_chain = self.0.random_bool(0.3);
        let node = |at: usize| Node {
            name: format!("node-{at}"),
            parent: if is_chain { at } else { self.0.random_range(0..=at) }.checked_sub(1),
            link: Link { latency: self.number(40.0), per_byte: self.number(0.2) },
            capacity: self.0.random_range(0..=most_capacity),
            down: self.0.random_bool(0.08),
        };
        Cluster { nodes: (0..nodes).map(node).collect(), sideways: Vec::new() }
    }

    /// Each version has at most 100 bytes, and is at the origin or can be derived from the original.
    pub(crate) fn object(&mut self, id: u64, nodes: usize, versions: usize) -> Object {
        let transcode = self.transcode(versions);
        let is_served = |&version: &usize| {
            version == 0 || transcode.cost(0, version).is_infinite() || self.0.random_bool(0.4)
        };
        let at_origin = (0..versions).filter(is_served).collect();
        let most = self.0.random_range(1.0..20.0);
        let mut demand = Demand::from_rows(&self.table(nodes, versions, most));
        if self.0.random_bool(0.3) {
            demand.pooled = self.table(1, versions, most).concat();
            demand.node_shares = self.table(1, nodes, 1.0).concat().into();
        }
        let sizes = (0..versions).map(|_| self.0.random_range(0..=100)).collect();
        Object { id, sizes, transcode, at_origin, demand }
    }

    /// Random rents, a few of them infinite, and the copies that it gives.
    pub(crate) fn price(&mut self, problem: &mut Priced<'_>) -> Vec<(usize, usize)> {
        let most = 10_f64.powf(self.0.random_range(0.5..3.3));
        for rent in &mut problem.rent {
            *rent = if self.0.random_bool(0.1) { f64::INFINITY } else { self.number(most) };
        }
        let given: Vec<_> = slots(problem.tree.len(), problem.versions())
            .filter(|_| self.0.random_bool(0.06))
            .collect();
        given.iter().for_each(|&(node, version)| problem.give_copy(node, version));
        given
    }
}

/// Runs `check` on a random priced problem, with its instance and the copies that are given.
pub(crate) fn with_problem(
    seed: u64,
    nodes: usize,
    versions: usize,
    check: impl FnOnce(&Priced<'_>, &Instance, &[(usize, usize)]),
) {
    let mut random = Arbitrary::new(seed);
    let (cluster, object) = (random.cluster(nodes, 0), random.object(0, nodes, versions));
    let instance = Instance::new(&cluster, &object);
    let tree = Tree::new(instance.parent.clone());
    let mut problem = Priced::new(&tree);
    problem.load(&cluster.live().nodes, &object, object.wanted());
    let given = random.price(&mut problem);
    check(&problem, &instance, &given);
}

/// Cost plus rent.
pub(crate) fn total(problem: &Priced<'_>, held: &[VersionSet]) -> f64 {
    problem.cost(held, &mut Vec::new()) + problem.rent_of(held)
}

/// The least cost plus rent of what [`with_problem`] gives, by trying every placement.
pub(crate) fn least_total(
    problem: &Priced<'_>,
    instance: &Instance,
    given: &[(usize, usize)],
) -> f64 {
    let with_rent = |copies: Vec<(usize, usize)>| {
        let rent: f64 = copies.iter().map(|&(node, version)| problem.rents(node)[version]).sum();
        rent + instance.cost(copies.iter().chain(given).copied())
    };
    placements(problem.tree.len(), problem.versions()).map(with_rent).fold(f64::INFINITY, f64::min)
}

/// Every `(node, version)`.
pub(crate) fn slots(nodes: usize, versions: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..nodes).flat_map(move |node| (0..versions).map(move |version| (node, version)))
}

/// Every set of `(node, version)` copies.
pub(crate) fn placements(
    nodes: usize,
    versions: usize,
) -> impl Iterator<Item = Vec<(usize, usize)>> {
    let copies =
        move |bits| VersionSet(bits).iter().map(|at| (at / versions, at % versions)).collect();
    (0..1 << (nodes * versions)).map(copies)
}

/// The least cost of a path with exactly one version on each node.
pub(crate) fn best_with_one_per_node(path: &Instance) -> f64 {
    let nodes = path.parent.len() as u32;
    let cost = |code: usize| {
        path.cost(
            (0..nodes).map(|node| (node as usize, code / path.versions.pow(node) % path.versions)),
        )
    };
    (0..path.versions.pow(nodes)).map(cost).fold(f64::INFINITY, f64::min)
}

#[track_caller]
pub(crate) fn assert_close(found: f64, expected: f64, seed: u64) {
    assert!(
        (found - expected).abs() <= 1e-9 * expected.abs().max(1.0),
        "seed {seed}: {found} is not {expected}"
    );
}
