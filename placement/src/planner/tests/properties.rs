//! What holds of every plan.

use rand::Rng;

use super::*;
use crate::model::arbitrary::{Arbitrary, assert_close, placements, slots};
use crate::model::{Instance, SideLink};

fn random_world(random: &mut Arbitrary) -> World {
    let (most_nodes, most_versions) = if random.0.random_bool(0.2) { (14, 10) } else { (7, 4) };
    let nodes = random.count(1..=most_nodes);
    let mut world = World::new(&[], 0);
    world.cluster = random.cluster(nodes, 500);
    for _ in 0..random.count(0..=3) {
        let ends = [random.count(0..=nodes - 1), random.count(0..=nodes - 1)];
        let link = Link { latency: random.number(10.0), per_byte: random.number(0.1) };
        world.cluster.sideways.push(SideLink { ends, link });
    }
    for id in 0..random.count(0..=12) {
        let versions = random.count(1..=most_versions);
        world.objects.push(random.object(id as u64, nodes, versions));
    }
    for _ in 0..random.count(0..=2) {
        world.qos.push(QosRule {
            objects: (0..world.objects.len()).filter(|_| random.0.random_bool(0.3)).collect(),
            versions: VersionSet(random.count(1..=15) as u32),
            nodes: (0..nodes).filter(|_| random.0.random()).collect(),
            within: random.number(60.0),
            alpha: random.number(1.0),
            routing: if random.0.random() {
                Routing::Blind
            } else {
                Routing::Aware(Heuristic::Best)
            },
        });
    }
    world.settings.strategy =
        if random.0.random_bool(0.3) { Strategy::Block } else { Strategy::Auto };
    world.settings.reserve = random.table(1, nodes, 0.4).concat();
    world.settings.copy_overhead = random.number(8.0) as u64;
    world
}

fn check_capacity(world: &World, plan: &Plan, seed: u64) {
    for (at, node) in world.cluster.nodes.iter().enumerate() {
        let held: Vec<_> = plan
            .objects
            .iter()
            .flat_map(|object| &object.copies)
            .filter(|copy| copy.node == at)
            .collect();
        let used: u64 = held.iter().map(|copy| copy.bytes + world.settings.copy_overhead).sum();
        assert_eq!(used, plan.used_bytes[at], "seed {seed}");
        assert!(used <= node.capacity && (held.is_empty() || !node.down), "seed {seed}");
        if held.iter().any(|copy| !copy.qos && copy.bytes > 0) {
            assert!(
                used as f64 <= node.capacity as f64 * (1.0 - world.settings.reserve[at]),
                "seed {seed}"
            );
        }
    }
}

/// Costs the plan again from its copies and routes, and looks for the bounds that it misses.
fn check_costs_and_bounds(world: &World, plan: &Plan, seed: u64) {
    let mut total = 0.0;
    for (at, (object, planned)) in world.objects.iter().zip(&plan.objects).enumerate() {
        let access = planned.access(&world.cluster, object);
        let cells = slots(access.len(), object.sizes.len())
            .filter(|&(node, _)| !world.cluster.nodes[node].down);
        let mut cost = 0.0;
        for (node, version) in cells {
            cost += object.demand.at(node, version) * access[node][version].cost;
            for (rule_at, rule) in world.qos.iter().enumerate() {
                let applies = rule.objects.contains(&at)
                    && rule.nodes.contains(&node)
                    && rule.versions.contains(version);
                let is_missed = applies && access[node][version].cost > rule.within + 1e-7;
                let is_reported = plan.unmet.iter().any(|unmet| {
                    (unmet.rule, unmet.object, unmet.node, unmet.version)
                        == (rule_at, at, node, version)
                });
                assert_eq!(is_missed, is_reported, "seed {seed}");
            }
        }
        assert_close(planned.cost, cost, seed);
        if planned.routes.iter().all(|route| route.via == Via::Parent) {
            assert_close(
                planned.cost,
                Instance::new(&world.cluster, object).cost(copies(planned)),
                seed,
            );
        }
        assert!(planned.copies.iter().all(|copy| copy.qos || copy.value > 0.0), "seed {seed}");
        total += cost;
    }
    assert_close(plan.cost, total, seed);
    assert!((0.0..=plan.cost).contains(&plan.lower_bound), "seed {seed}");
}

#[test]
fn every_plan_fits_costs_what_it_says_and_reports_what_it_misses() {
    for seed in 0..60 {
        let mut random = Arbitrary::new(seed);
        let mut world = random_world(&mut random);
        for _ in 0..2 {
            let plan = world.plan();
            check_capacity(&world, &plan, seed);
            check_costs_and_bounds(&world, &plan, seed);
            let node = random.count(0..=world.cluster.nodes.len() - 1);
            world.cluster.nodes[node].down ^= true;
            world.objects.reverse();
        }
    }
}

#[test]
fn with_room_to_spare_every_bound_is_met() {
    for seed in 0..100 {
        let mut world = random_world(&mut Arbitrary::new(seed));
        world.cluster.nodes.iter_mut().for_each(|node| node.capacity = 1 << 20);
        world.objects.iter_mut().for_each(|object| object.demand = Demand::default());
        let plan = world.plan();
        check_costs_and_bounds(&world, &plan, seed);
        assert_eq!(plan.unmet, [], "seed {seed}");
    }
}

/// The least cost of `objects` in so much `room`, by trying everything.
fn optimum(cluster: &Cluster, objects: &[Object], room: &[u64]) -> f64 {
    let Some((object, others)) = objects.split_first() else { return 0.0 };
    let instance = Instance::new(cluster, object);
    let cost = |copies: Vec<(usize, usize)>| {
        let mut left = room.to_vec();
        for &(node, version) in &copies {
            left[node] = left[node]
                .checked_sub(object.sizes[version])
                .filter(|_| !cluster.nodes[node].down)?;
        }
        Some(instance.cost(copies) + optimum(cluster, others, &left))
    };
    placements(room.len(), object.sizes.len()).filter_map(cost).fold(f64::INFINITY, f64::min)
}

#[test]
fn the_optimum_of_a_small_cluster_is_found_and_is_never_below_the_bound() {
    for (seed, (nodes, objects, versions)) in
        (0..24).zip([(2, 3, 2), (3, 2, 2), (1, 4, 3), (3, 4, 1)].into_iter().cycle())
    {
        let mut random = Arbitrary::new(seed);
        let mut world = World::new(&[], 0);
        world.cluster = random.cluster(nodes, 200);
        world.objects = (0..objects).map(|id| random.object(id, nodes, versions)).collect();
        let room: Vec<u64> = world.cluster.nodes.iter().map(|node| node.capacity).collect();
        let best = optimum(&world.cluster, &world.objects, &room);

        let plan = solve(&world.cluster, &world.objects);
        assert_close(plan.cost, best, seed);
        world.settings.strategy = Strategy::Block;
        for bound in [plan.lower_bound, world.plan().lower_bound] {
            assert!(bound <= best + 1e-6, "seed {seed}: {bound} is above {best}");
        }
    }
}

#[test]
fn a_round_with_nothing_in_it_gives_an_empty_plan() {
    assert_eq!(World::new(&[], 0).plan(), Plan::default());
    let mut world = World::three_tiers(1 << 20);
    world.image(&[]);
    for _ in 0..2 {
        let plan = world.plan();
        assert_eq!((plan.cost, plan.lower_bound, plan.used_bytes), (0.0, 0.0, vec![0; 7]));
        assert_eq!(plan.objects[0].solver, Solver::Skipped);
    }
}
