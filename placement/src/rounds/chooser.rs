//! Chooses the versions that each object is planned over.

use std::rc::Rc;

use enroute_object::Original;
use foldhash::HashMap;

use super::graph::{Chosen, Graph, Places, SOURCES};
use super::table::Table;
use crate::model::{Cluster, Link, MAX_VERSIONS, NamedVersions};

/// The most versions that an object is planned over because clients ask for them.
const MOST_REQUESTED: usize = 24;
/// The most further ones whose requests count for their sources.
const MOST_DERIVED: usize = 24;
/// A version that the last plan assigned gives way only to one with this many times its requests.
const STAYING: f64 = 2.0;
/// The most graphs that are kept for like objects.
const REMEMBERED: usize = 4096;

/// What speaks for planning one version of one object.
#[derive(Clone, Copy)]
pub(super) struct Claim {
    pub(super) version: usize,
    /// Of the object's requests.
    pub(super) share: f64,
    /// By a QoS rule.
    pub(super) is_required: bool,
    /// By the last plan.
    pub(super) is_assigned: bool,
}

impl Claim {
    pub(super) fn on(version: usize) -> Self {
        Self { version, share: 0.0, is_required: false, is_assigned: false }
    }

    fn weight(&self) -> f64 {
        if self.is_assigned { self.share * STAYING + f64::MIN_POSITIVE } else { self.share }
    }
}

/// A graph, and the choices that have been made from it.
type Shared = (Graph, HashMap<Places, Rc<Chosen>>);

pub(super) struct Chooser<'a> {
    pub(super) table: Table<'a>,
    named: &'a NamedVersions,
    /// From the average node to the origin.
    upstream: Link,
    shared: HashMap<(Vec<usize>, usize, Option<Original>), Shared>,
}

impl<'a> Chooser<'a> {
    pub(super) fn new(named: &'a NamedVersions, cluster: &Cluster) -> Self {
        let (table, upstream) = (Table::new(named), mean_way_up(cluster));
        Self { table, named, upstream, shared: HashMap::default() }
    }

    /// The original; then, as far as there is room, what is required, what is most requested, and
    /// sources for those. A version may have several `claims`.
    pub(super) fn choose(
        &mut self,
        claims: &mut Vec<Claim>,
        original: Option<Original>,
    ) -> Rc<Chosen> {
        merge(claims);
        let mut wanted = wanted(claims);
        let planned = wanted.len();
        let is_further = |claim: &&Claim| {
            claim.share > 0.0 && wanted.iter().all(|it| it.version != claim.version)
        };
        let further: Vec<_> =
            claims.iter().filter(is_further).take(MOST_DERIVED).copied().collect();
        wanted.extend(further);
        wanted[..planned].sort_by_key(|claim| claim.version);
        wanted[planned..].sort_by_key(|claim| claim.version);
        let versions: Vec<usize> = wanted.iter().map(|claim| claim.version).collect();
        if self.shared.len() >= REMEMBERED {
            self.shared.clear();
        }
        let (graph, choices) =
            self.shared.entry((versions, planned, original)).or_insert_with_key(|key| {
                (
                    Graph::new((&key.0, planned), original, &mut self.table, self.named),
                    HashMap::default(),
                )
            });

        let requests: Vec<f64> = wanted.iter().map(|claim| claim.share).collect();
        // A source that is held stays on offer, so that only the planner decides to move it.
        let assigned = claims.iter().filter(|claim| claim.is_assigned);
        let sources = assigned.filter_map(|claim| graph.candidate(claim.version));
        let mut places: Places = (1 << planned) - 1;
        for place in sources.chain(graph.pick_sources(&requests, self.upstream)) {
            if (places.count_ones() as usize) < MAX_VERSIONS {
                places |= 1 << place;
            }
        }
        let chosen = choices.entry(places);
        Rc::clone(chosen.or_insert_with(|| Rc::new(graph.choose(places, &self.table))))
    }
}

/// Leaves one claim for each version, the original's first.
fn merge(claims: &mut Vec<Claim>) {
    claims.push(Claim::on(0));
    claims.sort_by_key(|claim| claim.version);
    claims.dedup_by(|other, kept| {
        let is_same = other.version == kept.version;
        if is_same {
            kept.share += other.share;
            kept.is_required |= other.is_required;
            kept.is_assigned |= other.is_assigned;
        }
        is_same
    });
}

fn wanted(claims: &mut [Claim]) -> Vec<Claim> {
    claims[1..].sort_by(|a, b| b.weight().total_cmp(&a.weight()));
    let (mut wanted, others) = (vec![claims[0]], &claims[1..]);
    wanted.extend(others.iter().filter(|claim| claim.is_required).take(MAX_VERSIONS - 1));
    let requested = others.iter().filter(|claim| claim.share > 0.0).take(MOST_REQUESTED);
    let room = (MAX_VERSIONS - SOURCES).saturating_sub(wanted.len());
    wanted.extend(requested.filter(|claim| !claim.is_required).take(room));
    wanted
}

fn mean_way_up(cluster: &Cluster) -> Link {
    let mut ways: Vec<Link> = Vec::with_capacity(cluster.nodes.len());
    for node in &cluster.nodes {
        let above = node.parent.map_or(Link::default(), |parent| ways[parent]);
        let (latency, per_byte) = (node.link.latency, node.link.per_byte);
        ways.push(Link { latency: above.latency + latency, per_byte: above.per_byte + per_byte });
    }
    let mean = |of: fn(&Link) -> f64| ways.iter().map(of).sum::<f64>() / ways.len().max(1) as f64;
    Link { latency: mean(|way| way.latency), per_byte: mean(|way| way.per_byte) }
}
