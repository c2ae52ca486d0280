//! The experiments of the three papers behind Enroute, run on its own solvers and policies.
//!
//! Each builds its paper's workload from a seed, sweeps the paper's parameters into tables, and
//! holds those tables against the paper's claims.

mod hung_chen;
mod li;
mod random;
mod report;
mod tang_xu;

pub use report::Report;

/// The paper whose experiment to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Experiment {
    /// Li, Shen, Chin and Zhang, section 6: which version to place on each node of a path
    Li,
    /// Hung and Chen, section 4: replacement in one transcoding cache
    HungChen,
    /// Tang and Xu, section 4.3: heuristics for replica-aware QoS
    TangXu,
}

/// How much to run.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub seed: u64,
    /// How many workloads each figure is the mean of; the experiment's own number if `None`.
    pub runs: Option<u32>,
    /// Shrinks the networks and traces, to try the command in a moment.
    pub quick: bool,
}

impl Experiment {
    /// Runs on rayon's threads, and tells `progress` of each sweep as it begins. The same options
    /// give the same report, but for running times.
    pub fn run(self, options: Options, progress: &dyn Fn(&str)) -> Report {
        let mut report = match self {
            Self::Li => li::run(options, progress),
            Self::HungChen => hung_chen::run(options, progress),
            Self::TangXu => tang_xu::run(options, progress),
        };
        if options.quick {
            report.setup.push_str(" That is too small to judge the paper by.");
        }
        report
    }
}

impl Options {
    /// One seed for each run. Different `seed`s share none.
    fn seeds(self, usual_runs: u32) -> Vec<u64> {
        let runs = self.runs.unwrap_or(if self.quick { 1 } else { usual_runs }).max(1);
        (0..u64::from(runs)).map(|run| self.seed.rotate_left(32) ^ run).collect()
    }
}
