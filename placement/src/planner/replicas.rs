//! Places the replicas that QoS rules need, before anything else gets room.
//!
//! Each version of each object is one of Tang and Xu's problems, on the nodes that still have room.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::copies::Copies;
use super::memory::Before;
use super::{Heuristic, QosRule, Routing, Settings};
use crate::model::{Cluster, Object, VersionSet};
use crate::qos::{self, Effort, Graph, Instance, Site};

/// A replica costs 1, or this where the last plan had it, so that jitter in the links does not move
/// it.
const STAYING: f64 = 0.9;

/// Replica-aware problems take sizes rounded up to this many bits, so that most of them repeat.
const SIZE_BITS: u32 = 6;

/// The most replica-aware answers that are kept for reuse.
const REMEMBERED: usize = 4096;

/// One object's QoS replicas, and the ways to them.
#[derive(Default)]
pub(super) struct Replicas {
    /// The rules that it is under.
    pub(super) rules: Vec<usize>,
    pub(super) copies: Copies,
    /// By node, then version.
    pub(super) detours: Vec<Detour>,
    /// The versions that requests may leave the tree for.
    aware: VersionSet,
}

/// A way to a replica that is shorter than the way up the tree.
pub(super) struct Detour {
    pub(super) node: usize,
    pub(super) version: usize,
    pub(super) cost: f64,
    /// As in [`Via::Sideways`](super::Via::Sideways).
    pub(super) path: Vec<usize>,
}

/// One version of one object under one rule.
struct Claim {
    rule: usize,
    object: usize,
    version: usize,
}

/// How a claim fared in the last plan. Those with replicas come first whatever their demand, so that
/// noise does not decide anew in each round who goes without.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Met,
    PartlyMet,
    /// By requests per byte.
    Waiting {
        heat: Reverse<u64>,
    },
}

/// The replicas by object, and the bytes that they leave free at each node.
pub(super) fn place(
    live: &Cluster,
    objects: &[Object],
    rules: &[QosRule],
    settings: &Settings,
    before: &[Before],
) -> (HashMap<usize, Replicas>, Vec<u64>) {
    let mut free: Vec<u64> = live.nodes.iter().map(|node| node.capacity).collect();
    let mut all: HashMap<usize, Replicas> = HashMap::default();
    let mut answers = Answers::default();
    for Claim { rule: rule_index, object: at, version } in claims(objects, rules, before) {
        let (rule, object, replicas) =
            (&rules[rule_index], &objects[at], all.entry(at).or_default());
        if !replicas.rules.contains(&rule_index) {
            replicas.rules.push(rule_index);
        }
        let bytes = settings.footprint(object.sizes[version]);
        let storage = |node: usize| {
            if replicas.copies.contains(node, version) {
                return Some(0.0);
            }
            let cost = if before[at].replicas.contains(node, version) { STAYING } else { 1.0 };
            (!live.nodes[node].down && bytes <= free[node]).then_some(cost)
        };
        let sites = match rule.routing {
            Routing::Blind => {
                qos::replica_blind(&instance(live, rule, object, version, storage)).replicas
            }
            Routing::Aware(heuristic) => {
                replicas.aware = replicas.aware.with(version);
                let rounded = with_sizes_rounded_up(object);
                let instance = instance(live, rule, &rounded, version, storage);
                answers.replica_aware(live, &instance, (rule_index, heuristic), &rounded, version)
            }
        };
        for node in sites.into_iter().map(|site| site - 1) {
            if !replicas.copies.contains(node, version) {
                replicas.copies.toggle(node, version);
                free[node] -= bytes;
            }
        }
    }
    for (&object, replicas) in &mut all {
        let detours = |version| detours(live, &objects[object], version, &replicas.copies);
        replicas.detours = replicas.aware.iter().flat_map(detours).collect();
        replicas.detours.sort_by_key(|detour| (detour.node, detour.version));
    }
    (all, free)
}

/// In the order in which they get room. The tightest bounds have the least choice of nodes, and
/// come first.
fn claims(objects: &[Object], rules: &[QosRule], before: &[Before]) -> Vec<Claim> {
    let mut claims = Vec::new();
    for (at, rule) in rules.iter().enumerate() {
        for &object in &rule.objects {
            let versions = (rule.versions & objects[object].obtainable()).iter();
            claims.extend(versions.map(|version| Claim { rule: at, object, version }));
        }
    }
    // The bits of numbers that are not negative order as the numbers do.
    claims.sort_by_cached_key(|claim| {
        let (object, version) = (&objects[claim.object], claim.version);
        let has = |cells: &Copies| cells.iter().any(|(_, other)| other == version);
        let heat = object.demand.total() / object.sizes[version].max(1) as f64;
        let standing = match (has(&before[claim.object].replicas), has(&before[claim.object].unmet))
        {
            (true, false) => Standing::Met,
            (true, true) => Standing::PartlyMet,
            (false, _) => Standing::Waiting { heat: Reverse(heat.abs().to_bits()) },
        };
        (rules[claim.rule].within.to_bits(), standing, object.sizes[version], object.id)
    });
    claims
}

