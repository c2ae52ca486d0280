//! The distributions that the papers draw from.

use std::f64::consts::TAU;

use rand::Rng;
use rand::distr::weighted::WeightedIndex;
use rand::rngs::StdRng;

/// Above 0, and at most 1.
pub(super) fn unit(rng: &mut StdRng) -> f64 {
    1.0 - rng.random::<f64>()
}

pub(super) fn exponential(rng: &mut StdRng, mean: f64) -> f64 {
    -mean * unit(rng).ln()
}

/// By Box and Muller's method.
pub(super) fn normal(rng: &mut StdRng, mean: f64, deviation: f64) -> f64 {
    mean + deviation * exponential(rng, 2.0).sqrt() * (TAU * unit(rng)).cos()
}

/// `shape` is above 1.
pub(super) fn pareto(rng: &mut StdRng, mean: f64, shape: f64) -> f64 {
    mean * (shape - 1.0) / shape / unit(rng).powf(1.0 / shape)
}

/// An index, by positive weights of which there is at least one.
pub(super) fn weighted(weights: impl IntoIterator<Item = f64>) -> WeightedIndex<f64> {
    WeightedIndex::new(weights).expect("the experiments' weights are positive")
}

/// A rank below `count`, the first being the most popular.
pub(super) fn zipf(count: usize, skew: f64) -> WeightedIndex<f64> {
    weighted((1..=count).map(|rank| (rank as f64).powf(-skew)))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn each_distribution_has_its_mean() {
        let mean = |draw: &dyn Fn(&mut StdRng) -> f64| {
            let mut rng = StdRng::seed_from_u64(1);
            (0..20_000).map(|_| draw(&mut rng)).sum::<f64>() / 20_000.0
        };
        let ranks = zipf(3, 1.0);
        for (found, expected) in [
            (mean(&|rng| exponential(rng, 7.0)), 7.0),
            (mean(&|rng| pareto(rng, 6.0, 3.0)), 6.0),
            (mean(&|rng| (normal(rng, 5.0, 2.0) - 5.0).powi(2)), 4.0),
            (mean(&|rng| rng.sample(&ranks) as f64), 7.0 / 11.0),
        ] {
            assert!((found / expected - 1.0).abs() < 0.03, "{found} is not {expected}");
        }
    }
}
