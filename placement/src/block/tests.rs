use super::*;
use crate::exact;
use crate::model::Transcode;
use crate::model::arbitrary::{Arbitrary, assert_close, best_with_one_per_node};

fn cost(path: &Instance) -> f64 {
    path.cost(one_per_node(path).unwrap().into_iter().enumerate())
}

/// A ladder on which no link costs less than the longest transcode.
fn long_links(random: &mut Arbitrary, nodes: usize, versions: usize) -> Instance {
    let step = random.number(10.0);
    let link = vec![vec![(versions - 1) as f64 * step + random.number(10.0); versions]; nodes];
    Instance::path(&link, &random.table(nodes, versions, 20.0), Transcode::ladder(step))
}

#[test]
fn it_is_optimal_when_a_link_costs_at_least_the_longest_transcode() {
    for seed in 0..600 {
        let mut random = Arbitrary::new(seed);
        let (nodes, versions) = (random.count(1..=5), random.count(1..=4));
        let path = long_links(&mut random, nodes, versions);
        assert_close(cost(&path), best_with_one_per_node(&path), seed);
    }
}

#[test]
fn it_agrees_with_the_exact_method_on_long_paths() {
    for seed in 0..10 {
        let path = long_links(&mut Arbitrary::new(seed), 30, 5);
        let exact = exact::one_per_node(&path).unwrap();
        assert_close(cost(&path), path.cost(exact.into_iter().enumerate()), seed);
    }
}

#[test]
fn it_can_miss_the_optimum_when_links_are_short() {
    let misses = (0..100).filter(|&seed| {
        let demand = Arbitrary::new(seed).table(4, 4, 20.0);
        let path = Instance::path(&vec![vec![1.0; 4]; 4], &demand, Transcode::ladder(10.0));
        cost(&path) > best_with_one_per_node(&path) + 1e-6
    });
    assert!(misses.count() > 10);
}

#[test]
fn with_rents_it_is_optimal_among_placements_of_at_most_one_version_a_node() {
    for seed in 0..300 {
        let mut random = Arbitrary::new(seed);
        let (nodes, versions) = (random.count(1..=4), random.count(1..=3));
        let path = long_links(&mut random, nodes, versions);
        let rent = random.table(nodes, versions, 400.0).concat();
        let total = |copies: Vec<(usize, usize)>| {
            copies.iter().map(|(node, version)| rent[node * versions + version]).sum::<f64>()
                + path.cost(copies)
        };
        let choices = versions + 1;
        let decode = |code: usize| {
            let held = (0..nodes).map(|node| (node, code / choices.pow(node as u32) % choices));
            held.filter(|&(_, version)| version < versions).collect()
        };
        let best =
            (0..choices.pow(nodes as u32)).map(decode).map(total).fold(f64::INFINITY, f64::min);

        let otherwise = &path.reach([]);
        let problem = Path {
            nodes,
            versions,
            link: &path.link,
            demand: &path.demand,
            otherwise,
            rent: Some(&rent),
        };
        let found = Recurrence::default().solve(&problem, |from, to| path.transcode.cost(from, to));
        assert_close(total(found), best, seed);
    }
}

#[test]
fn a_path_that_is_too_large_is_refused_with_the_limit() {
    let rows = vec![vec![1.0; 8]; 1000];
    let refusal = one_per_node(&Instance::path(&rows, &rows, Transcode::ladder(1.0))).unwrap_err();
    assert!(refusal.to_string().contains("limit is 20000000000"), "{refusal}");
}
