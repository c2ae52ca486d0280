use super::*;
use crate::ascent::{Ascent, Start};
use crate::block;
use crate::model::arbitrary::{
    Arbitrary, assert_close, best_with_one_per_node, least_total, slots, total, with_problem,
};
use crate::model::{Cluster, Demand, Instance, Link, Node, Object, Transcode, Tree};

fn solved(problem: &Priced<'_>, solver: &mut TreeSolver) -> Vec<VersionSet> {
    let mut held = vec![VersionSet::EMPTY; problem.tree.len()];
    assert_ne!(solver.place(problem, u64::MAX, &mut held), SearchResult::TooLarge);
    held
}

#[test]
fn a_tree_is_placed_as_well_as_by_exhaustive_search() {
    let shapes = [(1, 8), (2, 5), (3, 3), (4, 2), (5, 2), (9, 1), (3, 2), (2, 3)];
    let mut solver = TreeSolver::default();
    let rare = [(4, 3), (1, 13), (6, 2)].into_iter().cycle().take(18);
    for (seed, (nodes, versions)) in (0..).zip(shapes.into_iter().cycle().take(800).chain(rare)) {
        with_problem(seed, nodes, versions, |problem, instance, given| {
            let best = least_total(problem, instance, given);
            assert_close(total(problem, &solved(problem, &mut solver)), best, seed);
        });
    }
}

#[test]
fn on_larger_trees_the_optimum_lies_between_the_bound_of_dual_ascent_and_every_rival() {
    let mut solver = TreeSolver::default();
    let mut ascent = Ascent::default();
    let (mut bounds, mut optima, mut ascents, mut blocks) = (0.0, 0.0, 0.0, 0.0);
    for seed in 0..300 {
        let (nodes, versions) = (6 + seed as usize % 7, 2 + seed as usize % 4);
        with_problem(seed, nodes, versions, |problem, _, _| {
            let mut held = solved(problem, &mut solver);
            let best = total(problem, &held);
            for (node, version) in slots(nodes, versions) {
                let mut other = held.clone();
                other[node].0 ^= 1 << version;
                assert!(best <= total(problem, &other) + 1e-6, "seed {seed}");
            }
            block::place(problem, &mut ascent, &mut held);
            let by_block = total(problem, &held);
            held.fill(VersionSet::EMPTY);
            let bound = ascent.place(problem, Start::Afresh, 3, &mut held).lower;
            let by_ascent = total(problem, &held);
            assert!(
                bound <= best + 1e-6 && best <= by_block.min(by_ascent) + 1e-6,
                "seed {seed}: {bound}, {best}, {by_ascent}, {by_block}"
            );
            (bounds, optima) = (bounds + bound, optima + best);
            (ascents, blocks) = (ascents + by_ascent, blocks + by_block);
        });
    }
    assert!(bounds > 0.995 * optima, "{bounds}, {optima}");
    assert!(ascents < 1.005 * optima && blocks < 1.03 * optima, "{optima}, {ascents}, {blocks}");
}

#[test]
fn a_copy_is_worth_the_difference_that_it_makes() {
    for seed in 0..200 {
        with_problem(seed, 7, 3, |problem, _, _| {
            let mut random = Arbitrary::new(seed);
            let held: Vec<_> = (0..7)
                .map(|_| VersionSet((random.count(0..=7) & random.count(0..=7)) as u32))
                .collect();
            let mut table = Vec::new();
            let cost = problem.cost(&held, &mut table);
            for (node, version) in slots(7, 3) {
                let mut other = held.clone();
                other[node].0 ^= 1 << version;
                let difference = (problem.cost(&other, &mut Vec::new()) - cost).abs();
                assert_close(problem.worth(&held, &table, node, version), difference, seed);
            }
        });
    }
}

#[test]
fn a_path_is_filled_as_well_as_by_exhaustive_search() {
    for seed in 0..600 {
        let mut random = Arbitrary::new(seed);
        let (nodes, versions) = (random.count(1..=5), random.count(1..=4));
        let path = Instance::path(
            &random.table(nodes, versions, 30.0),
            &random.table(nodes, versions, 20.0),
            random.transcode(versions),
        );
        let held = one_per_node(&path).unwrap();
        assert_close(path.cost(held.into_iter().enumerate()), best_with_one_per_node(&path), seed);
    }
}

#[test]
fn a_path_that_is_too_large_is_refused_with_the_limit() {
    let rows = vec![vec![1.0; 5000]; 2];
    let refusal = one_per_node(&Instance::path(&rows, &rows, Transcode::ladder(1.0))).unwrap_err();
    assert_eq!(
        refusal.to_string(),
        "too large for the exact method, whose limit is 500000000 search steps"
    );
}

#[test]
fn a_search_stops_when_its_budget_is_spent() {
    let node = |at: usize| Node {
        parent: at.checked_sub(1),
        link: Link { latency: 1.0 + at as f64, per_byte: 0.0 },
        ..Node::default()
    };
    let cluster = Cluster { nodes: (0..12).map(node).collect(), sideways: Vec::new() };
    let demand = Demand::from_rows(&vec![vec![1.0; 4]; 12]);
    let object = Object {
        id: 0,
        sizes: vec![1; 4],
        transcode: Transcode::ladder(9.0),
        at_origin: VersionSet::ALL,
        demand,
    };
    let tree = Tree::new(cluster.nodes.iter().map(|node| node.parent).collect());
    let mut problem = Priced::new(&tree);
    problem.load(&cluster.nodes, &object, object.wanted());
    let mut place = |rent, budget| {
        problem.rent.fill(rent);
        TreeSolver::default().place(&problem, budget, &mut [VersionSet::EMPTY; 12])
    };
    assert_eq!(place(40.0, 1_000), SearchResult::TooLarge);
    assert_eq!(place(40.0, u64::MAX), SearchResult::Solved);
    assert_eq!(place(1e6, 0), SearchResult::TooCold);
}
