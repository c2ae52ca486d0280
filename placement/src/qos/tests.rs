//! The solvers against exhaustive search, on seeded instances.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::*;

type Link = (usize, usize, f64);

/// Distances are in tenths, so that sums tie with bounds and round on either side of them.
fn random_tree(seed: u64, most_nodes: usize) -> Instance {
    let mut rng = StdRng::seed_from_u64(seed);
    let spread = rng.random_range(1..6);
    let (room, uniform) = (if rng.random() { 1.0 } else { 0.7 }, rng.random_bool(0.3));
    let mut sites = vec![Site::ORIGIN];
    for node in 1..rng.random_range(1..=most_nodes) {
        sites.push(Site {
            parent: rng.random_range(node.saturating_sub(spread)..node),
            distance: f64::from(rng.random_range(0..8)) / 10.0,
            storage: rng
                .random_bool(room)
                .then(|| if uniform { 3.0 } else { f64::from(rng.random_range(0..9)) }),
            within: rng.random_bool(0.8).then(|| f64::from(rng.random_range(0..14)) / 10.0),
        });
    }
    Instance {
        sites,
        update_rate: f64::from(rng.random_range(0..30)),
        alpha: *[0.0, 0.2, 0.5, 1.0].choose(&mut rng).unwrap(),
    }
}

/// Most of a tree's links and some others, which may leave nodes cut off.
pub(super) fn random_graph(seed: u64, most_nodes: usize) -> (Instance, Vec<Link>) {
    let instance = random_tree(seed, most_nodes);
    let mut rng = StdRng::seed_from_u64(!seed);
    let nodes = instance.sites.len();
    let tree =
        (1..nodes).map(|node| (node, instance.sites[node].parent, instance.sites[node].distance));
    let mut links: Vec<Link> = tree.filter(|_| rng.random_bool(0.9)).collect();
    for _ in 0..nodes / 2 {
        links.push((
            rng.random_range(0..nodes),
            rng.random_range(0..nodes),
            f64::from(rng.random_range(2..12)) / 10.0,
        ));
    }
    (instance, links)
}

fn tree_distances(instance: &Instance, holds: &[bool]) -> Vec<f64> {
    let mut away = vec![0.0];
    for (site, &holds) in instance.sites.iter().zip(holds).skip(1) {
        away.push(if holds { 0.0 } else { away[site.parent] + site.distance });
    }
    away
}

pub(super) fn graph_distances(links: &[Link], holds: &[bool]) -> Vec<f64> {
    let mut away: Vec<f64> =
        holds.iter().map(|&holds| if holds { 0.0 } else { f64::INFINITY }).collect();
    away[0] = 0.0;
    for _ in holds {
        for &(one, other, length) in links {
            away[one] = away[one].min(away[other] + length);
            away[other] = away[other].min(away[one] + length);
        }
    }
    away
}

fn missed(instance: &Instance, away: &[f64]) -> Vec<usize> {
    (1..away.len())
        .filter(|&node| instance.sites[node].within.is_some_and(|within| away[node] > within))
        .collect()
}

pub(super) fn meets_bounds(instance: &Instance, away: &[f64], unmet: &[usize]) -> bool {
    missed(instance, away) == unmet
}

/// The paper's definition of the combined cost; infinite with a replica where there is no room.
fn cost_by_definition(instance: &Instance, holds: &[bool]) -> f64 {
    let (mut storage, mut carries) = (0.0, vec![false; holds.len()]);
    for replica in (1..holds.len()).filter(|&node| holds[node]) {
        let Some(cost) = instance.sites[replica].storage else { return f64::INFINITY };
        storage += cost;
        let mut node = replica;
        while node != 0 {
            carries[node] = true;
            node = instance.sites[node].parent;
        }
    }
    let links: f64 = (1..holds.len())
        .filter(|&node| carries[node])
        .map(|node| instance.sites[node].distance)
        .sum();
    instance.alpha * storage + (1.0 - instance.alpha) * instance.update_rate * links
}

