use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;
use crate::model::Node;

const NODES: [&str; 5] = ["top", "a", "b", "c", "d"];
const VERSIONS: [&str; 3] = ["original", "large", "small"];

fn estimator(most_objects: usize) -> Estimator {
    let mut estimator = Estimator::new(most_objects);
    estimator.set_layout(&NODES, &VERSIONS);
    estimator
}

fn seen(object: u64, node: usize, version: usize, requests: u64) -> Seen {
    Seen { object, is_image: true, node, version, requests }
}

/// One round of `requests` for objects drawn evenly from `objects`, at any edge, in any version.
fn round(
    estimator: &mut Estimator,
    rng: &mut StdRng,
    objects: std::ops::Range<u64>,
    requests: u64,
) {
    for _ in 0..requests {
        let object = rng.random_range(objects.clone());
        estimator.record(seen(object, rng.random_range(1..5), rng.random_range(0..3), 1));
    }
    estimator.close_round(Duration::ZERO);
}

fn demand(estimator: &Estimator, object: u64) -> Demand {
    estimator.demands().find(|(id, _)| *id == object).unwrap().1
}

fn at_node(demand: &Demand, node: usize) -> f64 {
    (0..VERSIONS.len()).map(|version| demand.at(node, version)).sum::<f64>() / demand.total()
}

fn reserve(estimator: &Estimator) -> Vec<f64> {
    let node = |at| Node { parent: (at > 0).then_some(0), ..Node::default() };
    estimator
        .reserve(&Cluster { nodes: (0..NODES.len()).map(node).collect(), sideways: Vec::new() })
}

#[test]
fn the_first_round_gives_demand_in_proportion_to_requests() {
    let mut estimator = estimator(10);
    estimator.record(seen(1, 1, 2, 90));
    estimator.record(Seen { is_image: false, ..seen(2, 1, 2, 10) });
    estimator.close_round(Duration::ZERO);
    let (image, plain) = (demand(&estimator, 1), demand(&estimator, 2));
    assert!((50.0..=90.0).contains(&image.at(1, 2)), "{image:?}");
    assert!((image.at(1, 2) / plain.at(1, 0) - 9.0).abs() < 1e-3);
    assert!((image.total() - image.at(1, 2)).abs() < 1e-9);
}

#[test]
fn sparse_counts_are_pooled_but_a_regional_object_stays_regional() {
    let (mut estimator, mut rng) = (estimator(1_000), StdRng::seed_from_u64(1));
    for _ in 0..5 {
        estimator.record(seen(999, 4, 1, 12));
        round(&mut estimator, &mut rng, 0..500, 1_000);
    }
    for object in 0..20 {
        let demand = demand(&estimator, object);
        assert!((0.2..0.3).contains(&at_node(&demand, 1)), "{demand:?}");
        assert_eq!(at_node(&demand, 0), 0.0);
    }
    let regional = demand(&estimator, 999);
    assert!(regional.at(4, 1) > 0.85 * regional.total(), "{regional:?}");
}

#[test]
fn nodes_that_want_different_versions_of_one_object_are_told_apart() {
    let mut estimator = estimator(10);
    estimator.record(seen(1, 1, 1, 100));
    estimator.record(seen(1, 2, 2, 100));
    estimator.close_round(Duration::ZERO);
    let demand = demand(&estimator, 1);
    assert!(demand.at(1, 1) > 10.0 * demand.at(1, 2), "{demand:?}");
}

#[test]
fn a_shift_is_followed_within_three_small_rounds_however_long_the_past() {
    for (past_rounds, past_requests) in [(1, 300), (40, 300), (3, 50_000)] {
        let (mut estimator, mut rng) = (estimator(100), StdRng::seed_from_u64(2));
        for _ in 0..past_rounds {
            round(&mut estimator, &mut rng, 0..10, past_requests);
        }
        for _ in 0..3 {
            round(&mut estimator, &mut rng, 10..20, 200);
        }
        let (old, new) = (demand(&estimator, 0).total(), demand(&estimator, 10).total());
        assert!(new > 3.0 * old, "{old} then {new}, after {past_rounds} x {past_requests}");
    }
}

#[test]
fn demand_follows_its_clients_to_another_node() {
    let mut estimator = estimator(10);
    for node in [1; 20].into_iter().chain([2; 2]) {
        estimator.record(seen(1, node, 1, 300));
        estimator.close_round(Duration::ZERO);
    }
    assert!(at_node(&demand(&estimator, 1), 2) > 0.75);
}

