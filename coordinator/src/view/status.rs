//! The cluster at a glance.

use std::{collections::HashSet, sync::Arc};

use enroute_cluster_file::ClusterFile;
use enroute_placement::model::Cluster;
use enroute_proto::{ClusterStatus, HotObject, NodeStatus, Traffic, UpdateProgress};
use tokio::time::Instant;

use super::qos;
use crate::{
    config::Config,
    log::UpdateLog,
    members::{Member, Members, Rates, measured_cluster},
    planning::{Planning, Published},
    updates::Updates,
};

const NAMED_UNREACHED: usize = 10;

pub(crate) struct Overview {
    term: u64,
    config: Arc<Config>,
    members: Arc<Members>,
    log: Arc<UpdateLog>,
    planning: Arc<Planning>,
    updates: Arc<Updates>,
}

impl Overview {
    pub(crate) fn new(
        term: u64,
        config: &Arc<Config>,
        members: &Arc<Members>,
        log: &Arc<UpdateLog>,
        planning: &Arc<Planning>,
        updates: &Arc<Updates>,
    ) -> Self {
        Self {
            term,
            config: Arc::clone(config),
            members: Arc::clone(members),
            log: Arc::clone(log),
            planning: Arc::clone(planning),
            updates: Arc::clone(updates),
        }
    }

    pub(crate) fn status(&self) -> ClusterStatus {
        let file = self.config.current();
        let members = self.members.of(&file);
        let cluster = measured_cluster(&file, &members);
        let published = self.planning.published();
        let published = published.as_deref();
        let node = |at: usize| node(&file, at, &members[at], &cluster, published);
        let nodes: Vec<_> = (0..members.len()).map(node).collect();
        let traffic = traffic(&file, &members);
        let hot = |it: &HotObject| HotObject {
            requests_per_second: it.share * traffic.requests_per_second,
            ..it.clone()
        };
        ClusterStatus {
            epoch: published.map_or(self.planning.epoch(), |published| published.epoch),
            plan: published.map(|published| published.summary),
            qos: qos::judge(&self.members, &file, published),
            sequence: self.log.head(),
            versions: public_names(&file),
            hottest: published.iter().flat_map(|it| &it.hottest).map(hot).collect(),
            config_error: self.config.refusal().unwrap_or_default(),
            traffic: Some(traffic),
            updates: self.updates.recent().into_iter().map(|it| progress(it, &nodes)).collect(),
            term: self.term,
            known_objects: self.planning.known_objects(),
            nodes,
        }
    }
}

/// What clients may ask for, each once.
fn public_names(file: &ClusterFile) -> Vec<String> {
    let variants: HashSet<_> = file.versions.iter().map(|it| &it.webp_variant).collect();
    let public = file.versions.iter().filter(|it| !variants.contains(&it.name));
    let names = public.map(|it| if it.public_name.is_empty() { &it.name } else { &it.public_name });
    let mut seen = HashSet::new();
    names.filter(|&name| seen.insert(name)).cloned().collect()
}

fn node(
    file: &ClusterFile,
    at: usize,
    member: &Member,
    cluster: &Cluster,
    published: Option<&Published>,
) -> NodeStatus {
    let node = &file.nodes[at];
    let listen = member.client_address(node);
    let peer = member.peer_address(node).unwrap_or_else(|| node.peer.clone());
    let (now, state) = (Instant::now(), member.state.borrow());
    let meter = member.meter.lock();
    let plan = published.and_then(|published| published.for_node(&node.name));
    let stats = meter.latest();
    let sideways = file.sideways.iter().filter_map(|side| match side.ends {
        [here, there] | [there, here] if here == at => Some(file.nodes[there].name.clone()),
        _ => None,
    });
    NodeStatus {
        name: node.name.clone(),
        connected: state.connected,
        used_bytes: stats.map_or(0, |it| it.used_bytes.saturating_add(it.disk_used_bytes)),
        capacity_bytes: cluster.nodes[at].capacity,
        parent: node.parent.map(|parent| file.nodes[parent].name.clone()),
        listen,
        peer,
        epoch: state.epoch,
        sequence: state.sequence,
        latency_ms: cluster.nodes[at].link.latency,
        planned_bytes: plan.map_or(0, |plan| plan.bytes),
        planned_copies: plan.map_or(0, |plan| plan.copies),
        missing_copies: state.filled.missing.len() as u64,
        stats,
        error: state.error(now.into()),
        traffic: Some(meter.rates(now).into()),
        sideways: sideways.collect(),
    }
}

/// Of all nodes together. Upstream counts only where no live node is left on the way to the origin.
pub(super) fn traffic(file: &ClusterFile, members: &[Arc<Member>]) -> Traffic {
    let now = Instant::now();
    let rates = members.iter().enumerate().map(|(at, member)| {
        let rates = member.meter.lock().rates(now);
        let is_below = file.ancestors(at).any(|above| members[above].state.borrow().connected);
        if is_below { rates.without_upstream() } else { rates }
    });
    rates.sum::<Rates>().into()
}

fn progress(update: UpdateProgress, nodes: &[NodeStatus]) -> UpdateProgress {
    let behind = nodes.iter().filter(|node| node.sequence < update.sequence);
    UpdateProgress {
        reached: (nodes.len() - behind.clone().count()) as u64,
        unreached: behind.take(NAMED_UNREACHED).map(|node| node.name.clone()).collect(),
        ..update
    }
}
