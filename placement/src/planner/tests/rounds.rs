//! One round after another.

use std::time::Duration;

use rand::distr::weighted::WeightedIndex;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::*;
use crate::demand::{Estimator, Seen};
use crate::model::Transcode;

const MIX: [f64; 5] = [0.03, 0.17, 0.3, 0.3, 0.2];

fn size(id: u64) -> u64 {
    50_000 + id * 7_919 % 100_000
}

fn zipf(rank: usize) -> f64 {
    (rank as f64 + 1.0).powf(-0.8)
}

/// Three tiers, each node with room for 5% of `objects` that the edges ask for alike.
fn zipf_world(objects: usize) -> World {
    let mut world = World::three_tiers(objects as u64 * 7_000);
    for rank in 0..objects {
        let pooled = MIX.map(|share| 1e4 * share * zipf(rank)).to_vec();
        let demand = Demand {
            pooled,
            node_shares: [0.0, 0.0, 0.0, 0.25, 0.25, 0.25, 0.25].into(),
            own: Vec::new(),
        };
        let id = rank as u64;
        world.objects.extend(world.versions.image(
            id,
            |version| (version == 0).then(|| size(id)),
            demand,
        ));
    }
    world
}

fn moved_share(plan: &Plan) -> f64 {
    plan.moved_bytes as f64 / plan.used_bytes.iter().sum::<u64>() as f64
}

#[test]
fn prices_from_a_sample_bring_many_objects_close_to_the_bound() {
    let mut world = zipf_world(3_000);
    let plan = world.plan();
    assert!(plan.cost < 1.01 * plan.lower_bound, "{} against {}", plan.cost, plan.lower_bound);
    assert!(plan.used_bytes.iter().all(|&used| (20_900_000..=21_000_000).contains(&used)));
    assert_eq!(plan, zipf_world(3_000).plan(), "plans repeat, whatever the threads do");

    // A third of the room: the last prices are far too low, and copies that stay are favoured.
    world.cluster.nodes.iter_mut().for_each(|node| node.capacity /= 3);
    world.objects[2_999].demand.pooled = vec![0.01; 5];
    let plan = world.plan();
    assert!(plan.cost < 1.05 * plan.lower_bound, "{} against {}", plan.cost, plan.lower_bound);
    assert_eq!([0, 2_999].map(|at| plan.objects[at].solver), [Solver::Exact, Solver::Skipped]);
}

#[test]
fn steady_demand_with_sampling_noise_moves_under_two_percent() {
    for (objects, requests) in [(40, 1_000), (200, 2_000), (700, 7_000)] {
        let mut world = zipf_world(objects);
        let mut estimator = Estimator::new(objects);
        let nodes: Vec<_> = world.cluster.nodes.iter().map(|node| &node.name).collect();
        estimator
            .set_layout(&nodes, &ladder().iter().map(|version| &version.name).collect::<Vec<_>>());
        let (popularity, mix) =
            (WeightedIndex::new((0..objects).map(zipf)).unwrap(), WeightedIndex::new(MIX).unwrap());
        let mut random = SmallRng::seed_from_u64(1);
        let mut moved = Vec::new();
        for round in 0..10 {
            for _ in 0..requests {
                let (object, node, version) = (
                    random.sample(&popularity) as u64,
                    random.random_range(3..7),
                    random.sample(&mix),
                );
                estimator.record(Seen { object, is_image: true, node, version, requests: 1 });
            }
            estimator.close_round(Duration::from_secs(round));
            let image = |(id, demand)| {
                world.versions.image(id, |version| (version == 0).then(|| size(id)), demand)
            };
            world.objects = estimator.demands().filter_map(image).collect();
            let plan = world.plan();
            moved.push(moved_share(&plan));
        }

        assert!(moved[4..].iter().all(|&share| share < 0.02), "{objects} objects: {moved:.3?}");
    }
}

#[test]
fn copies_follow_a_shift_in_demand() {
    let mut world = zipf_world(100);
    world.plan();
    let demands: Vec<_> = world.objects.iter().map(|object| object.demand.clone()).collect();
    world
        .objects
        .iter_mut()
        .zip(demands.into_iter().rev())
        .for_each(|(object, demand)| object.demand = demand);
    let plan = world.plan();
    assert!(moved_share(&plan) > 0.5);
    assert!(plan.cost < 1.05 * plan.lower_bound, "{} against {}", plan.cost, plan.lower_bound);
}

#[test]
fn nothing_moves_when_only_the_indices_change() {
    let mut world = zipf_world(60);
    world.cluster.nodes[3].capacity /= 2;
    assert_eq!(moved_share(&world.plan()), 1.0);
    world.plan();
    world.cluster.nodes.swap(3, 6);
    world.objects.reverse();
    assert_eq!(world.plan().moved_bytes, 0);
}

