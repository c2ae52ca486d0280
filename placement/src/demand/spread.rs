//! How an object's requests divide among nodes and versions.
//!
//! Three times over, the object's own counts are shrunk toward something steadier: its nodes toward
//! all objects' nodes, its versions toward all images' versions, and each pair of node and version
//! toward the product of those two.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cells::{Cell, Cells};
use super::model_weights::ModelWeights;
use super::{Renumbering, Tracked};
use crate::model::{Count, Demand};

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

    /// Scores the priors by how well they predicted this round. Then adds the round to the counts.
    pub(super) fn learn(&mut self, objects: &mut [Tracked]) {
        self.count_common(objects);
        let mut spreader = self.spreader();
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
        for (counts, fresh) in [(&mut self.by_node, by_node), (&mut self.by_version, by_version)] {
            let kept =
                (-fresh.iter().sum::<f64>() / (COMMON_HALF_LIFE * fresh.len() as f64)).exp2();
            counts.iter_mut().zip(fresh).for_each(|(count, fresh)| *count = *count * kept + fresh);
        }
    }

    pub(super) fn spreader(&self) -> Spreader {
        let prior =
            |weights: &ModelWeights| weights.blend(PRIORS.iter().map(|prior| prior.ln())).exp();
        let (node_shares, version_shares) = (shares(&self.by_node), shares(&self.by_version));
        let in_use = |shares: &[f64]| shares.iter().filter(|&&share| share > LEAST_SHARE).count();
        Spreader {
            nodes_in_use: in_use(&node_shares),
            versions_in_use: in_use(&version_shares),
            node_shares: node_shares.into(),
            version_shares,
            priors: self.priors.each_ref().map(prior),
            by_version: Vec::new(),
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
    priors: [f64; 3],
    /// Of the object last fitted: its own counts, and its estimated shares, by version.
    by_version: Vec<f64>,
    mix: Vec<f64>,
}

/// One object's past requests, and the weights of its own counts.
struct Fit {
    requests: f64,
    own_nodes: f64,
    own_pairs: f64,
}

impl Spreader {
    fn fit(&mut self, object: &Tracked) -> Fit {
        let cells = &object.cells;
        let requests = cells.iter().map(|cell| f64::from(cell.past)).sum::<f64>().max(LEAST_SHARE);
        let nodes = cells.by_node().map(|(node, count, _)| (count, self.node_shares[node]));
        let own_nodes = own_weight(requests, self.priors[0], self.nodes_in_use, nodes);
        let mut fit = Fit { requests, own_nodes, own_pairs: 0.0 };
        self.mix.clear();
        if !object.is_image {
            self.mix.push(1.0);
            return fit;
        }

        self.by_version.clear();
        self.by_version.resize(self.version_shares.len(), 0.0);
        for cell in cells.iter() {
            self.by_version[usize::from(cell.version)] += f64::from(cell.past);
        }
        let versions = self.by_version.iter().copied().zip(self.version_shares.iter().copied());
        let own = own_weight(requests, self.priors[1], self.versions_in_use, versions.clone());
        self.mix
            .extend(versions.map(|(count, share)| own * count / requests + (1.0 - own) * share));

        let pairs = self.pairs(cells, &fit).map(|(cell, share)| (cell.past.into(), share));
        let kinds = self.nodes_in_use * self.versions_in_use;
        fit.own_pairs = own_weight(requests, self.priors[2], kinds, pairs);
        fit
    }

    /// Each of an image's cells, with its share if node and version were independent.
    fn pairs<'a>(
        &'a self,
        cells: &'a Cells,
        fit: &Fit,
    ) -> impl Iterator<Item = (&'a Cell, f64)> + use<'a> {
        let Fit { requests, own_nodes, .. } = *fit;
        cells.by_node().flat_map(move |(node, count, cells)| {
            let share = own_nodes * count / requests + (1.0 - own_nodes) * self.node_shares[node];
            cells.iter().map(move |cell| (cell, share * self.mix[usize::from(cell.version)]))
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
            for (cell, share) in self.pairs(&object.cells, &fit) {
                let version = usize::from(cell.version);
                score(versions, cell.fresh, self.by_version[version], self.version_shares[version]);
                score(pairs, cell.fresh, cell.past.into(), share);
            }
        }
    }

    /// The object's `total` requests, by node and version.
    pub(super) fn demand(&mut self, object: &Tracked, total: f64) -> Demand {
        let fit = self.fit(object);
        let (by_pair, by_product) = (total * fit.own_pairs, total * (1.0 - fit.own_pairs));
        let mut own = Vec::new();
        for (node, count, cells) in object.cells.by_node() {
            for (version, share) in self.mix.iter().enumerate() {
                let cell = cells.iter().find(|cell| usize::from(cell.version) == version);
                let pair = cell.map_or(0.0, |cell| f64::from(cell.past));
                let requests =
                    (by_pair * pair + by_product * fit.own_nodes * count * share) / fit.requests;
                if requests > 0.0 {
                    own.push(Count { node: node as u32, version: version as u32, requests });
                }
            }
        }
        own.shrink_to_fit();
        let pooled =
            self.mix.iter().map(|share| by_product * (1.0 - fit.own_nodes) * share).collect();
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
