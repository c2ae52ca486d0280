//! Sizes each node's opportunistic reserve by the traffic that the estimates failed to foresee.

use serde::{Deserialize, Serialize};

use super::popularity::Popularity;
use super::{Renumbering, Tracked};
use crate::model::Cluster;

const LEAST_RESERVE: f64 = 0.02;
const LARGEST_RESERVE: f64 = 0.5;
/// Requests up to this many standard deviations above the forecast count as foreseen.
const CHANCE_DEVIATIONS: f64 = 2.0;
/// Surprises fade over this many requests, but last a few rounds however large those are.
const HALF_LIFE_REQUESTS: f64 = 2_000.0;
const LEAST_KEPT_PER_ROUND: f64 = 0.7;
/// One surprising round is not yet a habit: so many foreseen requests are assumed besides.
const BENEFIT_OF_DOUBT: f64 = 500.0;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Tally {
    requests: f64,
    unforeseen: f64,
}

/// Recent requests by the node where they entered.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Surprise(Vec<Tally>);

impl Surprise {
    pub(super) fn renumber(&mut self, nodes: &Renumbering) {
        nodes.apply(&mut self.0);
    }

    /// Sets the objects' fresh requests, of `requests` in all, against what was forecast.
    pub(super) fn observe(&mut self, objects: &[Tracked], forecast: &Popularity, requests: f64) {
        if forecast.horizon() == 0.0 {
            return;
        }
        let kept = (-requests / HALF_LIFE_REQUESTS).exp2().max(LEAST_KEPT_PER_ROUND);
        for tally in &mut self.0 {
            tally.requests *= kept;
            tally.unforeseen *= kept;
        }
        for object in objects.iter().filter(|object| object.fresh > 0.0) {
            let (came, expected) =
                (f64::from(object.fresh), forecast.share(&object.counts) * requests);
            // No reserve can help an object's first request, so a scan asks for none.
            let unforeseen = (came - 1.0 - expected - CHANCE_DEVIATIONS * expected.sqrt()).max(0.0);
            for (node, requests) in object.cells.fresh() {
                self.0[node].requests += requests;
                self.0[node].unforeseen += requests * unforeseen / came;
            }
        }
    }

    /// A share of each node's capacity, by the requests that enter at it or below it.
    pub(super) fn reserve(&self, cluster: &Cluster) -> Vec<f64> {
        let mut below = self.0.clone();
        below.resize(cluster.nodes.len(), Tally::default());
        for (at, node) in cluster.nodes.iter().enumerate().rev() {
            if let Some(parent) = node.parent {
                below[parent].requests += below[at].requests;
                below[parent].unforeseen += below[at].unforeseen;
            }
        }
        let share = |tally: &Tally| tally.unforeseen / (tally.requests + BENEFIT_OF_DOUBT);
        below.iter().map(|tally| share(tally).clamp(LEAST_RESERVE, LARGEST_RESERVE)).collect()
    }
}
