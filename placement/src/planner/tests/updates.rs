//! Sources, routes and update trees.

use super::*;
use crate::model::arbitrary::Arbitrary;

fn set(versions: &[usize]) -> VersionSet {
    versions.iter().copied().collect()
}

fn assigned(copies: &[(usize, usize)]) -> ObjectPlan {
    let copy = |&(node, version)| Assignment { node, version, bytes: 0, value: 1.0, qos: false };
    ObjectPlan {
        id: 0,
        copies: copies.iter().map(copy).collect(),
        routes: Vec::new(),
        solver: Solver::Exact,
        cost: 0.0,
    }
}

fn links(world: &World, copies: &[(usize, usize)]) -> Vec<(usize, VersionSet)> {
    let tree = assigned(copies).update_tree(&world.cluster, &world.objects[0]);
    tree.iter().map(|link| (link.node, link.carries)).collect()
}

#[test]
fn an_update_enters_only_branches_with_a_copy_and_shrinks_on_its_way() {
    let mut world = World::three_tiers(0);
    world.image(&[]);
    let tree = links(&world, &[(3, MEDIUM), (3, THUMB), (4, THUMB)]);
    assert_eq!(
        tree,
        [(0, set(&[ORIGINAL])), (1, set(&[MEDIUM])), (3, set(&[MEDIUM])), (4, set(&[THUMB]))]
    );
    assert_eq!(links(&world, &[]), []);

    world.cluster.nodes[1].down = true;
    let tree = assigned(&[(4, THUMB)]).update_tree(&world.cluster, &world.objects[0]);
    assert_eq!(
        tree.iter().map(|link| (link.parent, link.node)).collect::<Vec<_>>(),
        [(None, 0), (Some(0), 4)]
    );
}

#[test]
fn an_update_leaves_each_copy_good_enough_to_be_a_source() {
    let mut world = World::new(&[(None, 1.0), (Some(0), 1.0), (Some(1), 1.0), (Some(2), 1.0)], 0);
    world.image(&[]);
    // The medium is made from the large, so a small made from it would be three lossy steps down.
    let tree = links(&world, &[(1, LARGE), (2, MEDIUM), (3, SMALL)]);
    assert_eq!(
        tree,
        [(0, set(&[ORIGINAL])), (1, set(&[LARGE])), (2, set(&[LARGE])), (3, set(&[SMALL]))]
    );
}

#[test]
fn every_copy_can_be_made_from_what_its_link_carries() {
    for seed in 0..200 {
        let mut random = Arbitrary::new(seed);
        let (cluster, object) = (random.cluster(6, 0), random.object(0, 6, 5));
        let picks = (0..5).map(|_| (random.count(0..=5), random.count(0..=4)));
        let copies: Vec<_> = picks.filter(|&(node, _)| !cluster.nodes[node].down).collect();
        let tree = assigned(&copies).update_tree(&cluster, &object);
        let has = |node: Option<usize>, version| {
            let Some(node) = node else { return object.at_origin.contains(version) };
            let link = tree.iter().find(|link| link.node == node).unwrap();
            link.carries.iter().any(|source| object.transcode.cost(source, version).is_finite())
        };
        assert!(copies.iter().all(|&(node, version)| has(Some(node), version)), "seed {seed}");
        assert!(
            tree.iter().all(|link| link.carries.iter().all(|version| has(link.parent, version))),
            "seed {seed}"
        );
    }
}

#[test]
fn versions_that_only_the_origin_makes_are_placed_and_updated_one_by_one() {
    let mut world = World::new(&[(None, 80.0)], 4_700);
    let served = |version| Version { sources: VersionSet::EMPTY, at_origin: true, ..version };
    world.versions = Versions::new(ladder().into_iter().map(served).collect());
    world.image(&[(0, MEDIUM, 1.0), (0, SMALL, 10.0), (0, THUMB, 10.0)]);
    let plan = world.plan();
    assert_eq!((copies(&plan.objects[0]), plan.cost), (vec![(0, SMALL), (0, THUMB)], 80.0));
    assert_eq!(links(&world, &copies(&plan.objects[0])), [(0, set(&[SMALL, THUMB]))]);
}

#[test]
fn a_version_is_derived_only_from_its_allowed_sources() {
    for (sources, cost) in
        [(set(&[ORIGINAL, SMALL]), 0.8 + 0.4), (set(&[ORIGINAL]), 80.0 + 30.0 + 0.4)]
    {
        let mut world = World::new(&[(None, 80.0)], 3_500);
        let mut versions = ladder();
        versions[THUMB].sources = sources;
        world.versions = Versions::new(versions);
        world.image(&[(0, SMALL, 100.0), (0, THUMB, 1.0)]);
        assert_eq!(world.plan().cost, cost);
    }
}

#[test]
fn what_is_no_image_is_placed_too() {
    let mut world = World::new(&[(None, 80.0), (Some(0), 10.0)], 1_000);
    world.objects.push(world.versions.plain(7, 1_000, Demand::from_rows(&[vec![0.0], vec![5.0]])));
    let plan = world.plan();
    assert_eq!(
        plan.objects[0].copies,
        [Assignment { node: 1, version: ORIGINAL, bytes: 1_000, value: 450.0, qos: false }]
    );
}

#[test]
fn a_node_is_told_to_ask_when_that_is_cheaper_than_deriving() {
    let mut world = World::new(&[(None, 80.0), (Some(0), 10.0)], 100_000);
    world.cluster.nodes[0].capacity = 10_000;
    world.image(&[(1, ORIGINAL, 1_000.0), (1, MEDIUM, 10.0)]);
    let plan = world.plan().objects.remove(0);
    assert_eq!(copies(&plan), [(0, MEDIUM), (1, ORIGINAL)]);
    assert_eq!(
        plan.routes,
        [MEDIUM, SMALL, THUMB].map(|version| Route { node: 1, version, via: Via::Parent })
    );
    let access = plan.access(&world.cluster, &world.objects[0]);
    assert_eq!(access[1][LARGE], Access { cost: 44.0, from: Some(1), source: ORIGINAL });
    assert_eq!(access[1][SMALL], Access { cost: 13.7, from: Some(0), source: MEDIUM });
    assert_eq!(access[0][LARGE], Access { cost: 124.0, from: None, source: ORIGINAL });
}