#[test]
fn the_plan_names_the_solver_that_ran() {
    let solver = |depth: usize, strategy| {
        let chain: Vec<_> = (0..depth).map(|at| (at.checked_sub(1), 5.0)).collect();
        let mut world = World::new(&chain, 3_500);
        world.settings.strategy = strategy;
        world.image(&[(depth - 1, SMALL, 100.0), (depth / 2, THUMB, 100.0)]);
        let plan = world.plan();
        assert_eq!(plan.cost, 0.0);
        plan.objects[0].solver
    };
    assert_eq!(solver(4, Strategy::Auto), Solver::Exact);
    assert_eq!(solver(4, Strategy::Block), Solver::Block);
    assert_eq!(solver(100, Strategy::Auto), Solver::Exact, "dual ascent proves it");
}

/// A chain with requests at every node, each of which has room for 1% of the `objects`.
fn chain_world(depth: usize, objects: usize) -> World {
    let mut world = zipf_world(objects);
    let chain: Vec<_> = (0..depth).map(|at| (at.checked_sub(1), 5.0)).collect();
    world.cluster = World::new(&chain, objects as u64 * 1_400).cluster;
    for object in &mut world.objects {
        object.demand.node_shares = vec![1.0 / depth as f64; depth].into();
    }
    world
}

#[test]
fn a_deep_chain_comes_close_to_the_bound_and_stays_put() {
    let mut world = chain_world(16, 150);
    let plan = world.plan();
    assert!(plan.cost < 1.04 * plan.lower_bound, "{} against {}", plan.cost, plan.lower_bound);
    assert!(plan.objects.iter().any(|object| object.solver == Solver::Fallback));
    assert!(moved_share(&world.plan()) < 0.02);
}

#[test]
fn objects_that_take_turns_in_groups_give_the_same_plan_on_any_threads() {
    let plan = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| chain_world(7, 2_200).plan())
    };
    let alone = plan(1);
    assert!(alone.cost < 1.02 * alone.lower_bound, "{} against {}", alone.cost, alone.lower_bound);
    assert_eq!(alone, plan(3));
}

#[test]
fn prices_on_a_deep_chain_recover_from_a_time_when_everything_fitted() {
    let mut world = chain_world(10, 100);
    let scarce = world.cluster.clone();
    world.cluster.nodes.iter_mut().for_each(|node| node.capacity = 1 << 40);
    assert_eq!(world.plan().cost, 0.0);
    world.cluster = scarce;
    world.plan();
    let plan = world.plan();
    assert!(plan.cost < 1.1 * plan.lower_bound, "{} against {}", plan.cost, plan.lower_bound);
}

/// The original, then the whole picture and two crops in six widths each, every width half the last.
/// A crop yields only narrower copies of itself.
fn with_crops(plain: &Object) -> Object {
    let shape = |version: usize| version.saturating_sub(1) / 6;
    let halvings = |version: usize| version.checked_sub(1).map_or(0, |at| 1 + at % 6);
    let pixels = |version: usize| 0.25_f64.powi(halvings(version) as i32);
    let parts = (0..19).map(|version| {
        let yields = |&source: &usize| {
            [0, shape(version)].contains(&shape(source)) && halvings(source) < halvings(version)
        };
        (30.0 * pixels(version), 40.0 * pixels(version), (0..19).filter(yields).collect())
    });
    Object {
        sizes: (0..19).map(|at| (20.0 * pixels(at) * plain.sizes[0] as f64) as u64).collect(),
        transcode: Transcode::by_parts(parts),
        demand: Demand {
            pooled: (0..19).map(|at| plain.demand.pooled[at % 5]).collect(),
            ..plain.demand.clone()
        },
        ..plain.clone()
    }
}

#[test]
fn crops_come_close_to_the_bound_under_both_strategies() {
    for (strategy, most) in [(Strategy::Auto, 1.03), (Strategy::Block, 1.08)] {
        let mut world = zipf_world(60);
        world.objects = world.objects.iter().map(with_crops).collect();
        world.settings.strategy = strategy;
        let plan = world.plan();
        assert!(plan.cost < most * plan.lower_bound, "{} against {}", plan.cost, plan.lower_bound);
        let sources = plan.objects[0].access(&world.cluster, &world.objects[0]).concat();
        let mut made = sources.iter().zip((0..19).cycle());
        assert!(
            made.all(|(from, to)| world.objects[0].transcode.cost(from.source, to).is_finite())
        );
    }
}
