//! Li, Shen, Chin and Zhang, section 6: W(i,j,k) against three simple choices of version.

mod workload;

use std::time::Duration;

use rayon::prelude::*;

use self::workload::{Request, Setting, Workload};
use super::Options;
use super::report::{Claim, Comparison, Report, Row, Table};
use crate::simulate::{Figures, Scenario, Scheme, Simulation, Visit};

const PAPER: Setting =
    Setting { nodes: 400, objects: 1000, requests: 400_000, skew: 0.7, cache_percent: 4.0 };
const QUICK: Setting = Setting { nodes: 6, objects: 50, requests: 400, ..PAPER };
const CACHE_PERCENTS: [f64; 6] = [0.04, 0.15, 0.5, 1.5, 4.0, 15.0];
const SKEWS: [f64; 5] = [0.2, 0.4, 0.6, 0.8, 1.0];

const RIVALS: [Scheme; 3] = [Scheme::Sv, Scheme::Mv, Scheme::Rv];
const SCHEMES: [Scheme; 4] = [Scheme::Sv, Scheme::Mv, Scheme::Rv, Scheme::Ov];
/// The schemes that are run besides the paper's: plain LRU, Enroute's nodes without a plan, and
/// with one.
const BEYOND: [Scheme; 3] = [Scheme::Lru, Scheme::Resp, Scheme::Planned];
/// How often `planned` plans over the whole trace.
const ROUNDS: u32 = 4;

/// The figures over the second half of the requests; the first half warms the caches.
struct Measured {
    figures: Figures,
    /// The mean of each request's latency over its size.
    ms_per_kilobyte: f64,
    lasted: Duration,
}