#[test]
fn steady_traffic_is_averaged_over_many_rounds() {
    let (mut estimator, mut rng) = (estimator(1_000), StdRng::seed_from_u64(3));
    for _ in 0..30 {
        round(&mut estimator, &mut rng, 0..500, 2_000);
    }
    // One round alone would be off by a half; thirty, by 9%.
    let totals: Vec<f64> = estimator.demands().map(|(_, demand)| demand.total()).collect();
    let mean = totals.iter().sum::<f64>() / 500.0;
    let variance = totals.iter().map(|total| (total / mean - 1.0).powi(2)).sum::<f64>() / 500.0;
    assert!(variance.sqrt() < 0.12, "{}", variance.sqrt());
}

#[test]
fn an_idle_round_changes_nothing_but_the_pace() {
    let mut estimator = estimator(10);
    estimator.close_round(Duration::ZERO);
    estimator.record(seen(1, 1, 1, 50));
    estimator.close_round(Duration::from_secs(10));
    let before = demand(&estimator, 1);
    assert!((before.total() * estimator.per_second() - 5.0).abs() < 1e-3);
    estimator.close_round(Duration::from_secs(1_000_000));
    assert_eq!(demand(&estimator, 1), before);
    assert_eq!(estimator.per_second(), 0.0);
}

#[test]
fn the_reserve_grows_with_surprises_but_not_with_a_scan() {
    let (mut estimator, mut rng) = (estimator(100_000), StdRng::seed_from_u64(4));
    for _ in 0..5 {
        round(&mut estimator, &mut rng, 0..100, 5_000);
    }
    round(&mut estimator, &mut rng, 1_000..u64::MAX, 5_000);
    assert!(reserve(&estimator).iter().all(|&share| share < 0.05));
    for burst in 100..105 {
        estimator.record(seen(burst, 1, 1, 2_000));
        round(&mut estimator, &mut rng, 0..100, 5_000);
    }
    let reserve = reserve(&estimator);
    assert!(reserve[1] > 0.3 && reserve[0] > 0.1 && reserve[2] < 0.05, "{reserve:?}");
}

#[test]
fn a_flood_of_urls_is_forgotten_and_reported_while_the_popular_stay() {
    let mut estimator = estimator(100);
    estimator.record(seen(0, 1, 1, 5));
    let mut forgotten = Vec::new();
    for object in 1..5_000 {
        forgotten.extend(estimator.record(seen(object, 1, 1, 1)));
        assert!(estimator.index.len() <= 125);
    }
    forgotten.extend(estimator.close_round(Duration::ZERO));
    assert!(estimator.contains(0));
    assert_eq!(forgotten.len(), 4_900);
    assert!(forgotten.iter().all(|&object| !estimator.contains(object)));
}

#[test]
fn cells_are_bounded_without_losing_objects() {
    let mut estimator = Estimator::new(10);
    estimator.set_layout(&(0..100).map(|node| node.to_string()).collect::<Vec<_>>(), &VERSIONS);
    for (object, node) in (0..10).flat_map(|object| (0..100).map(move |node| (object, node))) {
        assert!(estimator.record(seen(object, node, 1, 1)).is_empty());
        assert!(estimator.cells <= 10 * CELLS_PER_OBJECT);
    }
    estimator.close_round(Duration::ZERO);
    assert!(estimator.demands().all(|(_, demand)| demand.total() > 50.0));
}

#[test]
fn counts_follow_names_through_a_restart_and_a_new_layout() {
    let mut estimator = estimator(10);
    estimator.record(seen(1, 2, 2, 100));
    estimator.record(seen(2, 1, 1, 100));
    estimator.record(seen(3, 99, 1, 100));
    estimator.close_round(Duration::ZERO);
    let stored = serde_json::to_string(estimator.save()).unwrap();
    let mut restored = Estimator::restore(serde_json::from_str(&stored).unwrap(), 10);
    assert!(restored.demands().eq(estimator.demands()));
    assert!(!restored.contains(3));

    restored.set_layout(&["b", "new"], &["original", "small"]);
    for object in [1, 2] {
        let demand = demand(&restored, object);
        assert!(demand.at(0, 1) > 50.0, "{demand:?}");
    }
}
