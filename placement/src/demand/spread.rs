//! How an object's requests divide among nodes and versions.
//!
//! Three times over, the object's own counts are shrunk toward something steadier: its nodes toward
//! all objects' nodes, its versions toward all images' versions, and each pair of node and version
//! toward the product of those two. With recipes, "all images" are those of its kind (`companions`).

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cells::{Cell, Cells};
use super::companions::Companions;
use super::model_weights::ModelWeights;
use super::{Renumbering, Tracked};
use crate::model::{Count, Demand, MAX_VERSIONS};

/// The common shares fade over this many requests for each node or version.
const COMMON_HALF_LIFE: f64 = 256.0;
/// The candidate strengths of the prior: how many requests an object needs before its own counts
/// weigh half.
const PRIORS: [f64; 8] = [0.25, 1.0, 4.0, 16.0, 64.0, 256.0, 4096.0, 1e6];
/// Own counts that weigh less are left out, which keeps most demands a few numbers long.
const LEAST_OWN_WEIGHT: f64 = 0.03;
const LEAST_SHARE: f64 = 1e-9;

/// What all objects have in common, and how far one may be expected to differ.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Spread {
    by_node: Vec<f64>,
    by_version: Vec<f64>,
    /// For nodes, versions and pairs.
    priors: [ModelWeights; 3],
}

impl Spread {
    pub(super) fn renumber(&mut self, nodes: &Renumbering, versions: &Renumbering) {
        nodes.apply(&mut self.by_node);
        versions.apply(&mut self.by_version);
    }

    pub(super) fn add_version(&mut self) {
        self.by_version.push(0.0);
    }

    /// Scores the priors by how well they predicted this round. Then adds the round to the counts.
    pub(super) fn learn(&mut self, objects: &mut [Tracked], is_open: bool) {
        self.count_common(objects);
        let mut spreader = self.spreader(objects, is_open);
        let mut likelihoods = [[0.0; PRIORS.len()]; 3];
        let mut requests = 0.0;
        for object in objects.iter_mut().filter(|object| object.fresh > 0.0) {
            spreader.score(object, &mut likelihoods);
            requests += f64::from(object.fresh);
            object.cells.absorb_fresh(object.fresh);
        }
        for (weights, likelihoods) in self.priors.iter_mut().zip(likelihoods) {
            weights.score(&likelihoods, requests);
        }
    }

    fn count_common(&mut self, objects: &[Tracked]) {
        let (mut by_node, mut by_version) =
            (vec![0.0; self.by_node.len()], vec![0.0; self.by_version.len()]);
        for object in objects.iter().filter(|object| object.fresh > 0.0) {
            for cell in object.cells.iter() {
                by_node[usize::from(cell.node)] += f64::from(cell.fresh);
                if object.is_image {
                    by_version[usize::from(cell.version)] += f64::from(cell.fresh);
                }
            }
        }
        // Most recipes are rare, and no reason to remember for longer.
        let (nodes, versions) = (by_node.len(), by_version.len().min(MAX_VERSIONS));
        for (counts, fresh, kinds) in
            [(&mut self.by_node, by_node, nodes), (&mut self.by_version, by_version, versions)]
        {
            let kept = (-fresh.iter().sum::<f64>() / (COMMON_HALF_LIFE * kinds as f64)).exp2();
            counts.iter_mut().zip(fresh).for_each(|(count, fresh)| *count = *count * kept + fresh);
        }
    }

    pub(super) fn spreader(&self, objects: &[Tracked], is_open: bool) -> Spreader {
        let prior =
            |weights: &ModelWeights| weights.blend(PRIORS.iter().map(|prior| prior.ln())).exp();
        let (node_shares, version_shares) = (shares(&self.by_node), shares(&self.by_version));
        let in_use = |shares: &[f64]| shares.iter().filter(|&&share| share > LEAST_SHARE).count();
        Spreader {
            nodes_in_use: in_use(&node_shares),
            versions_in_use: in_use(&version_shares),
            node_shares: node_shares.into(),
            places: vec![None; version_shares.len().max(1)],
            version_shares,
            companions: is_open.then(|| Companions::find(objects, &self.by_version)),
            priors: self.priors.each_ref().map(prior),
            mix: Vec::new(),
        }
    }
}

