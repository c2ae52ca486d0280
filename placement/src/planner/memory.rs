//! What one round hands to the next. It goes by names, since indices change with the cluster file.

use foldhash::HashMap;
use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::copies::Copies;
use super::{Plan, Round};
use crate::model::VersionNames;

/// What the last plan assigned of one object.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Before {
    pub(super) copies: Copies,
    /// The QoS replicas among them.
    pub(super) replicas: Copies,
    /// Where a bound was not met.
    pub(super) unmet: Copies,
}

/// The last round, in this round's indices.
#[derive(Default)]
pub(super) struct Past {
    /// Per object.
    pub(super) objects: Vec<Before>,
    /// Per node and per request of the whole cluster, because prices grow with the demand.
    pub(super) prices: Vec<Option<f64>>,
}

impl Past {
    pub(super) fn none(nodes: usize, objects: usize) -> Self {
        Self {
            objects: (0..objects).map(|_| Before::default()).collect(),
            prices: vec![None; nodes],
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Memory {
    nodes: Vec<String>,
    /// What the versions of all objects' copies are indices into.
    versions: Vec<String>,
    objects: HashMap<u64, Before>,
    prices: Vec<Option<f64>>,
}

impl Memory {
    /// `own` names each object's versions. Without it, all have those of the round.
    pub(super) fn of(round: Round<'_>, own: Option<&[VersionNames]>, plan: &Plan) -> Self {
        let mut in_use = IndexSet::<&str, foldhash::fast::FixedState>::default();
        let placed =
            plan.objects.iter().enumerate().filter(|(_, object)| !object.copies.is_empty());
        let objects = placed.map(|(at, object)| {
            let replicas = object.copies.iter().filter(|copy| copy.qos);
            let unmet = &plan.unmet[plan.unmet.partition_point(|unmet| unmet.object < at)..];
            let unmet = unmet.iter().take_while(|unmet| unmet.object == at);
            let mut index =
                |version: usize| own.map_or(version, |own| in_use.insert_full(&own[at][version]).0);
            let before = Before {
                copies: object.copies.iter().map(|it| (it.node, index(it.version))).collect(),
                replicas: replicas.map(|it| (it.node, index(it.version))).collect(),
                unmet: unmet.map(|it| (it.node, index(it.version))).collect(),
            };
            (object.id, before)
        });
        let objects = objects.collect();
        let versions = match own {
            Some(_) => in_use.into_iter().map(str::to_owned).collect(),
            None => version_names(round).map(str::to_owned).collect(),
        };
        let per_request =
            |price: &f64| Some(price / plan.requests).filter(|price| price.is_normal());
        Self {
            nodes: node_names(round).map(str::to_owned).collect(),
            versions,
            objects,
            prices: plan.prices.iter().map(per_request).collect(),
        }
    }

    pub(super) fn retain(&mut self, keeps: impl Fn(u64) -> bool) {
        self.objects.retain(|&id, _| keeps(id));
    }

    /// The version of each copy of an object.
    pub(super) fn assigned(&self, id: u64) -> impl Iterator<Item = &str> {
        let copies = self.objects.get(&id).into_iter().flat_map(|before| before.copies.iter());
        copies.filter_map(|(_, version)| self.versions.get(version)).map(String::as_str)
    }

    pub(super) fn recall(&self, round: Round<'_>, own: Option<&[VersionNames]>) -> Past {
        let nodes = renumbered(&self.nodes, node_names(round));
        let versions = renumbered(&self.versions, version_names(round));
        let mut past = Past::none(round.cluster.nodes.len(), round.objects.len());
        for (node, &price) in nodes.iter().zip(&self.prices) {
            if let Some(node) = *node {
                past.prices[node] = price;
            }
        }
        for (at, (object, past)) in round.objects.iter().zip(&mut past.objects).enumerate() {
            let Some(before) = self.objects.get(&object.id) else { continue };
            let index = |version: usize| match own {
                Some(own) => {
                    let name = self.versions.get(version)?;
                    own[at].iter().position(|other| **other == **name)
                }
                None => *versions.get(version)?,
            };
            let moved = |(node, version): (usize, usize)| {
                let version = index(version).filter(|&at| at < object.sizes.len())?;
                Some((nodes.get(node).copied()??, version))
            };
            past.copies = before.copies.iter().filter_map(moved).collect();
            past.unmet = before.unmet.iter().filter_map(moved).collect();
            past.replicas = before.replicas.iter().filter_map(moved).collect();
        }
        past
    }
}

fn node_names(round: Round<'_>) -> impl Iterator<Item = &str> {
    round.cluster.nodes.iter().map(|node| node.name.as_str())
}

fn version_names(round: Round<'_>) -> impl Iterator<Item = &str> {
    round.versions.list().iter().map(|version| version.name.as_str())
}

/// The new index of each old name. Repeats of a name pair up in order.
fn renumbered<'a>(old: &[String], new: impl Iterator<Item = &'a str>) -> Vec<Option<usize>> {
    let mut indices: HashMap<&str, Vec<usize>> = HashMap::default();
    for (at, name) in new.enumerate() {
        indices.entry(name).or_default().insert(0, at);
    }
    old.iter().map(|name| indices.get_mut(name.as_str())?.pop()).collect()
}
