//! Times the planner and the path solvers: `cargo bench -p enroute-placement --bench planner`.
//! Words after `--` choose the rows whose names contain one of them.

mod catalogue;
mod shop;
mod topology;
mod workload;

use std::fs;
use std::time::Instant;

use catalogue::Catalogue::{Five, Ladder, Shop};
use enroute_placement::model::{Instance, TooLarge, Transcode};
use enroute_placement::planner::{self, Plan, Planner, Round, Settings, Strategy};
use enroute_placement::{block, exact};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use topology::Topology::{Chain, Tiers};
use workload::{Shape, Workload};

const WARM_ROUNDS: usize = 3;

type PathSolver = fn(&Instance) -> Result<Vec<usize>, TooLarge>;

fn main() {
    let words: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let is_chosen = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));

    let paths: [(&str, PathSolver, usize, usize); 4] = [
        ("block", block::one_per_node, 100, 8),
        ("exact", exact::one_per_node, 30, 5),
        ("exact", exact::one_per_node, 100, 8),
        ("exact", exact::one_per_node, 100, 40),
    ];
    for (method, solver, nodes, versions) in paths {
        let name = format!("path {method} {nodes}x{versions}");
        if is_chosen(&name) {
            time_path(&name, solver, nodes, versions);
        }
    }

    let tiers = |regions, edges_per_region| Tiers { regions, edges_per_region };
    let clusters = [
        (200, Chain(30), Five, 0.01, Strategy::Auto),
        (200, Chain(30), Ladder(24), 0.01, Strategy::Auto),
        (200, Chain(30), Shop, 0.01, Strategy::Auto),
        (1_000, tiers(3, 4), Five, 0.01, Strategy::Auto),
        (1_000, tiers(1, 98), Ladder(32), 0.01, Strategy::Auto),
        (10_000, tiers(3, 4), Five, 0.01, Strategy::Auto),
        (10_000, tiers(3, 4), Five, 0.04, Strategy::Auto),
        (10_000, tiers(3, 4), Five, 0.01, Strategy::Block),
        (10_000, tiers(3, 4), Ladder(24), 0.01, Strategy::Auto),
        (10_000, tiers(3, 4), Shop, 0.01, Strategy::Auto),
        (10_000, tiers(3, 4), Shop, 0.04, Strategy::Auto),
        (10_000, tiers(3, 4), Shop, 0.01, Strategy::Block),
        (10_000, tiers(19, 25), Five, 0.01, Strategy::Auto),
        (100_000, tiers(3, 4), Five, 0.01, Strategy::Auto),
        (100_000, tiers(9, 10), Five, 0.01, Strategy::Auto),
        (100_000, tiers(3, 4), Shop, 0.01, Strategy::Auto),
        (100_000, tiers(9, 10), Five, 0.04, Strategy::Auto),
    ];
    for (objects, topology, catalogue, share, strategy) in clusters {
        let shape = Shape { objects, topology, catalogue, share };
        let size = format!("{objects}x{topology}x{catalogue} {}%", share * 100.0);
        let name = format!("plan {size} {strategy:?}");
        if is_chosen(&name) {
            time_rounds(&name, shape, strategy);
        }
        let name = format!("solve {size}");
        if matches!(topology, Chain(_)) && is_chosen(&name) {
            let Workload { cluster, objects, .. } = Workload::new(shape);
            Figures::of(|| planner::solve(&cluster, &objects)).print(&name, "once");
        }
    }
}

/// Links cost 1 to 20, a step down the ladder 5, and demand is 0 to 100.
fn time_path(name: &str, solver: PathSolver, nodes: usize, versions: usize) {
    let mut random = StdRng::seed_from_u64(1);
    let mut table = |least: f64, most: f64| -> Vec<Vec<f64>> {
        (0..nodes)
            .map(|_| (0..versions).map(|_| random.random_range(least..most)).collect())
            .collect()
    };
    let path = Instance::path(&table(1.0, 20.0), &table(0.0, 100.0), Transcode::ladder(5.0));
    let timed = |_| {
        let start = Instant::now();
        let is_solved = solver(&path).is_ok();
        (start.elapsed(), is_solved)
    };
    let mut runs: Vec<_> = (0..5).map(timed).collect();
    runs.sort();
    let (median, is_solved) = runs[2];
    println!("{name:<36} {} in {median:.1?}", if is_solved { "solved" } else { "refused" });
}

/// One cold round, then the slowest of the warm ones with their worst gap and moves.
fn time_rounds(name: &str, shape: Shape, strategy: Strategy) {
    let mut workload = Workload::new(shape);
    let settings = Settings { strategy, ..Settings::default() };
    let mut planner = Planner::new();
    let mut round = || {
        workload.resample();
        let Workload { cluster, versions, objects, .. } = &workload;
        Figures::of(|| {
            planner.plan(Round { cluster, versions, objects, qos: &[], settings: &settings })
        })
    };
    round().print(name, "cold");
    (0..WARM_ROUNDS).map(|_| round()).fold(Figures::default(), Figures::worse).print(name, "warm");
}

#[derive(Default)]
struct Figures {
    seconds: f64,
    cpu_seconds: f64,
    /// Of a request, in ms.
    mean_cost: f64,
    /// The cost over the lower bound, less 1.
    gap: f64,
    /// The share of the assigned bytes that is new.
    moved: f64,
}

impl Figures {
    fn of(plan: impl FnOnce() -> Plan) -> Self {
        let (start, cpu) = (Instant::now(), cpu_seconds().unwrap_or(f64::NAN));
        let plan = plan();
        Self {
            seconds: start.elapsed().as_secs_f64(),
            cpu_seconds: cpu_seconds().unwrap_or(f64::NAN) - cpu,
            mean_cost: plan.cost / plan.requests,
            gap: plan.cost / plan.lower_bound - 1.0,
            moved: plan.moved_bytes as f64 / plan.used_bytes.iter().sum::<u64>() as f64,
        }
    }

    fn worse(self, other: Self) -> Self {
        Self {
            seconds: self.seconds.max(other.seconds),
            cpu_seconds: self.cpu_seconds.max(other.cpu_seconds),
            mean_cost: self.mean_cost.max(other.mean_cost),
            gap: self.gap.max(other.gap),
            moved: self.moved.max(other.moved),
        }
    }

    fn print(&self, name: &str, round: &str) {
        println!(
            "{name:<36} {round} {:6.2} s  {:6.2} s of CPU  {:7.3} ms a request  {:5.2}% above the bound  {:6.2}% moved  peak so far {:4.0} MiB",
            self.seconds,
            self.cpu_seconds,
            self.mean_cost,
            self.gap * 100.0,
            self.moved * 100.0,
            peak_mib().unwrap_or(f64::NAN),
        );
    }
}

/// User and system time of all threads, on Linux.
fn cpu_seconds() -> Option<f64> {
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    let ticks = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    ticks.map(|ticks| Some(ticks.parse::<f64>().ok()? / 100.0)).sum()
}

/// The most that the process has had resident, on Linux.
fn peak_mib() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kib =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    Some(kib.parse::<f64>().ok()? / 1024.0)
}
