//! Times the QoS solvers and the one-node ladder: `cargo bench -p enroute-placement --bench qos`.

use std::hint::black_box;
use std::time::{Duration, Instant};

use enroute_placement::qos::{self, Effort, Graph, Instance, Site};
use enroute_placement::{keep, problem};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// Links of 1 to 20, storage costs of 1 to 100, and bounds of half `within` to `within`.
fn tree(nodes: usize, parent: impl Fn(usize) -> usize, within: f64, alpha: f64) -> Instance {
    let mut rng = StdRng::seed_from_u64(1);
    let site = |node| Site {
        parent: parent(node),
        distance: rng.random_range(1.0..20.0),
        storage: Some(rng.random_range(1.0..100.0)),
        within: Some(rng.random_range(within / 2.0..within)),
    };
    Instance {
        sites: std::iter::once(Site::ORIGIN).chain((1..nodes).map(site)).collect(),
        update_rate: 1.0,
        alpha,
    }
}

/// The tree's links, and as many again between random nodes.
fn mesh(instance: &Instance) -> Graph {
    let mut rng = StdRng::seed_from_u64(2);
    let nodes = instance.sites.len();
    let links = instance.sites.iter().enumerate().skip(1).flat_map(|(node, site)| {
        [
            (node, site.parent, site.distance),
            (node, rng.random_range(1..nodes), rng.random_range(1.0..20.0)),
        ]
    });
    Graph::new(nodes, links)
}

/// The median of up to 101 runs, or of as many as fit in a second.
fn time<T>(run: impl Fn() -> T) -> (Duration, T) {
    let (begun, mut times) = (Instant::now(), Vec::new());
    loop {
        let start = Instant::now();
        let answer = black_box(run());
        times.push(start.elapsed());
        if times.len() == 101 || begun.elapsed() > Duration::from_secs(1) {
            times.sort();
            return (times[times.len() / 2], answer);
        }
    }
}

fn blind(shape: &str, nodes: usize, parent: fn(usize) -> usize, within: f64) {
    for alpha in [1.0, 0.5, 0.0] {
        let instance = tree(nodes, parent, within, alpha);
        let (took, found) = time(|| qos::replica_blind(&instance));
        let label = format!("replica-blind, {shape} of {nodes}, alpha {alpha}");
        println!("{label:<58}{took:>10.1?}  {} replicas", found.replicas.len());
    }
}

/// From the problem's JSON to the answer's, as `enroute solve` goes.
fn through_json(nodes: usize) {
    let sites = tree(nodes, |node| (node - 1) / 8, 50.0, 0.5).sites;
    let each = |field: fn(&Site) -> Option<f64>| -> Vec<u64> {
        sites.iter().map(|site| field(site).unwrap_or(0.0) as u64).collect()
    };
    let parent = (0..nodes).map(|node| (node > 0).then_some(sites[node].parent));
    let text = serde_json::json!({
        "kind": "qos-tree", "parent": parent.collect::<Vec<_>>(), "update_rate": 1, "alpha": 0.5,
        "distance": each(|site| Some(site.distance)), "storage": each(|site| site.storage),
        "qos": each(|site| site.within),
    })
    .to_string();
    let (took, _) = time(|| serde_json::to_string(&problem::solve(&text).unwrap()));
    let label = format!("solve, 8-ary tree of {nodes}, alpha 0.5");
    println!("{label:<58}{took:>10.1?}  {} MB of JSON", text.len() / 1_000_000);
}

fn aware(nodes: usize) {
    let instance = tree(nodes, |node| (node - 1) / 4, 20.0, 0.5);
    let graph = mesh(&instance);
    for effort in [Effort::Quick, Effort::Thorough] {
        let (took, found) = time(|| qos::replica_aware(&instance, &graph, effort));
        let gap = (found.replication.cost / found.lower_bound - 1.0) * 100.0;
        let label = format!("replica-aware, mesh of {nodes}, {effort:?}");
        println!("{label:<58}{took:>10.1?}  {gap:.2}% above its bound");
    }
}

fn ladder(versions: usize) {
    let mut rng = StdRng::seed_from_u64(3);
    let demand: Vec<f64> = (0..versions).map(|_| rng.random()).collect();
    let (took, _) = time(|| keep::on_ladder(&demand, 10, versions as f64 / 5.0, 1.0));
    println!("{:<58}{took:>10.1?}", format!("keep 10 of a ladder of {versions}"));
}

fn main() {
    for nodes in [100_000, 1_000_000] {
        blind("8-ary tree", nodes, |node| (node - 1) / 8, 50.0);
    }
    through_json(1_000_000);
    blind("star", 1_000_000, |node| node.min(2) - 1, 25.0);
    for nodes in [10_000, 1_000_000] {
        blind("chain", nodes, |node| node - 1, nodes as f64);
    }
    [16, 100, 500, 10_000].into_iter().for_each(aware);
    [10_000, 100_000].into_iter().for_each(ladder);
}
