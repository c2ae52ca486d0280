mod bounds;
mod properties;
mod rounds;
mod updates;

use super::*;
use crate::model::{Demand, Link, Node, Version, VersionSet, Versions};

const ORIGINAL: usize = 0;
const LARGE: usize = 1;
const MEDIUM: usize = 2;
const SMALL: usize = 3;
const THUMB: usize = 4;

/// Each version is half as wide as the one before, and may be derived from any before it.
fn ladder() -> Vec<Version> {
    let rows = [
        ("original", 1.0, 30.0, 0.0),
        ("large", 0.3, 8.0, 14.0),
        ("medium", 0.1, 2.5, 4.0),
        ("small", 0.035, 0.8, 1.2),
        ("thumb", 0.012, 0.3, 0.4),
    ];
    let version =
        |(at, (name, size_ratio, decode, encode)): (usize, (&str, f64, f64, f64))| Version {
            name: name.to_owned(),
            width: 0,
            size_ratio,
            decode,
            encode,
            sources: VersionSet::first(at),
            at_origin: false,
        };
    rows.into_iter().enumerate().map(version).collect()
}

/// All that a round needs, in one place that a test can change.
struct World {
    cluster: Cluster,
    versions: Versions,
    objects: Vec<Object>,
    qos: Vec<QosRule>,
    settings: Settings,
    planner: Planner,
}

impl World {
    /// From each node's parent and latency.
    fn new(nodes: &[(Option<usize>, f64)], capacity: u64) -> Self {
        let node = |(at, &(parent, latency))| Node {
            name: format!("node-{at}"),
            parent,
            link: Link { latency, per_byte: 0.0 },
            capacity,
            down: false,
        };
        Self {
            cluster: Cluster {
                nodes: nodes.iter().enumerate().map(node).collect(),
                sideways: Vec::new(),
            },
            versions: Versions::new(ladder()),
            objects: Vec::new(),
            qos: Vec::new(),
            settings: Settings::default(),
            planner: Planner::new(),
        }
    }

    /// A shield, regions 1 and 2, and edges 3 and 4 under the first and 5 and 6 under the second.
    fn three_tiers(capacity: u64) -> Self {
        let (region, edge) = (|| (Some(0), 30.0), |region| (Some(region), 10.0));
        Self::new(&[(None, 80.0), region(), region(), edge(1), edge(1), edge(2), edge(2)], capacity)
    }

    /// Adds an image of 100,000 bytes with these `(node, version, requests)`.
    fn image(&mut self, requests: &[(usize, usize, f64)]) {
        let mut rows = vec![vec![0.0; 5]; self.cluster.nodes.len()];
        requests.iter().for_each(|&(node, version, requests)| rows[node][version] += requests);
        let id = self.objects.len() as u64;
        let image = self.versions.image(
            id,
            |version| (version == 0).then_some(100_000),
            Demand::from_rows(&rows),
        );
        self.objects.push(image.unwrap());
    }

    fn plan(&mut self) -> Plan {
        let Self { cluster, versions, objects, qos, settings, planner } = self;
        planner.plan(Round { cluster, versions, objects, qos, settings })
    }
}

fn copies(plan: &ObjectPlan) -> Vec<(usize, usize)> {
    plan.copies.iter().map(|copy| (copy.node, copy.version)).collect()
}