/// The origin is site 0, so node `n` is site `n + 1`. A replica costs 1, and so does an update
/// over a link of average length: that is the scale on which `alpha` weighs them.
fn instance(
    live: &Cluster,
    rule: &QosRule,
    object: &Object,
    version: usize,
    storage: impl Fn(usize) -> Option<f64>,
) -> Instance {
    let nodes = live.nodes.iter().enumerate().map(|(at, node)| Site {
        parent: node.parent.map_or(0, |parent| parent + 1),
        distance: object.link_cost(node, version),
        storage: storage(at),
        within: None,
    });
    let mut sites: Vec<Site> = std::iter::once(Site::ORIGIN).chain(nodes).collect();
    for node in rule.live_nodes(&live.nodes) {
        sites[node + 1].within = Some(rule.within);
    }
    let length: f64 = sites.iter().map(|site| site.distance).sum();
    let update_rate = if length > 0.0 { live.nodes.len() as f64 / length } else { 0.0 };
    Instance { sites, update_rate, alpha: rule.alpha }
}

fn graph(live: &Cluster, object: &Object, version: usize) -> Graph {
    let tree = live.nodes.iter().enumerate().map(|(at, node)| {
        (at + 1, node.parent.map_or(0, |parent| parent + 1), object.link_cost(node, version))
    });
    let sideways = live
        .sideways
        .iter()
        .map(|side| (side.ends[0] + 1, side.ends[1] + 1, side.link.cost(object.sizes[version])));
    Graph::new(live.nodes.len() + 1, tree.chain(sideways))
}

/// Bounds that hold for the larger sizes hold for the true ones.
fn with_sizes_rounded_up(object: &Object) -> Object {
    let round_up = |&size: &u64| {
        let unit = 1 << (u64::BITS - size.leading_zeros()).saturating_sub(SIZE_BITS);
        size.checked_next_multiple_of(unit).unwrap_or(size)
    };
    let sizes = object.sizes.iter().map(round_up).collect();
    Object { sizes, transcode: object.transcode.clone(), demand: Default::default(), ..*object }
}

/// Replica-aware answers, by all that differs between the problems of one round.
#[derive(Default)]
struct Answers(HashMap<Vec<u64>, Vec<usize>>);

impl Answers {
    fn replica_aware(
        &mut self,
        live: &Cluster,
        instance: &Instance,
        (rule, heuristic): (usize, Heuristic),
        object: &Object,
        version: usize,
    ) -> Vec<usize> {
        if self.0.len() >= REMEMBERED {
            self.0.clear();
        }
        let sites =
            instance.sites.iter().flat_map(|site| [site.distance, site.storage.unwrap_or(-1.0)]);
        let sideways = live.sideways.iter().map(|side| side.link.cost(object.sizes[version]));
        let key = sites.chain(sideways).map(f64::to_bits).chain([rule as u64]).collect();
        let solve = || {
            let graph = graph(live, object, version);
            let chosen = match heuristic {
                Heuristic::Greedy(greedy) => qos::greedy(instance, &graph, greedy).ok(),
                Heuristic::Best => None,
            };
            chosen
                .unwrap_or_else(|| qos::replica_aware(instance, &graph, Effort::Quick).replication)
                .replicas
        };
        self.0.entry(key).or_insert_with(solve).clone()
    }
}

fn detours(live: &Cluster, object: &Object, version: usize, replicas: &Copies) -> Vec<Detour> {
    let holders = replicas.iter().filter(|&(_, held)| held == version);
    let routes =
        graph(live, object, version).routes(&holders.map(|(node, _)| node + 1).collect::<Vec<_>>());
    let mut upward: Vec<f64> = Vec::with_capacity(live.nodes.len());
    let mut detours = Vec::new();
    for (at, node) in live.nodes.iter().enumerate() {
        let via_parent =
            node.parent.map_or(0.0, |parent| upward[parent]) + object.link_cost(node, version);
        upward.push(if replicas.contains(at, version) { 0.0 } else { via_parent });
        let cost = routes.distance(at + 1);
        if cost < upward[at] && !node.down {
            let path =
                routes.path(at + 1).into_iter().skip(1).filter_map(|site| site.checked_sub(1));
            detours.push(Detour { node: at, version, cost, path: path.collect() });
        }
    }
    detours
}