fn shares(counts: &[f64]) -> Vec<f64> {
    let total: f64 = counts.iter().sum();
    let share = |count| if total > 0.0 { count / total } else { 1.0 / counts.len() as f64 };
    counts.iter().map(share).collect()
}

/// Divides the requests of one object after another, reusing its buffers.
pub(super) struct Spreader {
    node_shares: Arc<[f64]>,
    version_shares: Vec<f64>,
    nodes_in_use: usize,
    versions_in_use: usize,
    /// Without them, every image may be asked for in every version.
    companions: Option<Companions>,
    priors: [f64; 3],
    /// Of the object last fitted: the versions that it may be asked for in, and by version, the
    /// place of each among them.
    mix: Vec<Portion>,
    places: Vec<Option<u16>>,
}

/// One version's part of an object's requests.
#[derive(Clone, Copy)]
pub(crate) struct Portion {
    pub(crate) version: usize,
    /// The estimate.
    pub(crate) share: f64,
    /// The object's own past requests, and the share that it would have if it were like others.
    count: f64,
    common: f64,
}

/// One object's past requests, and the weights of its own counts.
#[derive(Clone, Copy)]
pub(super) struct Fit {
    requests: f64,
    own_nodes: f64,
    own_pairs: f64,
}

impl Spreader {
    pub(super) fn fit(&mut self, object: &Tracked) -> Fit {
        let cells = &object.cells;
        let requests = cells.iter().map(|cell| f64::from(cell.past)).sum::<f64>().max(LEAST_SHARE);
        let nodes = cells.by_node().map(|(node, count, _)| (count, self.node_shares[node]));
        let own_nodes = own_weight(requests, self.priors[0], self.nodes_in_use, nodes);
        let mut fit = Fit { requests, own_nodes, own_pairs: 0.0 };
        for portion in self.mix.drain(..) {
            self.places[portion.version] = None;
        }
        if !object.is_image {
            self.mix.push(Portion { version: 0, share: 1.0, count: requests, common: 1.0 });
            return fit;
        }

        let in_use = self.list_versions(cells, requests);
        let versions = self.mix.iter().map(|portion| (portion.count, portion.common));
        let own = own_weight(requests, self.priors[1], in_use, versions);
        for portion in &mut self.mix {
            portion.share = own * portion.count / requests + (1.0 - own) * portion.common;
        }

        let pairs = self.pairs(cells, fit).map(|(cell, _, share)| (cell.past.into(), share));
        fit.own_pairs = own_weight(requests, self.priors[2], self.nodes_in_use * in_use, pairs);
        fit
    }

    /// Of the object last fitted.
    pub(super) fn mix(&self) -> &[Portion] {
        &self.mix
    }

    /// Fills `mix`, all but the shares. Returns how many of its versions are in use.
    fn list_versions(&mut self, cells: &Cells, requests: f64) -> usize {
        let Self { mix, places, version_shares, .. } = self;
        let mut enter = |mix: &mut Vec<Portion>, version: usize| {
            let place = places[version].get_or_insert_with(|| {
                let common = version_shares[version];
                mix.push(Portion { version, share: 0.0, count: 0.0, common });
                mix.len() as u16 - 1
            });
            usize::from(*place)
        };
        if self.companions.is_none() {
            (0..version_shares.len()).for_each(|version| _ = enter(mix, version));
        }
        for cell in cells.iter().filter(|cell| cell.past > 0.0) {
            let place = enter(mix, cell.version.into());
            mix[place].count += f64::from(cell.past);
        }
        let Some(companions) = &self.companions else { return self.versions_in_use };
        for version in companions.of(mix.iter().map(|portion| portion.version)) {
            enter(mix, version);
        }
        // Other objects say nothing of a recipe that they do not get, such as a crop made for this
        // one, so it keeps the share that it had. The common ones divide the rest.
        let common = || mix.iter().filter(|portion| companions.is_common(portion.version));
        let rest = common().map(|portion| portion.count).sum::<f64>() / requests;
        let all: f64 = common().map(|portion| portion.common.max(LEAST_SHARE)).sum();
        for portion in mix.iter_mut() {
            portion.common = match companions.is_common(portion.version) {
                true => rest * portion.common.max(LEAST_SHARE) / all,
                false => portion.count / requests,
            };
        }
        mix.len()
    }

