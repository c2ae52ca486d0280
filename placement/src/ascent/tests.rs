use super::*;
use crate::exact::{SearchResult, TreeSolver};
use crate::model::arbitrary::{Arbitrary, assert_close, least_total, slots, total, with_problem};
use crate::model::{Cluster, Demand, Link, Node, Object, Transcode, Tree};

/// About a quarter of the copies that are allowed.
fn some_copies(problem: &Priced<'_>, seed: u64) -> Vec<VersionSet> {
    let mut random = Arbitrary::new(seed);
    let at = |node| {
        let allowed = (0..problem.versions()).filter(|&at| problem.rents(node)[at].is_finite());
        allowed.filter(|_| random.count(0..=3) == 0).collect()
    };
    (0..problem.tree.len()).map(at).collect()
}

#[test]
fn the_optimum_of_an_exhaustive_search_lies_between_the_bounds() {
    let shapes = [(1, 8), (2, 5), (3, 3), (4, 2), (5, 2), (3, 2), (2, 3)];
    let (mut ascent, mut proved) = (Ascent::default(), 0);
    for (seed, (nodes, versions)) in (0..700).zip(shapes.into_iter().cycle()) {
        with_problem(seed, nodes, versions, |problem, instance, given| {
            let best = least_total(problem, instance, given);
            for (start, passes) in [(Start::Nearby, 1), (Start::Afresh, 4)] {
                let mut held = some_copies(problem, seed);
                let before = total(problem, &held);
                let bounds = ascent.place(problem, start, passes, &mut held);
                assert_close(bounds.upper, total(problem, &held), seed);
                assert!(
                    bounds.lower <= best + 1e-6 && bounds.upper <= before + 1e-6,
                    "seed {seed}"
                );
                if bounds.meet() {
                    assert_close(bounds.upper, best, seed);
                    proved += 1;
                }
            }
        });
    }
    assert!(proved > 1_200, "{proved} of 1,400");
}

#[test]
fn one_version_is_placed_optimally_on_any_tree_in_one_pass() {
    let mut ascent = Ascent::default();
    for seed in 0..200 {
        with_problem(seed, 40, 1, |problem, _, _| {
            let mut held = [VersionSet::EMPTY; 40];
            let bounds = ascent.place(problem, Start::Afresh, 1, &mut held);
            let result = TreeSolver::default().place(problem, u64::MAX, &mut held);
            assert_close(bounds.lower, total(problem, &held), seed);
            assert_close(bounds.upper, bounds.lower, seed);
            assert!(!bounds.is_too_cold || held.iter().all(|held| held.is_empty()));
            assert!(bounds.is_too_cold || result == SearchResult::Solved, "seed {seed}");
        });
    }
}

#[test]
fn the_bound_holds_on_a_star_so_wide_that_its_curves_are_thinned() {
    const NODES: usize = 300;
    for seed in 0..5 {
        let mut random = Arbitrary::new(seed);
        let node = |at: usize| Node {
            parent: (at > 0).then_some(0),
            link: Link { latency: if at > 0 { random.number(5.0) } else { 200.0 }, per_byte: 0.0 },
            ..Node::default()
        };
        let cluster = Cluster { nodes: (0..NODES).map(node).collect(), sideways: Vec::new() };
        let object = Object {
            id: 0,
            sizes: vec![1; 3],
            transcode: Transcode::ladder(15.0),
            at_origin: VersionSet::ALL,
            demand: Demand::from_rows(&random.table(NODES, 3, 20.0)),
        };
        let tree = Tree::new(cluster.nodes.iter().map(|node| node.parent).collect());
        let mut problem = Priced::new(&tree);
        problem.load(&cluster.nodes, &object, object.wanted());
        problem.rent.fill_with(|| 100.0 + random.number(900.0));
        problem.rent[..3].fill(30_000.0);

        let mut held = [VersionSet::EMPTY; NODES];
        let Bounds { lower, upper, .. } =
            Ascent::default().place(&problem, Start::Afresh, 4, &mut held);
        assert_eq!(
            TreeSolver::default().place(&problem, u64::MAX, &mut held),
            SearchResult::Solved
        );
        let best = total(&problem, &held);
        assert!(
            lower <= best + 1e-6 && upper < 1.02 * lower,
            "seed {seed}: {lower}, {best}, {upper}"
        );
    }
}

#[test]
fn polishing_never_makes_a_placement_worse_and_leaves_one_node_nothing_to_add_or_drop() {
    let mut ascent = Ascent::default();
    for (seed, (nodes, versions)) in (0..200).zip([(1, 32), (9, 7)].into_iter().cycle()) {
        with_problem(seed, nodes, versions, |problem, _, _| {
            let mut held = some_copies(problem, seed);
            let before = total(problem, &held);
            ascent.polish(problem, &mut held);
            let after = total(problem, &held);
            assert!(after <= before + 1e-6, "seed {seed}");
            for version in 0..versions {
                let mut other = held.clone();
                other[nodes - 1].0 ^= 1 << version;
                assert!(after <= total(problem, &other) + 1e-6, "seed {seed}");
            }
        });
    }
}

#[test]
fn savings_single_out_the_copies_that_are_worth_more_than_a_floor() {
    let mut savings = Savings::default();
    for seed in 0..200 {
        with_problem(seed, 10, 6, |problem, _, _| {
            let (held, mut reach) = (some_copies(problem, seed), Vec::new());
            problem.cost(&held, &mut reach);
            savings.load(problem, &held);
            for (node, version) in slots(10, 6).filter(|&(node, at)| !held[node].contains(at)) {
                let worth = problem.worth(&held, &reach, node, version);
                let mut is_above =
                    |floor| savings.above(problem, &reach, node, &[floor; 6]).contains(version);
                assert!(!is_above(worth + 1e-6), "seed {seed}");
                assert!(worth < 1e-6 || is_above(worth - 1e-6), "seed {seed}");
            }
        });
    }
}
