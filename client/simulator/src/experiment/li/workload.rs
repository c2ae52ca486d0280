//! Section 5.1's network, objects and requests.

use std::time::Duration;

use enroute_placement::model::{
    Cluster, Demand, Link, Node, Object, Version, VersionSet, Versions,
};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::experiment::random;

// Table 5.
const MEAN_WAN_MS: f64 = 1500.0;
const MEAN_MAN_MS: f64 = 700.0;
const MEAN_BYTES: f64 = 6000.0;
const TRANSCODED_BYTES_PER_MS: f64 = 50.0;
const SIZE_RATIOS: [f64; 5] = [1.0, 0.8, 0.6, 0.4, 0.2];
/// Figure 2's graph, as far as the text gives it: the sources of each version.
const SOURCES: [&[usize]; 5] = [&[], &[0], &[0], &[0, 1, 2], &[0, 1, 2]];

// The paper leaves these open.
const PARETO_SHAPE: f64 = 2.0;
const NODES_PER_MAN: usize = 9;

#[derive(Clone, Copy)]
pub(super) struct Setting {
    pub(super) nodes: usize,
    pub(super) objects: usize,
    pub(super) requests: usize,
    /// Zipf's α.
    pub(super) skew: f64,
    /// Each node's capacity, in percent of all the originals' bytes.
    pub(super) cache_percent: f64,
}

pub(super) struct Request {
    pub(super) time: Duration,
    pub(super) node: usize,
    pub(super) object: usize,
    pub(super) version: usize,
}

pub(super) struct Workload {
    pub(super) cluster: Cluster,
    pub(super) versions: Versions,
    pub(super) objects: Vec<Object>,
    pub(super) requests: Vec<Request>,
}

impl Workload {
    pub(super) fn new(setting: Setting, seed: u64) -> Self {
        let rng = &mut StdRng::seed_from_u64(seed);
        let versions = versions();
        let object = |id| {
            let bytes = random::pareto(rng, MEAN_BYTES, PARETO_SHAPE) as u64;
            versions.image(id, |version| (version == 0).then_some(bytes), Demand::default())
        };
        let objects: Vec<Object> = (0..setting.objects as u64).filter_map(object).collect();
        let bytes: u64 = objects.iter().map(|object| object.sizes[0]).sum();
        let capacity = (bytes as f64 * setting.cache_percent / 100.0) as u64;

        let backbone = setting.nodes.div_ceil(NODES_PER_MAN + 1);
        let cluster = tiers(setting.nodes, backbone, capacity, rng);
        let rates: Vec<f64> =
            (backbone..setting.nodes).map(|_| rng.random_range(1.0..9.0)).collect();
        let between = Duration::from_secs_f64(1.0 / rates.iter().sum::<f64>());
        let (entry, popularity) =
            (random::weighted(rates), random::zipf(objects.len(), setting.skew));
        let request = |count| Request {
            time: between * count,
            node: backbone + rng.sample(&entry),
            object: rng.sample(&popularity),
            version: rng.random_range(0..SIZE_RATIOS.len()),
        };
        let requests = (0..setting.requests as u32).map(request).collect();
        Self { cluster, versions, objects, requests }
    }
}

/// The origin holds them all. As in the paper, every object's delays are those of the mean size.
fn versions() -> Versions {
    let version = |at: usize| Version {
        name: format!("A{}", at + 1),
        width: 0,
        size_ratio: SIZE_RATIOS[at],
        decode: SIZE_RATIOS[at] * MEAN_BYTES / TRANSCODED_BYTES_PER_MS,
        encode: 0.0,
        sources: SOURCES[at].iter().copied().collect::<VersionSet>(),
        at_origin: true,
    };
    Versions::new((0..SIZE_RATIOS.len()).map(version).collect())
}

/// A random tree of `backbone` WAN nodes, each with a random tree of MAN nodes under it.
fn tiers(nodes: usize, backbone: usize, capacity: u64, rng: &mut StdRng) -> Cluster {
    let node = |at: usize| {
        let (parent, mean_ms) = match at {
            0 => (None, MEAN_MAN_MS),
            _ if at < backbone => (Some(rng.random_range(0..at)), MEAN_WAN_MS),
            // Nodes a multiple of `backbone` apart are in one MAN.
            _ => (Some(at % backbone + backbone * rng.random_range(0..at / backbone)), MEAN_MAN_MS),
        };
        let link = Link { latency: random::exponential(rng, mean_ms), per_byte: 0.0 };
        Node { name: at.to_string(), parent, link, capacity, down: false }
    };
    Cluster { nodes: (0..nodes).map(node).collect(), sideways: Vec::new() }
}
