use std::sync::Arc;
use std::time::Duration;

use enroute_object::{Encoding, Original, Recipe, Size, may_yield, source_recipes};
use foldhash::HashMap;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;
use crate::demand::Seen;
use crate::model::{Link, NamedVersion, NamedVersions, Node, Rates, Version, VersionSet};
use crate::planner::{Plan, Planner, Routing};

const PHOTO: Size = Size::new(4000, 3000);

/// A top node with an edge below it. Objects from 1000 on are outside every scope and bound.
struct World {
    estimator: Estimator,
    planner: Planner,
    named: NamedVersions,
    bounds: Vec<Bound>,
    capacity: u64,
    sizes: HashMap<(u64, String), u64>,
    required: Vec<u64>,
}

impl Facts for World {
    fn kind(&self, _: u64) -> Option<Kind> {
        Some(Kind::Image(Some(Original::new(PHOTO, Encoding::Jpeg))))
    }

    fn bytes(&self, id: u64, version: &str) -> Option<u64> {
        let measured = self.sizes.get(&(id, version.to_owned())).copied();
        measured.or((version == "original").then_some(3_000_000))
    }

    fn required(&self) -> Vec<u64> {
        self.required.clone()
    }

    fn is_under(&self, id: u64, _: usize) -> bool {
        id < 1000
    }

    fn offers(&self, id: u64, _: usize) -> bool {
        id < 1000
    }
}

fn named(name: &str, recipe: Option<&str>) -> NamedVersion {
    let estimate = Version {
        name: name.into(),
        width: 0,
        size_ratio: 0.1,
        decode: 1.0,
        encode: 1.0,
        sources: VersionSet::EMPTY,
        at_origin: recipe.is_none(),
    };
    let recipe = recipe.map(|text| text.parse().unwrap());
    NamedVersion { any_source: recipe.is_some(), recipe, ..NamedVersion::new(estimate) }
}

fn crop(side: u32) -> String {
    format!("w={side},h={side},fit=cover,f=jpeg")
}

fn bound(versions: Vec<String>) -> Bound {
    let (objects, nodes, routing) = (Vec::new(), vec![1], Routing::Blind);
    let rule =
        QosRule { objects, versions: VersionSet::EMPTY, nodes, within: 0.1, alpha: 1.0, routing };
    Bound::new(rule, versions)
}

impl World {
    fn new(versions: impl IntoIterator<Item = NamedVersion>) -> Self {
        let list: Vec<_> = [named("original", None)].into_iter().chain(versions).collect();
        let mut estimator = Estimator::new(MOST_OBJECTS);
        let names: Vec<_> = list.iter().map(|version| &version.estimate.name).collect();
        estimator.set_open_layout(&["top", "edge"], &names);
        let (planner, bounds, sizes, required) = Default::default();
        let named = NamedVersions::new(list, Rates::default());
        Self { estimator, planner, named, bounds, capacity: 1 << 30, sizes, required }
    }

    fn ask(&mut self, object: u64, version: &str, requests: u64) {
        if let Some(version) = self.estimator.admit(version, requests) {
            self.estimator.record(Seen { object, is_image: true, node: 1, version, requests });
        }
    }

    fn gather(&mut self) -> OwnInputs {
        self.estimator.close_round(Duration::ZERO);
        let node = |(name, parent): (&str, _)| Node {
            name: name.into(),
            parent,
            link: Link { latency: 30.0, per_byte: 1e-4 },
            capacity: self.capacity,
            down: false,
        };
        let nodes = [("top", None), ("edge", Some(0))].map(node).into();
        let (cluster, Self { estimator, planner, named, bounds, .. }) =
            (Cluster { nodes, sideways: Vec::new() }, &*self);
        OwnInputs::gather(estimator, self, planner, cluster, named, bounds, Strategy::Auto)
    }

    fn round(&mut self) -> (OwnInputs, Plan) {
        let own = self.gather();
        let plan = own.plan(&mut self.planner);
        (own, plan)
    }
}

fn index(own: &OwnInputs, object: usize, version: &str) -> Option<usize> {
    own.versions[object].iter().position(|name| **name == *version)
}

fn requests(own: &OwnInputs, object: usize, version: &str) -> f64 {
    index(own, object, version).map_or(0.0, |at| own.inputs.objects[object].demand.at(1, at))
}

fn assigned<'a>(own: &'a OwnInputs, plan: &Plan, object: usize) -> Vec<&'a str> {
    plan.objects[object].copies.iter().map(|copy| &*own.versions[object][copy.version]).collect()
}

