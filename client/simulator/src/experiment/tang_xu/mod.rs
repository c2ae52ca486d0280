//! Tang and Xu, section 4.3: the greedy heuristics against the linear relaxation.

mod network;

use enroute_placement::qos::{self, Effort, Greedy};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rayon::prelude::*;

use self::network::Spread::{Constant, Uniform};
use self::network::{Setting, Spread};
use super::Options;
use super::report::{Claim, Comparison, Report, Row, Table};

/// Enroute's default method.
const BEST: &str = "best";
const WITHOUT_BACKTRACKING: [Greedy; 3] = [Greedy::Insert0, Greedy::Delete0, Greedy::Better0];
const CONSTANT_BOUNDS: [f64; 8] = [50., 100., 200., 300., 500., 700., 1000., 2000.];
const UNIFORM_BOUNDS: [f64; 8] = [50., 100., 300., 1000., 3000., 10_000., 30_000., 300_000.];

pub(super) fn run(options: Options, progress: &dyn Fn(&str)) -> Report {
    let (nodes, sizes) = match options.quick {
        true => (20, &[10., 20., 40.][..]),
        false => (100, &[20., 50., 100., 200., 500.][..]),
    };
    let sweep = Sweep { seeds: options.seeds(10), progress };
    let by_bound = [Constant, Uniform].map(|bounds| {
        [(3, Constant), (4, Uniform)].map(|(figure, storage)| {
            sweep.by_bound(figure, Setting { nodes, mean_bound: 0.0, bounds, storage })
        })
    });
    let by_size = [(Constant, &by_bound[0][0]), (Uniform, &by_bound[1][0])]
        .map(|(bounds, figure_3)| sweep.by_size(sizes, bounds, hardest_bound(figure_3)));
    Report {
        paper: "Tang and Xu, \"QoS-Aware Replica Placement for Content Distribution\", section 4.3",
        setup: format!(
            "Waxman networks of {nodes} nodes; each cost is over the linear relaxation's."
        ),
        runs: sweep.seeds.len(),
        claims: claims(&by_bound, &by_size),
        tables: by_bound.into_iter().flatten().chain(by_size).collect(),
    }
}

struct Sweep<'a> {
    seeds: Vec<u64>,
    progress: &'a dyn Fn(&str),
}

impl Sweep<'_> {
    fn by_bound(&self, figure: u8, base: Setting) -> Table {
        let (bounds, storage) = (base.bounds.name(), base.storage.name());
        let title = format!("Figure {figure}: {bounds} bounds, {storage} storage costs");
        let points = match base.bounds {
            Constant => CONSTANT_BOUNDS,
            Uniform => UNIFORM_BOUNDS,
        };
        self.table(title, "q", &points, &Greedy::ALL, |mean_bound| Setting { mean_bound, ..base })
    }

    fn by_size(&self, sizes: &[f64], bounds: Spread, mean_bound: f64) -> Table {
        let title = format!("Figure 5: {} bounds, q = {mean_bound}", bounds.name());
        let setting =
            |nodes| Setting { nodes: nodes as usize, mean_bound, bounds, storage: Constant };
        self.table(title, "nodes", sizes, &WITHOUT_BACKTRACKING, setting)
    }

    fn table(
        &self,
        title: String,
        parameter: &'static str,
        points: &[f64],
        heuristics: &[Greedy],
        setting: impl Fn(f64) -> Setting + Sync,
    ) -> Table {
        (self.progress)(&title);
        let seeds = &self.seeds;
        let row = |&at: &f64| {
            let runs = seeds.par_iter().map(|&seed| costs(setting(at), heuristics, seed));
            Row::mean_of(at, &runs.collect::<Vec<_>>())
        };
        let methods = heuristics.iter().map(Greedy::to_string).chain([BEST.to_owned()]).collect();
        Table { title, parameter, methods, rows: points.par_iter().map(row).collect(), decimals: 3 }
    }
}

