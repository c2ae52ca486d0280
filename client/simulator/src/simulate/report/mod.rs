//! The results: as a table, JSON, CSV, or a page with plots.

mod columns;
mod html;
mod outputs;
mod plot;
mod text;

use serde::Serialize;

use super::runs::PolicyRun;
use super::trace::Trace;
use super::{Args, Scenario, Scheme};
use crate::log::Summary;
pub(super) use outputs::Outputs;

#[derive(Serialize)]
pub(super) struct Report {
    policies: Vec<PolicyRun>,
    nodes: usize,
    /// The nodes' mean capacity.
    capacity_bytes: u64,
    objects: u64,
    working_set_bytes: u64,
    seconds: f64,
    warmup: f64,
    log: Summary,
    assumptions: Vec<String>,
    /// From the smallest capacity.
    sweep: Vec<AtCapacity>,
    #[serde(skip)]
    log_name: String,
    #[serde(skip)]
    has_qos: bool,
}

/// The same policies at another capacity.
#[derive(Serialize)]
struct AtCapacity {
    capacity_bytes: u64,
    policies: Vec<PolicyRun>,
}

impl Report {
    /// `outcomes` has every policy on `scenario`, then every policy on each of `sweep`.
    pub(super) fn new(
        args: &Args,
        scenario: &Scenario,
        sweep: &[Scenario],
        trace: &Trace,
        outcomes: Vec<PolicyRun>,
    ) -> Self {
        let schemes = args.schemes();
        let mut outcomes = outcomes.into_iter();
        let mut next_size = || outcomes.by_ref().take(schemes.len()).collect();
        let policies = next_size();
        let sized = |at: &Scenario| AtCapacity {
            capacity_bytes: at.mean_capacity(),
            policies: next_size(),
        };
        let mut sweep: Vec<AtCapacity> = sweep.iter().map(sized).collect();
        sweep.sort_by_key(|sized| sized.capacity_bytes);

        let mut assumptions = trace.assumptions().to_vec();
        assumptions.extend(scenario.assumptions.iter().cloned());
        if schemes.contains(&Scheme::Planned) {
            assumptions.extend(note_on_rounds(scenario, trace));
        }
        if scenario.mean_capacity() >= trace.working_set() {
            assumptions.push(
                "A node can hold every object of the log, so the policies hardly differ; --cache 1% tries smaller nodes.".into(),
            );
        }
        Self {
            policies,
            nodes: scenario.cluster.nodes.len(),
            capacity_bytes: scenario.mean_capacity(),
            objects: trace.objects(),
            working_set_bytes: trace.working_set(),
            seconds: trace.span().as_secs_f64(),
            warmup: args.warmup,
            log: trace.summary().clone(),
            assumptions,
            sweep,
            log_name: args.log.file_name().unwrap_or_default().to_string_lossy().into_owned(),
            has_qos: scenario.has_qos(),
        }
    }

    fn share_of_working_set(&self, bytes: u64) -> f64 {
        bytes as f64 / self.working_set_bytes.max(1) as f64
    }
}

fn note_on_rounds(scenario: &Scenario, trace: &Trace) -> Option<String> {
    if trace.span() < 4 * scenario.interval {
        Some(format!(
            "The log spans {:.1} planning intervals, so `planned` has little time to act; --interval shortens them.",
            trace.span().div_duration_f64(scenario.interval)
        ))
    } else {
        (scenario.requests_per_round > 1).then(|| {
            format!(
                "To save time, rounds are left out until {} new requests have come; --max-rounds allows more.",
                scenario.requests_per_round
            )
        })
    }
}
