//! Hung and Chen, section 4: RESP against MATC, MPR, AE and Greedy in one transcoding proxy.

mod proxy;
mod workload;

use rayon::prelude::*;

use self::proxy::{Measured, Method};
use self::workload::{Setting, Workload};
use super::Options;
use super::report::{Claim, Comparison, Report, Row, Table};

const PAPER: Setting =
    Setting { objects: 1500, skew: 1.0, diversity: 200.0, capacity_ratio: 0.05, queries: 100_000 };
const QUICK: Setting = Setting { objects: 100, queries: 600, ..PAPER };

/// A parameter, its values, and how it changes the setting.
type Axis = (&'static str, [f64; 5], fn(Setting, f64) -> Setting);

const SKEW: Axis = ("skew", [0.6, 0.8, 1.0, 1.2, 1.4], |base, skew| Setting { skew, ..base });
const DIVERSITY: Axis =
    ("largest kB", [50., 100., 200., 400., 800.], |base, diversity| Setting { diversity, ..base });
const CAPACITY: Axis = ("capacity", [0.01, 0.02, 0.05, 0.1, 0.2], |base, capacity_ratio| Setting {
    capacity_ratio,
    ..base
});
const OBJECTS: Axis = ("times the objects", [0.5, 1., 2., 4., 8.], |base, times| Setting {
    objects: (base.objects as f64 * times) as usize,
    ..base
});

pub(super) fn run(options: Options, progress: &dyn Fn(&str)) -> Report {
    let base = if options.quick { QUICK } else { PAPER };
    let seeds = options.seeds(1);
    let [skew, diversity, capacity, objects] = [SKEW, DIVERSITY, CAPACITY, OBJECTS].map(|axis| {
        progress(&format!("Varying {}", axis.0));
        Sweep::new(axis, base, &seeds)
    });
    let saving = [(8, &skew), (9, &diversity), (10, &capacity)]
        .map(|(figure, sweep)| sweep.table(figure, "delay saving ratio", |o| o.delay_saving));
    let hits = [(11, &skew), (12, &diversity), (13, &capacity)]
        .map(|(figure, sweep)| sweep.table(figure, "exact hit ratio", |o| o.exact_hit_ratio));
    let times = [(14, &capacity), (15, &objects)]
        .map(|(figure, sweep)| sweep.table(figure, "running time, s", |o| o.took.as_secs_f64()));
    Report {
        paper: "Hung and Chen, \"On Designing a Shortest-Path-Based Cache Replacement in a \
                Transcoding Proxy\", section 4",
        setup: format!("{} queries for {} objects of 4 to 7 versions.", base.queries, base.objects),
        runs: seeds.len(),
        claims: claims(&saving, &hits, &times),
        tables: saving.into_iter().chain(hits).chain(times).collect(),
    }
}

/// Every method's outcome, for each run at each value of one parameter.
struct Sweep {
    parameter: &'static str,
    points: Vec<(f64, Vec<[Measured; Method::ALL.len()]>)>,
}

impl Sweep {
    fn new((parameter, values, change): Axis, base: Setting, seeds: &[u64]) -> Self {
        let run = |at, seed| {
            let workload = Workload::new(change(base, at), seed);
            Method::ALL.map(|method| proxy::replay(&workload, method))
        };
        let point = |at| (at, seeds.par_iter().map(|&seed| run(at, seed)).collect());
        Self { parameter, points: values.into_par_iter().map(point).collect() }
    }

    fn table(&self, figure: u8, what: &str, measure: fn(Measured) -> f64) -> Table {
        let rows = self.points.iter().map(|(at, runs)| {
            Row::mean_of(*at, &runs.iter().map(|run| run.map(measure).to_vec()).collect::<Vec<_>>())
        });
        Table {
            title: format!("Figure {figure}: {what}"),
            parameter: self.parameter,
            methods: Method::ALL.map(|method| method.name().to_owned()).to_vec(),
            rows: rows.collect(),
            decimals: 3,
        }
    }
}

fn claims(saving: &[Table], hits: &[Table], times: &[Table; 2]) -> Vec<Claim> {
    let resp_against =
        |tables: &[Table], other: Method| Comparison::of(tables, Method::Resp.name(), other.name());
    let ahead = |claim, comparison: Comparison| Claim {
        claim,
        outcome: format!(
            "it is higher at {} of {} settings, and differs by {:+.1}% on average.",
            comparison.higher(),
            comparison.rows(),
            comparison.percent_above()
        ),
        holds: comparison.higher() == comparison.rows(),
    };
    let mpr_against_resp =
        |tables: &[Table]| Comparison::of(tables, Method::Mpr.name(), Method::Resp.name());
    let (mpr_hits, mpr_time) = (mpr_against_resp(hits), mpr_against_resp(times));
    let growth = |table: &Table| {
        let took = table.column(Method::Resp.name());
        took[took.len() - 1] / took[0]
    };
    let [with_capacity, with_objects] = times.each_ref().map(growth);
    vec![
        ahead(
            "RESP's delay saving is above that of MATC with EBR.",
            resp_against(saving, Method::Matc),
        ),
        ahead("EBR's exact hit ratio is above AE's.", resp_against(hits, Method::Ae)),
        ahead("EBR's exact hit ratio is above Greedy's.", resp_against(hits, Method::Greedy)),
        Claim {
            claim: "EBR's exact hit ratio is close to MPR's.",
            outcome: format!("MPR's differs by {:+.1}% on average.", mpr_hits.percent_above()),
            holds: mpr_hits.percent_above() < 5.0,
        },
        ahead("MPR's exact hit ratio is above EBR's.", mpr_hits),
        Claim {
            claim: "MPR takes much longer than EBR.",
            outcome: format!(
                "it takes {:.1} times as long.",
                1.0 + mpr_time.percent_above() / 100.0
            ),
            holds: mpr_time.percent_above() > 100.0,
        },
        Claim {
            claim: "EBR's running time depends on neither the capacity nor the number of objects.",
            outcome: format!(
                "it takes {with_capacity:.1} times as long at 20 times the capacity, and \
                 {with_objects:.1} times at 16 times the objects."
            ),
            holds: with_capacity.max(with_objects) < 2.0,
        },
    ]
}