/// The optimum, and the bounds that nothing meets.
pub(super) fn exhaustive(
    instance: &Instance,
    distances: impl Fn(&[bool]) -> Vec<f64>,
) -> (f64, Vec<usize>) {
    let nodes = instance.sites.len();
    let everywhere: Vec<bool> = instance.sites.iter().map(|site| site.storage.is_some()).collect();
    let unmet = missed(instance, &distances(&everywhere));
    let optimum = (0..1_usize << nodes)
        .step_by(2)
        .map(|set| (0..nodes).map(|node| set >> node & 1 == 1).collect::<Vec<_>>())
        .filter(|holds| meets_bounds(instance, &distances(holds), &unmet))
        .map(|holds| cost_by_definition(instance, &holds))
        .fold(f64::INFINITY, f64::min);
    (optimum, unmet)
}

#[track_caller]
fn assert_sound(instance: &Instance, found: &Replication, distances: impl Fn(&[bool]) -> Vec<f64>) {
    let holds: Vec<bool> =
        (0..instance.sites.len()).map(|node| found.replicas.contains(&node)).collect();
    assert!(meets_bounds(instance, &distances(&holds), &found.unmet), "{instance:?} {found:?}");
    assert!(
        (cost_by_definition(instance, &holds) - found.cost).abs() < 1e-9,
        "{instance:?} {found:?}"
    );
}

fn chain(nodes: usize, within: f64, alpha: f64) -> Instance {
    let site = |node: usize| Site {
        parent: node - 1,
        distance: 1.0,
        storage: Some(1.0),
        within: Some(within),
    };
    Instance {
        sites: std::iter::once(Site::ORIGIN).chain((1..nodes).map(site)).collect(),
        update_rate: 1.0,
        alpha,
    }
}

fn tree_graph(instance: &Instance) -> Graph {
    let links = instance
        .sites
        .iter()
        .enumerate()
        .skip(1)
        .map(|(node, site)| (node, site.parent, site.distance));
    Graph::new(instance.sites.len(), links)
}

#[test]
fn replica_blind_matches_exhaustive_search() {
    for seed in 0..4000 {
        let instance = random_tree(seed, 11);
        let distances = |holds: &[bool]| tree_distances(&instance, holds);
        let (optimum, unmet) = exhaustive(&instance, distances);
        let found = replica_blind(&instance);
        assert_sound(&instance, &found, distances);
        assert_eq!(found.unmet, unmet, "seed {seed}");
        assert!(
            (found.cost - optimum).abs() < 1e-9,
            "seed {seed}: {} is not {optimum}",
            found.cost
        );
    }
}

#[test]
fn least_update_places_no_replica_that_it_can_spare() {
    let found = replica_blind(&chain(7, 2.0, 0.0));
    assert_eq!((found.replicas, found.update_tree), (vec![1, 4], vec![1, 2, 3, 4]));
}

#[test]
fn a_very_deep_chain_needs_no_stack() {
    for alpha in [0.0, 0.5, 1.0] {
        assert_eq!(replica_blind(&chain(200_000, 999.0, alpha)).replicas.len(), 199);
    }
}

#[test]
fn a_prohibitive_cost_does_not_drown_the_small_ones() {
    let mut instance = chain(6, 3.0, 1.0);
    for (site, storage) in instance.sites[1..].iter_mut().zip([1e300, 3.0, 2.0, 1e300, 1e300]) {
        site.storage = Some(storage);
    }
    assert_eq!(replica_blind(&instance).replicas, [3]);
    assert_eq!(
        replica_aware(&instance, &tree_graph(&instance), Effort::Thorough).replication.replicas,
        [3]
    );
}

#[test]
fn replica_aware_matches_exhaustive_search_and_the_others_bracket_it() {
    for seed in 0..600 {
        let (instance, links) = random_graph(seed, 11);
        let graph = Graph::new(instance.sites.len(), links.clone());
        let distances = |holds: &[bool]| graph_distances(&links, holds);
        let (optimum, unmet) = exhaustive(&instance, distances);

        let thorough = replica_aware(&instance, &graph, Effort::Thorough);
        assert!((thorough.replication.cost - optimum).abs() < 1e-9, "seed {seed}");
        assert!(thorough.lower_bound >= optimum * (1.0 - 1e-5), "seed {seed}");
        let quick = replica_aware(&instance, &graph, Effort::Quick);
        for bound in [thorough.lower_bound, quick.lower_bound, lower_bound(&instance, &graph)] {
            assert!(bound <= optimum + 1e-9, "seed {seed}: {bound} > {optimum}");
        }
        let heuristics = Greedy::ALL.map(|heuristic| greedy(&instance, &graph, heuristic).unwrap());
        for found in heuristics.iter().chain([&thorough.replication, &quick.replication]) {
            assert_sound(&instance, found, distances);
            assert_eq!(found.unmet, unmet, "seed {seed}");
        }
        for [insert, delete, better] in heuristics.as_chunks::<3>().0 {
            assert!((better.cost - insert.cost.min(delete.cost)).abs() < 1e-9, "seed {seed}");
        }
    }
}