/// A name, how many decimals to show, and the figure.
type Measure = (&'static str, usize, fn(&Measured) -> f64);

const DSR: Measure = ("delay saving ratio", 3, |outcome| outcome.figures.delay_saving);
const AST: Measure = ("mean latency, ms", 0, |outcome| outcome.figures.mean_ms);
const RRR: Measure = ("latency over size, ms/kB", 0, |outcome| outcome.ms_per_kilobyte);
const OHR: Measure = ("hit ratio", 3, |outcome| outcome.figures.hit_ratio);
const ASL: Measure = ("origin load, kB/s", 0, |outcome| {
    outcome.figures.origin_bytes as f64 / 1e3 / outcome.lasted.as_secs_f64()
});

pub(super) fn run(options: Options, progress: &dyn Fn(&str)) -> Report {
    let base = if options.quick { QUICK } else { PAPER };
    let seeds = options.seeds(1);
    progress("Varying the cache size");
    let with_size = |cache_percent| Setting { cache_percent, ..base };
    let by_size = Sweep::new(&SCHEMES, "cache %", &CACHE_PERCENTS, &seeds, with_size);
    progress("Varying the skew");
    let by_skew = Sweep::new(&SCHEMES, "skew", &SKEWS, &seeds, |skew| Setting { skew, ..base });
    progress("Planning");
    let beyond = Sweep::new(&BEYOND, "cache %", &[base.cache_percent], &seeds, with_size)
        .table("Beyond the paper", DSR);
    let by_size = [("6a", DSR), ("6b", AST), ("6c", RRR), ("7a", OHR), ("7b", ASL)]
        .map(|(figure, measure)| by_size.table(&format!("Figure {figure}"), measure));
    let by_skew = [("8a", DSR), ("8b", RRR), ("8c", OHR)]
        .map(|(figure, measure)| by_skew.table(&format!("Figure {figure}"), measure));
    Report {
        paper: "Li, Shen, Chin and Zhang, \"Multimedia Object Placement for Transparent Data \
                Replication\", section 6",
        setup: format!(
            "{} requests for {} objects of 5 versions, on {} nodes; the first half warms the caches.",
            base.requests, base.objects, base.nodes
        ),
        runs: seeds.len(),
        claims: claims(&by_size, &by_skew),
        tables: by_size.into_iter().chain(by_skew).chain([beyond]).collect(),
    }
}

/// Every scheme's outcome, for each run at each value of one parameter.
struct Sweep {
    schemes: &'static [Scheme],
    parameter: &'static str,
    points: Vec<(f64, Vec<Vec<Measured>>)>,
}

impl Sweep {
    fn new(
        schemes: &'static [Scheme],
        parameter: &'static str,
        values: &[f64],
        seeds: &[u64],
        setting: impl Fn(f64) -> Setting + Sync,
    ) -> Self {
        let run = |at, seed| {
            let workload = Workload::new(setting(at), seed);
            schemes.par_iter().map(|&scheme| replay(&workload, scheme)).collect()
        };
        let point = |&at: &f64| (at, seeds.iter().map(|&seed| run(at, seed)).collect());
        Self { schemes, parameter, points: values.par_iter().map(point).collect() }
    }

    fn table(&self, heading: &str, (what, decimals, measure): Measure) -> Table {
        let rows = self.points.iter().map(|(at, runs)| {
            let measured = runs.iter().map(|run| run.iter().map(measure).collect());
            Row::mean_of(*at, &measured.collect::<Vec<_>>())
        });
        Table {
            title: format!("{heading}: {what}"),
            parameter: self.parameter,
            methods: self.schemes.iter().map(|scheme| scheme.name().to_owned()).collect(),
            rows: rows.collect(),
            decimals,
        }
    }
}

fn replay(workload: &Workload, scheme: Scheme) -> Measured {
    let end = |requests: &[Request]| requests.last().map_or(Duration::ZERO, |last| last.time);
    let Workload { cluster, versions, objects, requests } = workload;
    let scenario = Scenario::new(cluster.clone(), versions.clone(), end(requests) / ROUNDS);
    let mut simulation = Simulation::new(&scenario, scheme);
    let (warm_up, measured) = requests.split_at(requests.len() / 2);
    let mut ms_per_kilobyte = 0.0;
    for half in [warm_up, measured] {
        simulation.start_measuring();
        let served = half.iter().map(|&Request { time, node, object, version }| {
            let object = &objects[object];
            let ms = simulation.request(&Visit { time, node, version, object, qos: None });
            ms * 1e3 / object.sizes[version] as f64
        });
        ms_per_kilobyte = served.sum::<f64>() / half.len() as f64;
    }
    Measured {
        figures: simulation.figures(),
        ms_per_kilobyte,
        lasted: end(measured) - end(warm_up),
    }
}

fn claims(by_size: &[Table; 5], by_skew: &[Table; 3]) -> Vec<Claim> {
    let [saving, latency, per_size, hits, load] = by_size;
    let [saving_by_skew, ..] = by_skew;
    let (higher, lower) = (Comparison::higher, Comparison::lower);
    vec![
        leads("OV saves the most delay at every cache size, by 4 to 25%.", saving, higher),
        leads("OV has the least latency at every cache size.", latency, lower),
        leads("OV has the least latency over size.", per_size, lower),
        cache_to_match(latency),
        leads("OV has the highest hit ratio.", hits, higher),
        leads("OV puts the least load on the origin.", load, lower),
        leads("OV saves the most delay at every skew, by 8 to 30%.", saving_by_skew, higher),
    ]
}

/// Whether OV `wins` every row against every rival.
fn leads(claim: &'static str, table: &Table, wins: fn(&Comparison) -> usize) -> Claim {
    let against =
        RIVALS.map(|rival| (rival, Comparison::of([table], Scheme::Ov.name(), rival.name())));
    let told = against.each_ref().map(|(rival, found)| {
        let (rival, percent) = (rival.name(), found.percent_above());
        format!("{percent:+.1}% against {rival}, better at {} of {}", wins(found), found.rows())
    });
    Claim {
        claim,
        outcome: format!("{}.", told.join("; ")),
        holds: against.iter().all(|(_, found)| wins(found) == found.rows()),
    }
}

fn cache_to_match(latency: &Table) -> Claim {
    let sizes: Vec<f64> = latency.rows.iter().map(|row| row.at).collect();
    let middle = sizes.len() / 2;
    let target = latency.column(Scheme::Ov.name())[middle];
    let times = RIVALS.map(|rival| {
        size_for(target, &sizes, &latency.column(rival.name())).map(|size| size / sizes[middle])
    });
    let told = RIVALS.iter().zip(times).map(|(rival, times)| match times {
        Some(times) => format!("{} needs {times:.1} times", rival.name()),
        None => format!("{} needs more than any size tried", rival.name()),
    });
    Claim {
        claim: "the others need 2 to 8 times the cache for OV's latency.",
        outcome: format!(
            "for OV's at {}%, {}.",
            sizes[middle],
            told.collect::<Vec<_>>().join(", ")
        ),
        holds: times.iter().flatten().all(|&times| times >= 2.0),
    }
}

/// The least size at which `latencies` fall to `target`, taking them as straight in its logarithm.
fn size_for(target: f64, sizes: &[f64], latencies: &[f64]) -> Option<f64> {
    let enough = latencies.iter().position(|&latency| latency <= target)?;
    let Some(short) = enough.checked_sub(1) else { return Some(sizes[0]) };
    let share = (latencies[short] - target) / (latencies[short] - latencies[enough]);
    Some(sizes[short] * (sizes[enough] / sizes[short]).powf(share))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_size_for_a_latency_is_interpolated() {
        let size = |target| size_for(target, &[1.0, 4.0, 16.0], &[90.0, 70.0, 30.0]);
        assert_eq!([95.0, 80.0, 50.0, 10.0].map(size), [Some(1.0), Some(2.0), Some(8.0), None]);
    }
}
