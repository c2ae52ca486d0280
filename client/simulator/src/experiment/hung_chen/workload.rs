//! Section 4.1's objects, each with a transcoding graph of its own, and the queries for them.

use enroute_placement::model::Transcode;
use enroute_placement::policy::shortest_paths;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::experiment::random;

/// Table 3: how the queries for an object spread over its 4 to 7 versions.
const VERSION_SHARES: [&[f64]; 4] = [
    &[15., 35., 35., 15.],
    &[15., 20., 30., 20., 15.],
    &[10., 15., 25., 25., 15., 10.],
    &[8., 12., 18., 24., 18., 12., 8.],
];

// The paper leaves these open. The first two are those of Li et al.
const MEAN_FETCH_MS: f64 = 1500.0;
const TRANSCODED_BYTES_PER_MS: f64 = 50.0;
const TRANSCODE_DEVIATION: f64 = 0.2;
const PRUNED_SHARE: f64 = 0.5;

/// Table 2.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    pub(super) objects: usize,
    /// Zipf's θ.
    pub(super) skew: f64,
    /// The largest original, in kB: the paper's Φ.
    pub(super) diversity: f64,
    /// The cache's share of all the originals' bytes.
    pub(super) capacity_ratio: f64,
    pub(super) queries: usize,
}

pub(super) struct Object {
    pub(super) sizes: Vec<u64>,
    /// The graph's edges alone, which is all that MATC sees.
    pub(super) adjacent: Transcode,
    /// Its shortest paths, by MASP.
    pub(super) shortest: Transcode,
    fetch_ms: f64,
}

pub(super) struct Workload {
    pub(super) objects: Vec<Object>,
    pub(super) capacity: u64,
    /// Object and version.
    pub(super) queries: Vec<(usize, usize)>,
}

impl Workload {
    pub(super) fn new(setting: Setting, seed: u64) -> Self {
        let rng = &mut StdRng::seed_from_u64(seed);
        let objects: Vec<Object> =
            (0..setting.objects).map(|_| Object::new(setting.diversity, rng)).collect();
        let popularity = random::zipf(setting.objects, setting.skew);
        let shares = VERSION_SHARES.map(|shares| random::weighted(shares.iter().copied()));
        let query = |_| {
            let object = rng.sample(&popularity);
            (object, rng.sample(&shares[objects[object].sizes.len() - VERSION_SHARES[0].len()]))
        };
        let queries = (0..setting.queries).map(query).collect();
        let bytes: u64 = objects.iter().map(|object| object.sizes[0]).sum();
        Self { objects, capacity: (bytes as f64 * setting.capacity_ratio) as u64, queries }
    }
}

impl Object {
    fn new(diversity: f64, rng: &mut StdRng) -> Self {
        let versions = VERSION_SHARES[rng.random_range(0..VERSION_SHARES.len())].len();
        let original = random::unit(rng) * diversity * 1e3;
        let size = |version| (original * (versions - version) as f64 / versions as f64).ceil();
        // One edge into each version is never pruned, so that the original leads to all of them.
        let spared: Vec<usize> = (0..versions).map(|to| rng.random_range(0..to.max(1))).collect();
        let adjacent = Transcode::matrix(versions, |from, to| {
            if from == to {
                0.0
            } else if from == spared[to] || (from < to && !rng.random_bool(PRUNED_SHARE)) {
                let noise = random::normal(rng, 1.0, TRANSCODE_DEVIATION).max(0.1);
                noise * size(from) / TRANSCODED_BYTES_PER_MS
            } else {
                f64::INFINITY
            }
        });
        Self {
            sizes: (0..versions).map(|version| size(version) as u64).collect(),
            shortest: shortest_paths(&adjacent, versions),
            adjacent,
            fetch_ms: random::exponential(rng, MEAN_FETCH_MS),
        }
    }

    /// Fetching the original and making `version` of it.
    pub(super) fn miss_ms(&self, version: usize) -> f64 {
        self.fetch_ms + self.shortest.cost(0, version)
    }
}