/// Hubs 1.. can take a replica at the given cost; the nodes after them only have a bound.
fn set_cover(hubs: &[(f64, &[usize])], elements: usize) -> (Instance, Graph) {
    let far = Site { parent: 0, distance: 9.0, storage: None, within: None };
    let mut sites = vec![Site::ORIGIN];
    sites.extend(hubs.iter().map(|&(cost, _)| Site { storage: Some(cost), ..far }));
    sites.extend(vec![Site { within: Some(1.0), ..far }; elements]);
    let links = hubs.iter().zip(1..).flat_map(|(&(_, set), hub)| {
        set.iter().map(move |element| (hub, 1 + hubs.len() + element, 1.0))
    });
    let graph = Graph::new(sites.len(), links);
    (Instance { sites, update_rate: 1.0, alpha: 1.0 }, graph)
}

#[test]
fn backtracking_escapes_each_greedy_trap() {
    let replicas = |(instance, graph): &(Instance, Graph), name: &str| {
        greedy(instance, graph, name.parse().unwrap()).unwrap().replicas
    };
    let tempting_middle =
        set_cover(&[(1.0, &[0, 1, 2]), (1.0, &[3, 4, 5]), (1.0, &[1, 2, 3, 4])], 6);
    assert_eq!(replicas(&tempting_middle, "0-Greedy-Insert"), [1, 2, 3]);
    assert_eq!(replicas(&tempting_middle, "1-greedy-insert"), [1, 2]);
    let dear_but_enough = set_cover(&[(3.0, &[0, 1, 2]), (2.0, &[0]), (2.0, &[1]), (2.0, &[2])], 3);
    assert_eq!(replicas(&dear_but_enough, "0-greedy-delete"), [2, 3, 4]);
    assert_eq!(replicas(&dear_but_enough, "1-greedy-delete"), [1]);
}

#[test]
fn the_relaxation_of_a_triangle_is_three_halves() {
    let (instance, graph) = set_cover(&[(1.0, &[0, 1]), (1.0, &[1, 2]), (1.0, &[2, 0])], 3);
    assert!((lower_bound(&instance, &graph) - 1.5).abs() < 1e-6);
    assert_eq!(replica_aware(&instance, &graph, Effort::Thorough).lower_bound, 2.0);
}

#[test]
fn a_graph_too_large_to_branch_on_is_still_placed_and_bounded() {
    let instance = chain(1003, 2.0, 1.0);
    let graph = tree_graph(&instance);
    let found = replica_aware(&instance, &graph, Effort::Thorough);
    assert_eq!(found.replication.cost, 200.0);
    assert!(found.lower_bound > 196.0, "{}", found.lower_bound);
    assert!(replica_aware(&instance, &graph, Effort::Quick).lower_bound > 196.0);
    let refusal = greedy(&instance, &graph, Greedy::Insert1).unwrap_err().to_string();
    assert!(refusal.contains("at most 256 nodes"), "{refusal}");
}

#[test]
fn routes_lead_to_the_nearest_copy() {
    let graph = Graph::new(6, [(0, 1, 5.0), (1, 2, 1.0), (2, 3, 0.0), (3, 4, 1.0), (0, 4, 9.0)]);
    let routes = graph.routes(&[4]);
    assert_eq!((routes.path(1), routes.distance(1)), (vec![1, 2, 3, 4], 2.0));
    assert_eq!((routes.path(4), routes.path(0)), (vec![4], vec![0]));
    assert_eq!((routes.path(5), routes.distance(5)), (vec![], f64::INFINITY));
}
