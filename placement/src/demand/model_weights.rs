//! Weighs candidate models by how well each has predicted recent rounds (Bayesian model averaging).

use serde::{Deserialize, Serialize};

/// Evidence fades over this many requests, but lasts a few rounds however large they are.
const HALF_LIFE_REQUESTS: f64 = 2_000.0;
const LEAST_KEPT_PER_ROUND: f64 = 0.7;
/// Caps how far a model's log-likelihood falls behind, so that it can take over soon after the
/// traffic changes.
const LARGEST_DEFICIT: f64 = 30.0;
/// Requests come in bursts, so each is less than one independent observation.
const WEIGHT_OF_EVIDENCE: f64 = 0.5;

/// Each model's decayed log-likelihood, less the best one's.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct ModelWeights(Vec<f64>);

impl ModelWeights {
    /// Adds each model's log-likelihood of a round that had `requests` requests.
    pub(super) fn score(&mut self, likelihoods: &[f64], requests: f64) {
        let kept = (-requests / HALF_LIFE_REQUESTS).exp2().max(LEAST_KEPT_PER_ROUND);
        self.0.resize(likelihoods.len(), 0.0);
        for (score, likelihood) in self.0.iter_mut().zip(likelihoods) {
            *score = *score * kept + likelihood * WEIGHT_OF_EVIDENCE;
        }
        let best = self.0.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        for score in &mut self.0 {
            *score = (*score - best).max(-LARGEST_DEFICIT);
        }
    }

    /// The mean of the models' estimates, weighted by likelihood. A blend moves gently where
    /// picking the best model would make plans flap.
    pub(super) fn blend(&self, estimates: impl Iterator<Item = f64>) -> f64 {
        let (mut sum, mut all_odds) = (0.0, 0.0);
        for (model, estimate) in estimates.enumerate() {
            let odds = self.0.get(model).map_or(1.0, |score| score.exp());
            sum += odds * estimate;
            all_odds += odds;
        }
        sum / all_odds
    }
}
