//! Zipf demand for images in five versions, on a shield, its regions and their edges.

use std::sync::Arc;

use enroute_placement::model::{
    Cluster, Count, Demand, Link, Node, Object, Version, VersionSet, Versions,
};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// Name, size over the original's, ms to decode, ms to encode, and share of the requests.
const VERSIONS: [(&str, f64, f64, f64, f64); 5] = [
    ("original", 1.0, 30.0, 0.0, 0.03),
    ("large", 0.3, 8.0, 14.0, 0.17),
    ("medium", 0.1, 2.5, 4.0, 0.3),
    ("small", 0.035, 0.8, 1.2, 0.3),
    ("thumb", 0.012, 0.3, 0.4, 0.2),
];
const ZIPF: f64 = 0.8;
const REQUESTS_PER_OBJECT: f64 = 100.0;

#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) objects: usize,
    pub(crate) regions: usize,
    pub(crate) edges_per_region: usize,
    /// Each node's capacity, as a share of all versions of all objects.
    pub(crate) share: f64,
}

pub(crate) struct Workload {
    pub(crate) cluster: Cluster,
    pub(crate) versions: Versions,
    pub(crate) objects: Vec<Object>,
    /// Per object, the requests that its noisy demand varies around.
    expected: Vec<f64>,
    random: StdRng,
}

impl Workload {
    /// A third of the objects get half of their requests from a few edges of one region.
    pub(crate) fn new(shape: Shape) -> Self {
        let mut random = StdRng::seed_from_u64(7);
        let mut cluster = cluster(shape, &mut random);
        let first_edge = 1 + shape.regions;
        let weight = |node| if node < first_edge { 0.0 } else { random.random_range(0.5..1.5) };
        let weights: Vec<f64> = (0..cluster.nodes.len()).map(weight).collect();
        let node_shares: Arc<[f64]> =
            weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect();

        let zipf = |rank: usize| (rank as f64 + 1.0).powf(-ZIPF);
        let scale =
            REQUESTS_PER_OBJECT * shape.objects as f64 / (0..shape.objects).map(zipf).sum::<f64>();
        let expected: Vec<f64> = (0..shape.objects).map(|rank| scale * zipf(rank)).collect();
        let versions = versions();
        let image = |(id, &requests): (u64, &f64)| {
            let size = (300e3 / (1.0 - random.random::<f64>()).powf(0.4)).min(8e6) as u64;
            let mix = VERSIONS.map(|(.., share)| requests * share * random.random_range(0.5..1.5));
            let mut demand = Demand {
                pooled: mix.to_vec(),
                node_shares: Arc::clone(&node_shares),
                own: Vec::new(),
            };
            if random.random_ratio(1, 3) {
                let home =
                    first_edge + random.random_range(0..shape.regions) * shape.edges_per_region;
                demand.pooled.iter_mut().for_each(|requests| *requests /= 2.0);
                for _ in 0..3 {
                    let node = (home + random.random_range(0..shape.edges_per_region)) as u32;
                    demand.own.extend((0..).zip(mix).map(|(version, all)| Count {
                        node,
                        version,
                        requests: all / 6.0,
                    }));
                }
            }
            versions.image(id, |version| (version == 0).then_some(size), demand)
        };
        let objects: Vec<Object> = (0..).zip(&expected).filter_map(image).collect();
        let bytes: u64 = objects.iter().flat_map(|object| &object.sizes).sum();
        cluster
            .nodes
            .iter_mut()
            .for_each(|node| node.capacity = (shape.share * bytes as f64) as u64);
        Self { cluster, versions, objects, expected, random }
    }

    /// One more round of steady demand: a tenth of each count decays, and a new sample takes its place.
    pub(crate) fn resample(&mut self) {
        for (object, expected) in self.objects.iter_mut().zip(&self.expected) {
            let normal = (0..12).map(|_| self.random.random::<f64>()).sum::<f64>() - 6.0;
            let counted = (expected / 10.0 + normal * (expected / 10.0).sqrt()).max(0.0);
            let factor = 0.9 + counted / object.demand.total();
            object.demand.pooled.iter_mut().for_each(|requests| *requests *= factor);
            object.demand.own.iter_mut().for_each(|count| count.requests *= factor);
        }
    }
}

fn cluster(shape: Shape, random: &mut StdRng) -> Cluster {
    let regions = (0..shape.regions).map(|_| (Some(0), 30.0));
    let edges = (0..shape.regions * shape.edges_per_region)
        .map(|edge| (Some(1 + edge / shape.edges_per_region), 10.0));
    let node = |(at, (parent, latency)): (usize, (Option<usize>, f64))| Node {
        name: at.to_string(),
        parent,
        link: Link { latency: latency * random.random_range(0.7..1.3), per_byte: 2e-5 },
        ..Node::default()
    };
    let nodes = [(None, 80.0)].into_iter().chain(regions).chain(edges).enumerate().map(node);
    Cluster { nodes: nodes.collect(), sideways: Vec::new() }
}

fn versions() -> Versions {
    let version =
        |(at, (name, size_ratio, decode, encode, _)): (usize, (&str, f64, f64, f64, f64))| {
            Version {
                name: name.to_owned(),
                width: 0,
                size_ratio,
                decode,
                encode,
                sources: VersionSet::first(at),
                at_origin: false,
            }
        };
    Versions::new(VERSIONS.into_iter().enumerate().map(version).collect())
}
