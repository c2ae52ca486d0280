//! The cluster file as the planner sees it.

use std::collections::HashMap;

use enroute_placement::{
    model::{self, MAX_VERSIONS},
    planner, rounds,
};
use enroute_proto::Link;

use crate::{ClusterFile, QosRule};

/// Assumed for a link until it has been measured.
const UNMEASURED_LATENCY_MS: f64 = 10.0;

impl ClusterFile {
    /// Every node up, with its memory and disk together, and links as configured.
    pub fn cluster(&self) -> model::Cluster {
        let nodes = self.nodes.iter().map(|node| model::Node {
            name: node.name.clone(),
            parent: node.parent,
            link: link(node.link),
            capacity: node.capacity + node.disk.as_ref().map_or(0, |disk| disk.capacity_bytes),
            down: false,
        });
        let sideways = self
            .sideways
            .iter()
            .map(|side| model::SideLink { ends: side.ends, link: link(side.link) });
        model::Cluster { nodes: nodes.collect(), sideways: sideways.collect() }
    }

    /// The versions by their estimates, ready for [`model::Versions::new`]. Their sources
    /// are only those that are listed, and among the first [`MAX_VERSIONS`].
    pub fn version_estimates(&self) -> Vec<model::Version> {
        let in_a_set = &self.versions[..self.versions.len().min(MAX_VERSIONS)];
        let estimate = |version: &enroute_proto::Version| model::Version {
            name: version.name.clone(),
            width: version.width,
            size_ratio: version.size_ratio,
            decode: version.decode_ms,
            encode: version.encode_ms,
            sources: version
                .sources
                .iter()
                .filter_map(|name| in_a_set.iter().position(|it| it.name == *name))
                .collect(),
            at_origin: !version.origin_path.is_empty(),
        };
        self.versions.iter().map(estimate).collect()
    }

    /// The versions, ready for [`model::NamedVersions::new`].
    pub fn named_versions(&self) -> Vec<model::NamedVersion> {
        let indices: HashMap<_, _> = self.versions.iter().map(|it| &it.name).zip(0..).collect();
        let named = |((estimate, version), given): ((_, &enroute_proto::Version), &[bool; 3])| {
            let mut named = model::NamedVersion::new(estimate);
            [named.has_size, named.has_decode, named.has_encode] = *given;
            let is_opaque = !version.origin_path.is_empty();
            named.recipe = version.read_recipe().ok().flatten().filter(|_| !is_opaque);
            named.any_source = version.any_source;
            named.sources =
                version.sources.iter().filter_map(|it| indices.get(it)).copied().collect();
            named.is_scoped = !version.public_name.is_empty();
            named
        };
        let estimates = self.version_estimates().into_iter();
        estimates.zip(&self.versions).zip(&self.estimated).map(named).collect()
    }

    /// The QoS rules, for a round in which each object has its own versions.
    pub fn bounds(&self) -> Vec<rounds::Bound> {
        let bound = |rule: &QosRule| {
            let named = rule.versions.iter().map(|&at| &self.versions[at].name);
            let versions = named.chain(&rule.recipes).cloned().collect();
            rounds::Bound::new(rule.for_objects(Vec::new()), versions)
        };
        self.qos.iter().map(bound).collect()
    }
}

impl QosRule {
    /// This rule for one round, in which `objects` are those under its prefix.
    pub fn for_objects(&self, objects: Vec<usize>) -> planner::QosRule {
        planner::QosRule {
            objects,
            versions: self.versions.iter().copied().filter(|&at| at < MAX_VERSIONS).collect(),
            nodes: self.nodes.clone(),
            within: self.within_ms,
            alpha: self.alpha,
            routing: self.routing,
        }
    }
}

fn link(link: Link) -> model::Link {
    model::Link {
        latency: link.latency_ms.unwrap_or(UNMEASURED_LATENCY_MS),
        per_byte: link.bytes_per_second.map_or(0.0, |rate| 1000.0 / rate),
    }
}