    /// Each of an image's cells whose version is in the mix, with that version's portion, and the
    /// cell's share if node and version were independent.
    fn pairs<'a>(
        &'a self,
        cells: &'a Cells,
        Fit { requests, own_nodes, .. }: Fit,
    ) -> impl Iterator<Item = (&'a Cell, &'a Portion, f64)> {
        cells.by_node().flat_map(move |(node, count, cells)| {
            let share = own_nodes * count / requests + (1.0 - own_nodes) * self.node_shares[node];
            cells.iter().filter_map(move |cell| {
                let portion = &self.mix[usize::from(self.places[usize::from(cell.version)]?)];
                Some((cell, portion, share * portion.share))
            })
        })
    }

    /// Adds each prior's log-likelihood of the object's fresh requests, given its past ones.
    fn score(&mut self, object: &Tracked, [nodes, versions, pairs]: &mut [[f64; PRIORS.len()]; 3]) {
        let fit = self.fit(object);
        let score = |sums: &mut [f64; PRIORS.len()], fresh: f32, past: f64, share: f64| {
            if fresh > 0.0 && fit.requests > LEAST_SHARE {
                for (sum, prior) in sums.iter_mut().zip(PRIORS) {
                    let foretold = (past + prior * share.max(LEAST_SHARE)) / (fit.requests + prior);
                    *sum += f64::from(fresh) * foretold.ln();
                }
            }
        };
        for (node, past, cells) in object.cells.by_node() {
            score(nodes, cells.iter().map(|cell| cell.fresh).sum(), past, self.node_shares[node]);
        }
        if object.is_image {
            for (cell, portion, share) in self.pairs(&object.cells, fit) {
                score(versions, cell.fresh, portion.count, portion.common);
                score(pairs, cell.fresh, cell.past.into(), share);
            }
        }
    }

    /// The `total` requests of the object last fitted, by node and by its own `versions`.
    /// `index(place)` is where a portion of the mix is among those, if it is.
    pub(super) fn demand(
        &self,
        (object, fit): (&Tracked, Fit),
        total: f64,
        versions: usize,
        index: impl Fn(usize) -> Option<usize>,
    ) -> Demand {
        let (by_pair, by_product) = (total * fit.own_pairs, total * (1.0 - fit.own_pairs));
        let mix = || self.mix.iter().enumerate().filter_map(|(at, it)| Some((index(at)?, it)));
        let mut own = Vec::new();
        for (node, count, cells) in object.cells.by_node() {
            for (version, portion) in mix() {
                let cell = cells.iter().find(|cell| usize::from(cell.version) == portion.version);
                let pair = cell.map_or(0.0, |cell| f64::from(cell.past));
                let product = by_product * fit.own_nodes * count * portion.share;
                let requests = (by_pair * pair + product) / fit.requests;
                if requests > 0.0 {
                    own.push(Count { node: node as u32, version: version as u32, requests });
                }
            }
        }
        own.shrink_to_fit();
        let mut pooled = vec![0.0; versions];
        for (version, portion) in mix() {
            pooled[version] += by_product * (1.0 - fit.own_nodes) * portion.share;
        }
        Demand { pooled, node_shares: Arc::clone(&self.node_shares), own }
    }
}

/// The weight of an object's own `(count, common share)` entries, over so many `kinds` in all.
///
/// It grows with the evidence as the prior says, and faster for an object that differs from the
/// common shares by more than chance allows (a G-test), such as one that a single region wants.
fn own_weight(
    requests: f64,
    prior: f64,
    kinds: usize,
    entries: impl Iterator<Item = (f64, f64)>,
) -> f64 {
    let deviance = |(count, share): (f64, f64)| {
        2.0 * count * (count / (requests * share.max(LEAST_SHARE))).ln()
    };
    let deviance: f64 = entries.filter(|&(count, _)| count > 0.0).map(deviance).sum();
    let freedom = kinds.max(2) as f64 - 1.0;
    let by_chance = freedom + 4.0 * (2.0 * freedom).sqrt();
    let weight = (requests / (requests + prior)).max(1.0 - by_chance / deviance.max(by_chance));
    if weight < LEAST_OWN_WEIGHT { 0.0 } else { weight }
}
