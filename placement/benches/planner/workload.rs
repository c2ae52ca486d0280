//! Zipf demand for a catalogue of images, on a cluster.

use std::sync::Arc;

use enroute_placement::model::{Cluster, Count, Demand, Object, Versions};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::catalogue::Catalogue;
use crate::topology::Topology;

const ZIPF: f64 = 0.8;
const REQUESTS_PER_OBJECT: f64 = 100.0;

#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) objects: usize,
    pub(crate) topology: Topology,
    pub(crate) catalogue: Catalogue,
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
        let mut cluster = shape.topology.cluster(&mut random);
        let (first_edge, regions, edges_per_region) = shape.topology.entries();
        let weight = |node| if node < first_edge { 0.0 } else { random.random_range(0.5..1.5) };
        let weights: Vec<f64> = (0..cluster.nodes.len()).map(weight).collect();
        let node_shares: Arc<[f64]> =
            weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect();

        let zipf = |rank: usize| (rank as f64 + 1.0).powf(-ZIPF);
        let scale =
            REQUESTS_PER_OBJECT * shape.objects as f64 / (0..shape.objects).map(zipf).sum::<f64>();
        let expected: Vec<f64> = (0..shape.objects).map(|rank| scale * zipf(rank)).collect();
        let versions = shape.catalogue.versions();
        let image = |(id, &requests): (u64, &f64)| {
            let (image, shares) = shape.catalogue.image(id, &versions, &mut random);
            let vary = |share: &f64| requests * share * random.random_range(0.5..1.5);
            let mix: Vec<f64> = shares.iter().map(vary).collect();
            let mut demand = Demand {
                pooled: mix.clone(),
                node_shares: Arc::clone(&node_shares),
                own: Vec::new(),
            };
            if random.random_ratio(1, 3) {
                let home = first_edge + random.random_range(0..regions) * edges_per_region;
                demand.pooled.iter_mut().for_each(|requests| *requests /= 2.0);
                for _ in 0..3 {
                    let node = (home + random.random_range(0..edges_per_region)) as u32;
                    demand.own.extend((0..).zip(&mix).map(|(version, all)| Count {
                        node,
                        version,
                        requests: all / 6.0,
                    }));
                }
            }
            Object { demand, ..image }
        };
        let objects: Vec<Object> = (0..).zip(&expected).map(image).collect();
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
