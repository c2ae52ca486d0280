//! Sizes each node's opportunistic reserve by the traffic that the estimates failed to foresee.

use serde::{Deserialize, Serialize};

use super::popularity::Popularity;
use super::{Renumbering, Tracked};
use crate::model::Cluster;

const LEAST_RESERVE: f64 = 0.02;
const LARGEST_RESERVE: f64 = 0.9;
/// Requests up to this many standard deviations above the forecast count as foreseen.
const CHANCE_DEVIATIONS: f64 = 2.0;
/// A few repeats each of many objects need more room than a crowd at one. So an object's first few
/// unforeseen requests weigh this much more.
const FEW_REPEATS: f64 = 3.0;
const WEIGHT_OF_FEW: f64 = 4.0;
/// Unforeseen requests are forgotten with this half-life, but last a few rounds however large those
/// are.
const HALF_LIFE_REQUESTS: f64 = 2_000.0;
const LEAST_KEPT_PER_ROUND: f64 = 0.7;
/// This many foreseen requests are added to the tally, so that one odd round does not swell the
/// reserve.
const BENEFIT_OF_DOUBT: f64 = 500.0;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Tally {
    requests: f64,
    /// Repeat requests beyond the forecast, counting an object's repeats across the whole cluster.
    unforeseen: f64,
    /// The same, counting only repeats at this node.
    #[serde(default)]
    unforeseen_here: f64,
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
            tally.unforeseen_here *= kept;
        }
        for object in objects.iter().filter(|object| object.fresh > 0.0) {
            let (came, expected) =
                (f64::from(object.fresh), forecast.share(&object.counts) * requests);
            // No reserve can help an object's first request, so a scan asks for none.
            let repeats = (came - 1.0 - expected - CHANCE_DEVIATIONS * expected.sqrt()).max(0.0);
            let weight = repeats + WEIGHT_OF_FEW * repeats.min(FEW_REPEATS);
            for (node, here) in object.cells.fresh() {
                self.0[node].requests += here;
                self.0[node].unforeseen += weight * here / came;
                self.0[node].unforeseen_here += weight * (here - 1.0) / (came - 1.0).max(1.0);
            }
        }
    }

    /// A share of each node's capacity, by the requests that enter at it or below it.
    pub(super) fn reserve(&self, cluster: &Cluster) -> Vec<f64> {
        let mut below = self.0.clone();
        below.resize(cluster.nodes.len(), Tally::default());
        let all: f64 = below.iter().map(|tally| tally.requests).sum();
        // The pairs of requests that enter at the same place, at or below each node.
        let mut together: Vec<f64> = below.iter().map(|tally| tally.requests.powi(2)).collect();
        for (at, node) in cluster.nodes.iter().enumerate().rev() {
            if let Some(parent) = node.parent {
                below[parent].requests += below[at].requests;
                below[parent].unforeseen += below[at].unforeseen;
                below[parent].unforeseen_here += below[at].unforeseen_here;
                together[parent] += together[at];
            }
        }
        let share = |(tally, together): (&Tally, f64)| {
            // From 0 at an entry node to 1 at a node that all requests pass.
            let at_entry = together / tally.requests.max(1.0);
            let height = ((tally.requests - at_entry) / (all - at_entry).max(1.0)).clamp(0.0, 1.0);
            let unforeseen = height * tally.unforeseen + (1.0 - height) * tally.unforeseen_here;
            (unforeseen / (tally.requests + BENEFIT_OF_DOUBT)).clamp(LEAST_RESERVE, LARGEST_RESERVE)
        };
        below.iter().zip(together).map(share).collect()
    }
}