/// What each heuristic and then the default method costs on one network, over the relaxation.
fn costs(setting: Setting, heuristics: &[Greedy], seed: u64) -> Vec<f64> {
    let (instance, graph) = network::generate(setting, &mut StdRng::seed_from_u64(seed));
    let bound = qos::lower_bound(&instance, &graph);
    let by_heuristic = heuristics.iter().map(|&heuristic| {
        qos::greedy(&instance, &graph, heuristic).map_or(f64::NAN, |found| found.cost)
    });
    let best = qos::replica_aware(&instance, &graph, Effort::Thorough).replication.cost;
    by_heuristic.chain([best]).map(|cost| if cost == bound { 1.0 } else { cost / bound }).collect()
}

/// The q at which 0-Better-Greedy is furthest from the relaxation.
fn hardest_bound(table: &Table) -> f64 {
    let costs = table.column(&Greedy::Better0.to_string()).into_iter().zip(&table.rows);
    costs.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(CONSTANT_BOUNDS[0], |(_, row)| row.at)
}

fn claims(by_bound: &[[Table; 2]; 2], by_size: &[Table; 2]) -> Vec<Claim> {
    let all = by_bound.as_flattened();
    let compare =
        |one: Greedy, other: Greedy| Comparison::of(all, &one.to_string(), &other.to_string());
    let insert = compare(Greedy::Insert0, Greedy::Delete0);
    let backtracking = compare(Greedy::Better1, Greedy::Better0);
    vec![
        within(
            "with constant bounds, 0- and 1-Better-Greedy are within 30% and 19% of the relaxation.",
            &by_bound[0],
            [30.0, 19.0],
        ),
        within("with uniform bounds, they are within 10% and 9%.", &by_bound[1], [10.0, 9.0]),
        Claim {
            claim: "neither Greedy-Insert nor Greedy-Delete dominates the other.",
            outcome: format!(
                "with l = 0, Insert is cheaper at {} of {} settings and Delete at {}.",
                insert.lower(),
                insert.rows(),
                insert.higher()
            ),
            holds: insert.lower() > 0 && insert.higher() > 0,
        },
        Claim {
            claim: "l = 1 generally beats l = 0.",
            outcome: format!(
                "1-Better-Greedy is cheaper at {} of {} settings and dearer at {}.",
                backtracking.lower(),
                backtracking.rows(),
                backtracking.higher()
            ),
            holds: backtracking.lower() > backtracking.higher(),
        },
        at_the_extremes(all),
        with_size(by_size),
    ]
}

fn percent_over_bound(cost: f64) -> f64 {
    (cost - 1.0) * 100.0
}

fn within(claim: &'static str, tables: &[Table], claimed: [f64; 2]) -> Claim {
    let [without, with, best] = [&Greedy::Better0.to_string(), &Greedy::Better1.to_string(), BEST]
        .map(|method| {
            percent_over_bound(tables.iter().flat_map(|t| t.column(method)).fold(1.0, f64::max))
        });
    Claim {
        claim,
        outcome: format!("within {without:.1}% and {with:.1}%; the default is within {best:.1}%."),
        holds: without <= claimed[0] && with <= claimed[1],
    }
}

fn at_the_extremes(tables: &[Table]) -> Claim {
    let ends =
        tables.iter().flat_map(|table| table.rows.first().into_iter().chain(table.rows.last()));
    let worst = percent_over_bound(ends.flat_map(|row| row.values.clone()).fold(1.0, f64::max));
    Claim {
        claim: "every heuristic nears the relaxation where bounds are very tight or very loose.",
        outcome: format!("at the least and greatest q, the worst is {worst:.1}% above it."),
        holds: worst <= 5.0,
    }
}

fn with_size(tables: &[Table; 2]) -> Claim {
    let [constant, uniform] = tables.each_ref().map(|table| {
        let costs = table.column(&Greedy::Better0.to_string());
        [0, costs.len() / 2, costs.len() - 1].map(|row| percent_over_bound(costs[row]))
    });
    let levels_off = |[small, middle, large]: [f64; 3]| large - middle < middle - small;
    Claim {
        claim: "the gap grows with the network, and much less above 100 nodes than below.",
        outcome: format!(
            "at the least, middle and greatest size, 0-Better-Greedy is {constant:.1?}% above the \
             relaxation with constant bounds, and {uniform:.1?}% with uniform ones."
        ),
        holds: levels_off(constant) && levels_off(uniform),
    }
}
