//! The results: as a table, JSON, CSV, or a page with plots.

mod columns;
mod html;
mod plot;
mod text;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde::Serialize;

use super::runs::Outcome;
use super::trace::Trace;
use super::{Args, Scenario, Scheme};
use crate::log::Summary;

#[derive(Serialize)]
pub(super) struct Report {
    policies: Vec<Outcome>,
    nodes: usize,
    /// The mean of the nodes'.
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
    policies: Vec<Outcome>,
}

impl Report {
    /// `outcomes` has every policy on `scenario`, then every policy on each of `sweep`.
    pub(super) fn new(
        args: &Args,
        scenario: &Scenario,
        sweep: &[Scenario],
        trace: &Trace,
        outcomes: Vec<Outcome>,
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

/// Where the report goes. Files are tried first, so that a bad path does not waste a long run.
pub(super) struct Outputs {
    printed: Form,
    files: Vec<(Form, PathBuf)>,
}

#[derive(Clone, Copy)]
enum Form {
    Table,
    Json,
    Csv,
    Html,
}

impl Outputs {
    pub(super) fn open(args: &Args) -> anyhow::Result<Self> {
        let mut printed = Vec::from_iter(args.json.then_some(Form::Json));
        let mut files = Vec::new();
        for (form, path) in [(Form::Csv, &args.csv), (Form::Html, &args.html)] {
            match path {
                Some(path) if path == Path::new("-") => printed.push(form),
                Some(path) => {
                    let is_input =
                        [&args.log, &args.config].iter().any(|input| same_file(input, path));
                    ensure!(
                        !is_input,
                        "{} is an input; write the report elsewhere",
                        path.display()
                    );
                    // An earlier report stays until there is one to put in its place.
                    let file = File::options().append(true).create(true).open(path);
                    file.with_context(|| cannot_write(path))?;
                    files.push((form, path.clone()));
                }
                None => {}
            }
        }
        ensure!(printed.len() <= 1, "only one form can be printed; give --csv or --html a file");
        Ok(Self { printed: printed.pop().unwrap_or(Form::Table), files })
    }

    pub(super) fn write(self, report: &Report) -> anyhow::Result<()> {
        let render = |form| {
            anyhow::Ok(match form {
                Form::Table => text::table(report),
                Form::Json => serde_json::to_string_pretty(report)? + "\n",
                Form::Csv => text::csv(report)?,
                Form::Html => html::page(report),
            })
        };
        for (form, path) in &self.files {
            std::fs::write(path, render(*form)?).with_context(|| cannot_write(path))?;
        }
        if let Some(warning) = report.log.warning() {
            eprintln!("warning: {warning}");
        }
        if matches!(self.printed, Form::Csv) {
            report.assumptions.iter().for_each(|note| eprintln!("note: {note}"));
        }
        match io::stdout().write_all(render(self.printed)?.as_bytes()) {
            // A reader that has left, as `head` does, is no error.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(()),
        }
    }
}

fn same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
