use enroute_cluster_file::ClusterFile;
use enroute_placement::model::Demand;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;

const ORIGINAL: usize = 0;
const LARGE: usize = 1;
const SMALL: usize = 2;
const TOP: usize = 0;
const A: usize = 1;
const B: usize = 2;

/// A top node 80 ms from the origin, and two edges 10 ms below it. From the original `large` takes
/// 34 ms and `small` 31; from `large`, `small` takes 3.
fn scenario(capacity: u64, more: &str) -> Scenario {
    let node = |name: &str, rest: &str| {
        format!("[[node]]\nname = '{name}'\ncapacity = {capacity}\n{rest}\n")
    };
    let text = [
        "[origin]\nurl = 'http://127.0.0.1:9'\nestimate = { decode = '30ms' }\n[planner]\ninterval = '10s'\n",
        "[[version]]\nname = 'large'\nwidth = 1280\nestimate = { size = 0.5, decode = '2ms', encode = '4ms' }\n",
        "[[version]]\nname = 'small'\nwidth = 320\nestimate = { size = 0.1, decode = '1ms', encode = '1ms' }\n",
        &node("top", "latency = '80ms'\nlisten = '127.0.0.1:0'\npeer = '127.0.0.1:0'"),
        &node(
            "a",
            "parent = 'top'\nlatency = '10ms'\nlisten = '127.0.0.1:0'\npeer = '127.0.0.1:0'",
        ),
        &node(
            "b",
            "parent = 'top'\nlatency = '10ms'\nlisten = '127.0.0.1:0'\npeer = '127.0.0.1:0'",
        ),
        more,
    ];
    Scenario::of(&ClusterFile::parse(&text.concat()).unwrap()).unwrap()
}

/// Asks for an image whose original has 100,000 bytes.
fn ask(simulation: &mut Simulation, seconds: f64, node: usize, id: u64, version: usize) -> f64 {
    let scenario = simulation.network.scenario;
    let size = |version| (version == 0).then_some(100_000);
    let object = scenario.versions.image(id, size, Demand::default()).unwrap();
    let (time, qos) = (Duration::from_secs_f64(seconds), scenario.closest_rule("/products/1.jpg"));
    simulation.request(&Visit { time, node, version, object: &object, qos })
}

/// What each of these requests for one image costs, with room for everything.
fn costs<const N: usize>(scheme: Scheme, requests: [(usize, usize); N]) -> [f64; N] {
    let scenario = scenario(1_000_000, "");
    let mut simulation = Simulation::new(&scenario, scheme);
    requests.map(|(node, version)| ask(&mut simulation, 0.0, node, 1, version))
}

#[test]
fn lru_copies_at_every_hop_and_lcd_one_hop_down() {
    let requests = [(A, LARGE), (A, LARGE), (A, LARGE), (B, LARGE)];
    assert_eq!(costs(Scheme::None, requests), [124.0; 4]);
    assert_eq!(costs(Scheme::Lru, requests), [124.0, 0.0, 0.0, 10.0]);
    assert_eq!(costs(Scheme::Lcd, requests), [124.0, 10.0, 0.0, 10.0]);
}

#[test]
fn only_some_policies_derive_and_keep_the_original() {
    let requests = [(A, LARGE), (A, SMALL), (B, SMALL), (TOP, ORIGINAL)];
    assert_eq!(costs(Scheme::S3Fifo, requests), [124.0, 121.0, 10.0, 80.0]);
    for scheme in [Scheme::Gdsf, Scheme::Resp, Scheme::Planned, Scheme::Mpr] {
        assert_eq!(costs(scheme, requests), [124.0, 3.0, 13.0, 0.0], "{scheme:?}");
    }
    // AE brings the original all the way down.
    assert_eq!(costs(Scheme::Ae, [(A, LARGE), (A, ORIGINAL), (B, SMALL)]), [124.0, 0.0, 41.0]);
}

#[test]
fn one_version_replaces_another() {
    let requests = [(A, SMALL), (A, SMALL), (A, LARGE), (A, SMALL), (A, LARGE)];
    assert_eq!(costs(Scheme::Sv, requests), [121.0, 0.0, 124.0, 3.0, 0.0]);
    // `small` stays at the edge, where it is asked for most; above, the two tie.
    assert_eq!(costs(Scheme::Mv, requests), [121.0, 0.0, 124.0, 0.0, 10.0]);
    assert_eq!(costs(Scheme::Ov, requests), [121.0, 0.0, 124.0, 3.0, 0.0]);
}

