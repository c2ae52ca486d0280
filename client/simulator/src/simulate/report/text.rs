//! The report for a terminal, and for a spreadsheet.

use comfy_table::{CellAlignment, Table, presets::NOTHING};
use serde::Serialize;

use super::Report;
use crate::simulate::runs::PolicyRun;
use crate::simulate::{Figures, Scheme};

pub(super) fn table(report: &Report) -> String {
    let columns = report.columns();
    let row = |outcome: &PolicyRun| {
        let figures = columns.iter().map(|column| (column.show)(&outcome.figures));
        (outcome.scheme.name().to_owned(), figures.collect())
    };
    let titles = columns.iter().map(|column| column.title);
    let mut parts =
        vec![report.setting().join("\n"), grid("policy", titles, report.policies.iter().map(row))];
    parts.extend(report.verdict());
    if !report.sweep.is_empty() {
        let names = report.policies.iter().map(|outcome| outcome.scheme.name());
        let rows = report.sweep.iter().map(|at| {
            let means = at.policies.iter().map(|outcome| format!("{:.1}", outcome.figures.mean_ms));
            (report.capacity(at.capacity_bytes), means.collect())
        });
        parts.push(grid("mean ms, by capacity", names, rows));
    }
    if !report.assumptions.is_empty() {
        parts.push(format!("Notes:\n- {}", report.assumptions.join("\n- ")));
    }
    parts.join("\n\n") + "\n"
}

fn grid<'a>(
    corner: &'a str,
    titles: impl Iterator<Item = &'a str>,
    rows: impl Iterator<Item = (String, Vec<String>)>,
) -> String {
    let mut table = Table::new();
    table.load_preset(NOTHING).set_header([corner].into_iter().chain(titles));
    table.add_rows(rows.map(|(name, cells)| [name].into_iter().chain(cells)));
    for (at, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        column.set_cell_alignment(if at == 0 { CellAlignment::Left } else { CellAlignment::Right });
    }
    table.trim_fmt()
}

/// A row for each policy and capacity, under the names that JSON has.
pub(super) fn csv(report: &Report) -> anyhow::Result<String> {
    #[derive(Serialize)]
    struct Key {
        name: Scheme,
        capacity_bytes: u64,
    }

    let mut writer = csv::Writer::from_writer(Vec::new());
    let swept = report.sweep.iter().map(|at| (at.capacity_bytes, &at.policies));
    for (capacity_bytes, policies) in
        [(report.capacity_bytes, &report.policies)].into_iter().chain(swept)
    {
        for PolicyRun { scheme, figures, .. } in policies {
            writer
                .serialize::<(Key, &Figures)>((Key { name: *scheme, capacity_bytes }, figures))?;
        }
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
