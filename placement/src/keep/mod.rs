//! One node that may keep K versions of an object (Li et al., section 4.1).
//!
//! A request is answered from the cheapest kept version, or over the link at `link_cost`. Both
//! solvers are exact, and return at most K versions in ascending order.

mod graph;
mod ladder;

pub(crate) use graph::on_graph;
pub use ladder::on_ladder;

/// The versions that anyone asks for.
fn asked_for(demand: &[f64]) -> Vec<usize> {
    (0..demand.len()).filter(|&version| demand[version] > 0.0).collect()
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::model::{Instance, Transcode};

    fn random_demand(rng: &mut StdRng, versions: usize) -> Vec<f64> {
        (0..versions).map(|_| f64::from(rng.random_range(-15..50).max(0))).collect()
    }

    fn cost(demand: &[f64], link: f64, transcode: &Transcode, kept: &[usize]) -> f64 {
        let instance =
            Instance::path(&[vec![link; demand.len()]], &[demand.to_vec()], transcode.clone());
        instance.cost(kept.iter().map(|&version| (0, version)))
    }

    #[track_caller]
    fn assert_optimal(
        demand: &[f64],
        keep: usize,
        link: f64,
        transcode: &Transcode,
        kept: &[usize],
    ) {
        let optimum = (0..1_u32 << demand.len())
            .filter(|set| set.count_ones() as usize <= keep)
            .map(|set| {
                (0..demand.len()).filter(|version| set >> version & 1 == 1).collect::<Vec<_>>()
            })
            .map(|set| cost(demand, link, transcode, &set))
            .fold(f64::INFINITY, f64::min);
        assert!(kept.len() <= keep && kept.is_sorted_by(|a, b| a < b), "{kept:?}");
        assert_eq!(
            cost(demand, link, transcode, kept),
            optimum,
            "{demand:?} {keep} {link} {transcode:?}"
        );
    }

    #[test]
    fn the_ladder_matches_exhaustive_search() {
        let mut rng = StdRng::seed_from_u64(1);
        for _ in 0..1500 {
            let (versions, keep) = (rng.random_range(1..11), rng.random_range(0..5));
            let demand = random_demand(&mut rng, versions);
            let (link, step) =
                (f64::from(rng.random_range(0..25)), f64::from(rng.random_range(0..24)) / 2.0);
            let kept = on_ladder(&demand, keep, link, step).unwrap();
            assert_optimal(&demand, keep, link, &Transcode::ladder(step), &kept);
        }
    }

    #[test]
    fn any_graph_matches_exhaustive_search() {
        let mut rng = StdRng::seed_from_u64(2);
        for _ in 0..1500 {
            let (versions, keep) = (rng.random_range(1..11), rng.random_range(0..5));
            let demand = random_demand(&mut rng, versions);
            let transcode =
                Transcode::matrix(versions, |source, version| match rng.random_range(0..30) {
                    _ if source == version => 0.0,
                    cost @ ..20 => f64::from(cost),
                    _ => f64::INFINITY,
                });
            let link = f64::from(rng.random_range(0..25));
            let kept = on_graph(&demand, keep, link, &transcode).unwrap();
            assert_optimal(&demand, keep, link, &transcode, &kept);
        }
    }

    #[test]
    fn a_long_ladder_is_cut_into_equal_rungs() {
        let kept = on_ladder(&vec![1.0; 100_000], 4, 1e9, 1.0).unwrap();
        assert_eq!(kept, [0, 25_000, 50_000, 75_000]);
    }

    #[test]
    fn what_is_too_large_is_refused_with_the_limit() {
        let demand = vec![1.0; 100_000];
        assert!(on_ladder(&demand, 50_000, 9.0, 1.0).unwrap_err().to_string().contains("20000000"));
        let refusal = on_graph(&demand, 3, 9.0, &Transcode::ladder(1.0)).unwrap_err();
        assert!(refusal.to_string().contains("400000000"), "{refusal}");
    }
}