#[test]
fn where_the_crops_do_not_fit_a_source_that_nobody_asked_for_is_held() {
    let mut world = World { capacity: 300_000, ..World::new([]) };
    (0..40).for_each(|n| world.ask(1, &crop(300 + n), 10));
    let (own, plan) = world.round();
    let original = Original::new(PHOTO, Encoding::Jpeg);
    let ladder: Vec<_> = source_recipes(&original).map(|recipe| recipe.to_string()).collect();
    let is_source = |name: &str| ladder.iter().any(|source| source == name);
    assert_eq!(own.versions[0].iter().filter(|name| !is_source(name)).count(), 1 + 24);
    assert!(assigned(&own, &plan, 0).into_iter().any(is_source), "{plan:?}");

    let recipe = |at: usize| own.versions[0][at].parse::<Recipe>().unwrap();
    let all = 1..own.versions[0].len();
    for (source, made) in all.clone().flat_map(|a| all.clone().map(move |b| (a, b))) {
        let is_derived = own.inputs.objects[0].transcode.cost(source, made).is_finite();
        assert_eq!(
            is_derived,
            source == made || may_yield(&recipe(source), &recipe(made), &original)
        );
    }
}

#[test]
fn recipes_past_the_most_requested_count_for_their_source() {
    let mut world = World::new([]);
    (0..30).for_each(|n| world.ask(1, &crop(300 + n), 50 - u64::from(n)));
    let (own, plan) = world.round();
    assert!((own.inputs.objects[0].demand.total() / world.estimator.total() - 1.0).abs() < 0.05);
    assert!(assigned(&own, &plan, 0).contains(&"w=1024,q=85,f=jpeg"), "{plan:?}");
}

#[test]
fn sparse_counts_are_pooled_within_a_kind_of_object_only() {
    let (mut world, mut rng) = (World::new([]), StdRng::seed_from_u64(1));
    // Both kinds get the smallest size.
    let kinds = [[50, 100, 200, 300], [50, 600, 700, 800]];
    for _ in 0..1500 {
        let object = rng.random_range(2..300);
        world.ask(object, &crop(kinds[object as usize % 2][rng.random_range(0..4)]), 1);
    }
    world.ask(0, &crop(100), 1);
    world.ask(1, &crop(600), 1);
    world.ask(2, &crop(999), 50);
    let own = world.gather();
    for (object, (same, other)) in [(300, 800), (800, 300)].into_iter().enumerate() {
        assert!(requests(&own, object, &crop(same)) > 0.3 * requests(&own, object, &crop(50)));
        assert!(requests(&own, object, &crop(50)) > 0.0);
        assert_eq!([other, 999].map(|side| index(&own, object, &crop(side))), [None, None]);
    }
    assert!(requests(&own, 2, &crop(999)) > 0.8 * own.inputs.objects[2].demand.total());
}

#[test]
fn like_objects_share_their_versions() {
    let mut world = World::new([]);
    for (object, side) in (0..50).flat_map(|object| [100, 400].map(|side| (object, side))) {
        world.ask(object, &crop(side), 3);
    }
    let own = world.gather();
    assert!(own.versions.iter().all(|names| Arc::ptr_eq(names, &own.versions[0])));
}

#[test]
fn noise_among_equal_recipes_moves_nothing_even_across_a_restart() {
    let (mut world, mut rng) = (World::new([]), StdRng::seed_from_u64(2));
    for round in 0..6 {
        (0..40).for_each(|n| world.ask(1, &crop(100 + n), rng.random_range(8..13)));
        assert_eq!(world.round().1.moved_bytes > 0, round == 0);
        let stored = serde_json::to_string(&(world.estimator.save(), &world.planner)).unwrap();
        let (saved, planner) = serde_json::from_str(&stored).unwrap();
        (world.estimator, world.planner) = (Estimator::restore(saved, MOST_OBJECTS), planner);
    }
}

#[test]
fn a_flood_of_recipes_fills_no_table_and_leaves_real_demand() {
    // Each is asked for once, or twice; of the real object, or of many others.
    for (times, objects) in [(1, 1), (2, 1), (2, 1000)] {
        let mut world = World::new([]);
        let ask_as_usual = |world: &mut World| {
            world.ask(0, &crop(100), 500);
            world.ask(5000, &crop(200), 500);
        };
        ask_as_usual(&mut world);
        world.round();
        ask_as_usual(&mut world);
        for n in 0..35_000 {
            world.ask(n % objects, &format!("w={},h={},f=jpeg", 1 + n % 200, 1 + n / 200), times);
        }
        assert!(world.estimator.version_names().len() <= 30_001);
        let own = world.gather();
        let last = own.versions.len() - 1;
        assert!(index(&own, 0, &crop(100)).is_some() && index(&own, last, &crop(200)).is_some());
        if objects == 1 {
            assert!(world.estimator.version_names().len() < 200);
            assert!(requests(&own, last, &crop(200)) > 0.3 * world.estimator.total());
        }
    }
}

