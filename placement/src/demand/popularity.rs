//! Each object's share of the coming requests.
//!
//! Every object has several decaying counts, its *memories*, with half-lives from fifty requests to
//! a hundred million. Its share is a weighted *mix* of them, which favours long memories on a
//! steady site and short ones on a bursty one.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::Tracked;
use super::model_weights::ModelWeights;

const MEMORIES: usize = 10;
/// In requests to the whole cluster. Each memory is five times as long as the one before.
const SHORTEST_HALF_LIFE: f64 = 50.0;
/// A longer memory is overruled where it is this many standard deviations from a shorter one.
const CHANGE_DEVIATIONS: f64 = 3.5;
/// Rare objects behave unlike common ones, so each range of request counts learns its own mix.
const CLASS_LIMITS: [f32; 5] = [1.5, 4.0, 16.0, 64.0, 256.0];
/// For this many of the rarest classes, shares are scaled down by how often their objects come
/// back.
const RARE_CLASSES: usize = 2;

type PerMemory = [f64; MEMORIES];

/// The candidate mixes. Each uses the memories up to some length, evenly or favouring the longer.
static MIXES: LazyLock<Vec<PerMemory>> = LazyLock::new(|| {
    let mix = |longest: usize, lean: f64| {
        let weight = |at: usize| if at <= longest { lean.powi(at as i32) } else { 0.0 };
        let sum: f64 = (0..MEMORIES).map(weight).sum();
        let mut mix: PerMemory = std::array::from_fn(|at| 0.99 * weight(at) / sum);
        // No object that was ever asked for is ruled out.
        mix[MEMORIES - 1] += 0.01;
        mix
    };
    (0..MEMORIES).flat_map(|longest| [1.0, 1.6, 5.0].map(|lean| mix(longest, lean))).collect()
});

fn dot(a: &PerMemory, b: &PerMemory) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// One object's decayed requests in each memory.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Counts([f32; MEMORIES]);

impl Counts {
    fn class(&self) -> usize {
        CLASS_LIMITS.partition_point(|&limit| limit <= self.0[MEMORIES - 1])
    }

    fn is_new(&self) -> bool {
        self.0[MEMORIES - 1] <= 0.0
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Class {
    #[serde(rename = "contest")]
    mix_weights: ModelWeights,
    mix: PerMemory,
    /// Recent requests for the class, and how many its mix predicted.
    came: f64,
    foretold: f64,
}

impl Class {
    /// Below 1 where objects seldom come back, as in a scan.
    fn return_rate(&self) -> f64 {
        ((self.came + 10.0) / (self.foretold + 10.0)).clamp(0.01, 1.0)
    }
}

/// What a round showed of one class.
#[derive(Clone)]
struct Evidence {
    /// For each mix, the sum of requests times the logarithm of the share that it predicted.
    fit: Vec<f64>,
    shares: PerMemory,
    requests: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Popularity {
    /// All the requests in each memory.
    totals: PerMemory,
    classes: [Class; CLASS_LIMITS.len() + 1],
}

impl Popularity {
    /// An object's expected share of the coming requests.
    pub(super) fn share(&self, counts: &Counts) -> f64 {
        let class = &self.classes[counts.class()];
        dot(&class.mix, &self.shares(counts)) * class.return_rate()
    }

    /// About how many past requests the shares are based on. Demand is forecast for as many to
    /// come.
    pub(super) fn horizon(&self) -> f64 {
        let lengths = self.classes.iter().map(|class| dot(&class.mix, &self.totals));
        lengths.sum::<f64>() / self.classes.len() as f64
    }

    /// The object's share in each memory, held within the margins of error of all shorter ones
    /// (Lepski's method), so that a flash crowd or its end shows at once.
    fn shares(&self, counts: &Counts) -> PerMemory {
        let (mut low, mut high) = (0.0, f64::INFINITY);
        std::array::from_fn(|at| {
            let (count, per_request) = (f64::from(counts.0[at]), 1.0 / self.totals[at].max(1e-9));
            let share = (count * per_request).max(low).min(high);
            let margin = CHANGE_DEVIATIONS * count.sqrt();
            let upper = count + margin + CHANGE_DEVIATIONS * CHANGE_DEVIATIONS / 2.0;
            low = ((count - margin) * per_request).max(low).min(share);
            high = (upper * per_request).min(high).max(share);
            share
        })
    }

    /// Scores the mixes by how well they predicted this round, which had `requests` in all. Then
    /// adds the round to the counts.
    pub(super) fn learn(&mut self, objects: &mut [Tracked], requests: f64) {
        let evidence = self.gather(objects);
        for (at, (class, evidence)) in self.classes.iter_mut().zip(evidence).enumerate() {
            let expected = |mix| dot(mix, &evidence.shares) * requests;
            let poisson = |(mix, fit): (_, &f64)| fit - expected(mix) * class.return_rate();
            let likelihoods: Vec<f64> = MIXES.iter().zip(&evidence.fit).map(poisson).collect();
            let foretold = expected(&class.mix);
            class.mix_weights.score(&likelihoods, evidence.requests.max(foretold));
            if at < RARE_CLASSES {
                let kept = (-foretold / 500.0).exp2().max(0.5);
                class.came = class.came * kept + evidence.requests;
                class.foretold = class.foretold * kept + foretold;
            }
            class.mix =
                std::array::from_fn(|at| class.mix_weights.blend(MIXES.iter().map(|mix| mix[at])));
        }
        self.count(objects, requests);
    }

    fn gather(&self, objects: &[Tracked]) -> Vec<Evidence> {
        let none = Evidence { fit: vec![0.0; MIXES.len()], shares: [0.0; MEMORIES], requests: 0.0 };
        let mut classes = vec![none; self.classes.len()];
        for object in objects.iter().filter(|object| !object.counts.is_new()) {
            let (evidence, shares) =
                (&mut classes[object.counts.class()], self.shares(&object.counts));
            evidence.shares.iter_mut().zip(shares).for_each(|(sum, share)| *sum += share);
            if object.fresh > 0.0 {
                let requests = f64::from(object.fresh);
                evidence.requests += requests;
                for (fit, mix) in evidence.fit.iter_mut().zip(MIXES.iter()) {
                    *fit += requests * dot(mix, &shares).max(1e-30).ln();
                }
            }
        }
        classes
    }

    /// Decays every memory and adds this round's requests, as if they had come at an even pace.
    fn count(&mut self, objects: &mut [Tracked], requests: f64) {
        let steps: [(f64, f64); MEMORIES] = std::array::from_fn(|at| {
            let length =
                requests * std::f64::consts::LN_2 / (SHORTEST_HALF_LIFE * 5f64.powi(at as i32));
            ((-length).exp(), -(-length).exp_m1() / length)
        });
        for (total, (old, new)) in self.totals.iter_mut().zip(steps) {
            *total = *total * old + requests * new;
        }
        for object in objects {
            let fresh = f64::from(std::mem::take(&mut object.fresh));
            for (count, (old, new)) in object.counts.0.iter_mut().zip(steps) {
                let decayed = f64::from(*count) * old + fresh * new;
                // Subnormal numbers are slow.
                *count = if decayed < 1e-12 { 0.0 } else { decayed as f32 };
            }
        }
    }
}
