//! QoS rules.

use super::*;
use crate::model::SideLink;
use crate::qos::Greedy;

/// The small version of every object, from the four edges.
fn rule(world: &World, within: f64, routing: Routing) -> QosRule {
    let objects = (0..world.objects.len()).collect();
    QosRule {
        objects,
        versions: VersionSet::EMPTY.with(SMALL),
        nodes: vec![3, 4, 5, 6],
        within,
        alpha: 1.0,
        routing,
    }
}

#[test]
fn replicas_stand_as_high_as_the_bound_allows_before_anybody_asks() {
    for (within, nodes) in
        [(5.0, vec![3, 4, 5, 6]), (10.0, vec![1, 2]), (40.0, vec![0]), (200.0, vec![])]
    {
        let mut world = World::three_tiers(1 << 20);
        world.image(&[]);
        world.qos.push(rule(&world, within, Routing::Blind));
        let plan = world.plan();
        assert_eq!(
            copies(&plan.objects[0]),
            nodes.iter().map(|&node| (node, SMALL)).collect::<Vec<_>>()
        );
        assert!(plan.objects[0].copies.iter().all(|copy| copy.qos) && plan.unmet.is_empty());
    }
}

#[test]
fn replicas_come_before_hot_objects_and_may_use_the_reserve() {
    let mut world = World::three_tiers(3_500);
    world.image(&[]);
    world.qos.push(rule(&world, 0.0, Routing::Blind));
    world.image(&[(3, THUMB, 1e6)]);
    world.settings.reserve = vec![0.5; 7];
    let plan = world.plan();
    assert_eq!(copies(&plan.objects[0]), [(3, SMALL), (4, SMALL), (5, SMALL), (6, SMALL)]);
    assert_eq!(copies(&plan.objects[1]), [(1, THUMB)]);
}

#[test]
fn a_bound_that_capacity_cannot_meet_is_reported_and_the_same_one_stays_unmet() {
    let mut world = World::three_tiers(1 << 20);
    world.cluster.nodes[6].capacity = 4_000;
    world.image(&[(6, SMALL, 10.0)]);
    world.image(&[(6, SMALL, 11.0)]);
    world.qos.push(rule(&world, 5.0, Routing::Blind));
    let unmet = [Unmet { rule: 0, object: 0, node: 6, version: SMALL, cost: 10.0 }];
    assert_eq!(world.plan().unmet, unmet);
    world.objects[0].demand.own[0].requests = 12.0;
    assert_eq!(world.plan().unmet, unmet);
}

#[test]
fn replicas_move_off_a_node_that_is_down() {
    let mut world = World::three_tiers(1 << 20);
    world.image(&[]);
    world.qos.push(rule(&world, 10.0, Routing::Blind));
    world.plan();
    world.cluster.nodes[1].down = true;
    let plan = world.plan();
    assert_eq!(copies(&plan.objects[0]), [(2, SMALL), (3, SMALL), (4, SMALL)]);
    assert_eq!((plan.unmet.len(), plan.moved_bytes), (0, 7_000));
}

#[test]
fn every_replica_aware_method_routes_a_miss_over_a_sideways_link() {
    for heuristic in Greedy::ALL.map(Heuristic::Greedy).into_iter().chain([Heuristic::Best]) {
        let mut world = World::three_tiers(0);
        world.cluster.nodes[1].capacity = 3_500;
        world
            .cluster
            .sideways
            .push(SideLink { ends: [1, 2], link: Link { latency: 4.0, per_byte: 0.0 } });
        world.image(&[(5, SMALL, 1.0)]);
        world.qos.push(rule(&world, 15.0, Routing::Aware(heuristic)));
        let plan = world.plan();
        let route = |node, path: &[usize]| Route {
            node,
            version: SMALL,
            via: Via::Sideways(path.to_vec()),
        };
        assert_eq!(copies(&plan.objects[0]), [(1, SMALL)]);
        assert!(plan.objects[0].routes.ends_with(&[
            route(2, &[1]),
            route(5, &[2, 1]),
            route(6, &[2, 1])
        ]));
        assert_eq!((plan.cost, plan.unmet.len()), (14.0, 0));

        world.qos[0].routing = Routing::Blind;
        assert_eq!(world.plan().unmet.iter().map(|unmet| unmet.node).collect::<Vec<_>>(), [5, 6]);
    }
}

#[test]
fn methods_are_chosen_by_name() {
    assert_eq!("best".parse::<Heuristic>().unwrap(), Heuristic::Best);
    assert_eq!("1-greedy-delete".parse::<Heuristic>().unwrap(), Heuristic::Greedy(Greedy::Delete1));
    let refusal = "fast".parse::<Heuristic>().unwrap_err().to_string();
    assert!(
        refusal.starts_with("unknown method \"fast\"; the known ones are best, 0-greedy-insert")
    );
}
