//! Where a request is answered from: Hung and Chen's MASP, and the choice against going upstream.

use crate::model::{Transcode, VersionSet};

/// How a node gets a version of which it has no exact copy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    /// Transcode the held version `from`, which takes `ms`.
    Derive { from: usize, ms: f64 },
    /// Nothing held will do, or asking is quicker.
    Upstream,
}

/// The cheaper of deriving `version` from one of the fresh `sources` and asking upstream.
///
/// `upstream_ms` is the plan's figure where there is one, else a [`MeasuredCost`]. A node that has
/// neither derives, which spares the origin.
pub fn choose_source(
    transcode: &Transcode,
    sources: VersionSet,
    version: usize,
    upstream_ms: Option<f64>,
) -> Source {
    choose_among(sources.iter().map(|from| (from, transcode.cost(from, version))), upstream_ms)
}

/// [`choose_source`] without a matrix: each source comes with what deriving from it costs.
pub fn choose_among(
    sources: impl IntoIterator<Item = (usize, f64)>,
    upstream_ms: Option<f64>,
) -> Source {
    sources
        .into_iter()
        .filter(|&(_, ms)| ms.is_finite() && upstream_ms.is_none_or(|upstream| ms <= upstream))
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .map_or(Source::Upstream, |(from, ms)| Source::Derive { from, ms })
}

/// MASP's table: every chain of transcodes among `versions` becomes one step, at its least cost.
///
/// On a ladder of widths one step is never dearer than two, so there the graph is its own table.
pub fn shortest_paths(graph: &Transcode, versions: usize) -> Transcode {
    let row = |from| (0..versions).map(|to| graph.cost(from, to)).collect();
    let mut table: Vec<Vec<f64>> = (0..versions).map(row).collect();
    for via in 0..versions {
        for from in 0..versions {
            for to in 0..versions {
                table[from][to] = table[from][to].min(table[from][via] + table[via][to]);
            }
        }
    }
    Transcode::matrix(versions, |from, to| table[from][to])
}

/// A running mean of what something has cost lately.
#[derive(Clone, Copy, Debug, Default)]
pub struct MeasuredCost {
    mean_ms: f64,
    samples: u32,
}

impl MeasuredCost {
    /// About how many samples the mean rests on. Upstream answers are a mix of near hits and far
    /// misses, so a short memory would make the choice of source flap.
    const MEMORY: u32 = 32;

    pub fn record(&mut self, ms: f64) {
        self.samples = (self.samples + 1).min(Self::MEMORY);
        self.mean_ms += (ms - self.mean_ms) / f64::from(self.samples);
    }

    /// The mean, once there has been a sample.
    pub fn ms(&self) -> Option<f64> {
        (self.samples > 0).then_some(self.mean_ms)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 0 -> 1 -> 2 costs 3 in two steps and 10 in one; 3 can only be made from 2.
    fn graph() -> Transcode {
        Transcode::matrix(4, |from, to| match (from, to) {
            (0, 1) | (2, 3) => 1.0,
            (1, 2) => 2.0,
            (0, 2) => 10.0,
            _ if from == to => 0.0,
            _ => f64::INFINITY,
        })
    }

    #[test]
    fn shortest_paths_find_chains_that_single_steps_miss() {
        let table = shortest_paths(&graph(), 4);
        assert_eq!(table.cost(0, 2), 3.0);
        assert_eq!(table.cost(0, 3), 4.0);
        assert_eq!(table.cost(3, 0), f64::INFINITY);
    }

    #[test]
    fn derives_only_when_that_is_no_dearer_than_asking() {
        let choose = |version, ms| choose_source(&graph(), VersionSet::first(2), version, ms);
        let derive = Source::Derive { from: 1, ms: 2.0 };
        assert_eq!(choose(2, Some(5.0)), derive);
        assert_eq!(choose(2, None), derive);
        assert_eq!(choose(2, Some(1.0)), Source::Upstream);
        assert_eq!(choose(3, Some(99.0)), Source::Upstream);
        assert_eq!(choose(70, None), Source::Upstream);
    }
}