#[test]
fn the_figures_add_up_after_the_warm_up() {
    let scenario = scenario(1_000_000, "");
    let mut simulation = Simulation::new(&scenario, Scheme::Resp);
    ask(&mut simulation, 0.0, A, 1, LARGE);
    simulation.start_measuring();
    for (node, id, version) in [(A, 1, LARGE), (A, 1, SMALL), (B, 1, LARGE), (B, 2, SMALL)] {
        ask(&mut simulation, 0.0, node, id, version);
    }
    let figures = simulation.figures();
    assert!((figures.p99_ms - 121.0).abs() < 0.2);
    assert!((figures.delay_saving - (1.0 - 134.0 / 490.0)).abs() < 1e-6);
    let expected = Figures {
        requests: 4,
        mean_ms: (0.0 + 3.0 + 10.0 + 121.0) / 4.0,
        hit_ratio: 0.75,
        exact_hit_ratio: 0.5,
        edge_hit_ratio: 0.5,
        byte_hit_ratio: 11.0 / 12.0,
        origin_bytes: 100_000,
        link_bytes: 160_000,
        fill_bytes: 0,
        update_bytes: 0,
        transcode_ms: 34.0,
        qos_violations: 0,
        rounds: 0,
        ..figures
    };
    assert_eq!(figures, expected);
}

#[test]
fn a_plan_knows_only_the_past_and_its_fills_and_updates_are_counted() {
    let scenario = scenario(1_000_000, "");
    let mut simulation = Simulation::new(&scenario, Scheme::Planned);
    for id in 0..40 {
        for _ in 0..2 {
            ask(&mut simulation, 1.0, A + id as usize % 2, id, SMALL);
        }
    }
    assert_eq!(simulation.figures().fill_bytes, 0);
    assert_eq!(ask(&mut simulation, 15.0, A, 99, SMALL), 121.0);
    assert_eq!(simulation.figures().rounds, 1);

    simulation.start_measuring();
    simulation.update(0, Duration::from_secs(16));
    assert_eq!(ask(&mut simulation, 17.0, A, 0, SMALL), 0.0);
    let figures = simulation.figures();
    assert_eq!(figures.origin_bytes, 100_000);
    assert!((110_000..=120_000).contains(&figures.update_bytes), "{figures:?}");
}

#[test]
fn an_update_empties_every_independent_cache() {
    let scenario = scenario(1_000_000, "");
    let mut simulation = Simulation::new(&scenario, Scheme::Resp);
    ask(&mut simulation, 0.0, A, 1, LARGE);
    simulation.update(1, Duration::ZERO);
    assert_eq!(ask(&mut simulation, 0.0, A, 1, SMALL), 121.0);
}

#[test]
fn a_qos_replica_is_filled_before_it_is_asked_for() {
    let rule =
        "[[qos]]\nprefix = '/products/'\nversions = ['large']\nnodes = ['b']\nwithin = '5ms'";
    let scenario = scenario(1_000_000, rule);
    for (scheme, cost, violations) in [(Scheme::Resp, 44.0, 1), (Scheme::Planned, 0.0, 0)] {
        let mut simulation = Simulation::new(&scenario, scheme);
        ask(&mut simulation, 0.0, A, 1, SMALL);
        assert_eq!(ask(&mut simulation, 15.0, B, 1, LARGE), cost);
        assert_eq!(simulation.figures().qos_violations, violations);
        assert_eq!(simulation.figures().fill_bytes > 0, scheme == Scheme::Planned);
    }
}

#[test]
fn every_policy_repeats_exactly_and_planning_wins_on_steady_demand() {
    let scenario = scenario(300_000, "");
    let run = |scheme| {
        let (mut simulation, mut rng) =
            (Simulation::new(&scenario, scheme), StdRng::seed_from_u64(1));
        for at in 0..6_000 {
            if at == 3_000 {
                simulation.start_measuring();
            }
            let id = 200f64.powf(rng.random()) as u64;
            let version = [ORIGINAL, LARGE, LARGE, SMALL, SMALL, SMALL][rng.random_range(0..6)];
            ask(&mut simulation, f64::from(at) / 50.0, rng.random_range(A..=B), id, version);
        }
        simulation.figures()
    };
    let (none, planned) = (run(Scheme::None), run(Scheme::Planned));
    assert_eq!(planned, run(Scheme::Planned));
    for scheme in Scheme::ALL.into_iter().filter(|at| ![Scheme::None, Scheme::Planned].contains(at))
    {
        let figures = run(scheme);
        assert_eq!(figures, run(scheme));
        assert!(planned.mean_ms < figures.mean_ms, "{scheme:?}: {figures:?} {planned:?}");
        assert!(figures.mean_ms < none.mean_ms, "{scheme:?}: {figures:?}");
    }
}