#[test]
fn a_recipe_counts_from_its_second_request_while_many_are_counted() {
    let mut world = World::new([]);
    (1..=300).for_each(|side| world.ask(side.into(), &crop(side), 1));
    let admitted = [(); 2].map(|()| world.estimator.admit(&crop(999), 1).is_some());
    assert_eq!(admitted, [false, true]);
    for name in ["thumb", "w=wide", "h=5,w=5,f=jpeg", "<b>=1"] {
        assert_eq!(world.estimator.admit(name, 9), None, "{name}");
    }
}

#[test]
fn a_bound_gets_its_versions_of_the_objects_that_have_them() {
    let scoped = NamedVersion { is_scoped: true, ..named("square@a", Some(&crop(300))) };
    let mut world = World::new([scoped]);
    world.bounds = vec![bound(vec!["square@a".into()]), bound(vec![crop(77)])];
    world.required = vec![2];
    world.ask(1, &crop(900), 5);
    world.ask(1000, "square@a", 5);
    let (own, plan) = world.round();
    for object in 0..2 {
        let replicas = plan.objects[object].copies.iter().filter(|copy| copy.qos);
        let replicas: Vec<_> = replicas.map(|it| &*own.versions[object][it.version]).collect();
        assert_eq!(replicas, ["square@a", &crop(77)]);
    }
    assert_eq!(own.versions[2].len(), 1);
    assert_eq!((own.rules, own.overfull), (vec![0, 0, 1, 1], vec![]));
}

#[test]
fn a_bound_on_too_many_versions_keeps_the_requested_ones_and_says_so() {
    let names: Vec<String> = (1..100).map(|side| format!("v{side}")).collect();
    let mut world = World::new(names.iter().zip(1..).map(|(it, n)| named(it, Some(&crop(n)))));
    world.bounds = vec![bound(names)];
    world.ask(1, "v99", 5);
    let own = world.gather();
    assert_eq!((own.versions[0].len(), index(&own, 0, "v99")), (32, Some(1)));
    assert_eq!(own.overfull, [(0, 0)]);
}

#[test]
fn what_the_origin_makes_is_opaque_unless_it_is_listed() {
    let mut listing = NamedVersion { any_source: false, ..named("listing", Some("w=100")) };
    listing.sources = vec![0, 1];
    let mut world = World::new([named("made", None), listing, named("large", Some("w=2000"))]);
    for version in ["made", "listing", "large", "w=99,f=jpeg"] {
        world.ask(1, version, 5);
    }
    let own = world.gather();
    let (object, at) = (&own.inputs.objects[0], |name| index(&own, 0, name).unwrap());
    let yields = |source, made| object.transcode.cost(at(source), at(made)).is_finite();
    assert!(
        yields("made", "listing")
            && yields("original", "listing")
            && yields("large", "w=99,f=jpeg")
    );
    assert!(
        !yields("made", "w=99,f=jpeg")
            && !yields("large", "listing")
            && !yields("original", "made")
    );
    assert_eq!((object.at_origin.len(), object.sizes[at("made")]), (2, 300_000));
}

#[test]
fn a_recipe_that_has_a_name_is_one_version_and_sizes_follow_those_measured() {
    let mut world = World::new([named("square", Some(&crop(300)))]);
    for (object, bytes) in [(1, 10_000), (2, 40_000)] {
        for version in ["square", &crop(300), &crop(600)] {
            world.ask(object, version, 5);
        }
        world.sizes.insert((object, "square".into()), bytes);
    }
    let own = world.gather();
    assert_eq!(index(&own, 0, &crop(300)), None);
    assert!((requests(&own, 0, "square") / requests(&own, 0, &crop(600)) - 2.0).abs() < 1e-6);
    let size = |object: usize, name: &str| {
        own.inputs.objects[object].sizes[index(&own, object, name).unwrap()]
    };
    assert_eq!(size(0, "square"), 10_000);
    assert!((25_000..40_000).contains(&size(0, &crop(600))));
    assert!(size(1, &crop(600)).abs_diff(4 * size(0, &crop(600))) < 5);
}
