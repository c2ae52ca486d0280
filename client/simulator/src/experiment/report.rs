//! An experiment's tables, and the paper's claims beside what they show.

use std::fmt;

use comfy_table::{CellAlignment, presets::NOTHING};
use serde::Serialize;

/// What an experiment found: JSON through [`Serialize`], text through [`fmt::Display`].
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    pub(super) paper: &'static str,
    pub(super) setup: String,
    pub(super) runs: usize,
    pub(super) tables: Vec<Table>,
    pub(super) claims: Vec<Claim>,
}

/// One measure of several methods, as one parameter varies.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Table {
    pub(super) title: String,
    pub(super) parameter: &'static str,
    pub(super) methods: Vec<String>,
    pub(super) rows: Vec<Row>,
    #[serde(skip)]
    pub(super) decimals: usize,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Row {
    /// The parameter's value.
    pub(super) at: f64,
    /// One for each method.
    pub(super) values: Vec<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Claim {
    pub(super) claim: &'static str,
    pub(super) outcome: String,
    pub(super) holds: bool,
}

impl Table {
    /// One method's values, from the first row down; none if it is not in the table.
    pub(super) fn column(&self, method: &str) -> Vec<f64> {
        let at = self.methods.iter().position(|name| name == method);
        self.rows.iter().filter_map(|row| Some(row.values[at?])).collect()
    }
}

impl Row {
    /// The mean of each method over several runs.
    pub(super) fn mean_of(at: f64, runs: &[Vec<f64>]) -> Self {
        let of_method = |method| mean(&runs.iter().map(|run| run[method]).collect::<Vec<_>>());
        Self { at, values: (0..runs.first().map_or(0, Vec::len)).map(of_method).collect() }
    }
}

/// Two methods, row by row through some tables.
pub(super) struct Comparison(Vec<(f64, f64)>);

impl Comparison {
    pub(super) fn of<'a>(
        tables: impl IntoIterator<Item = &'a Table>,
        one: &str,
        other: &str,
    ) -> Self {
        let pairs = |table: &Table| table.column(one).into_iter().zip(table.column(other));
        Self(tables.into_iter().flat_map(pairs).collect())
    }

    pub(super) fn rows(&self) -> usize {
        self.0.len()
    }

    /// The rows in which the first method has the higher value.
    pub(super) fn higher(&self) -> usize {
        self.0.iter().filter(|(one, other)| *one > other + 1e-9).count()
    }

    pub(super) fn lower(&self) -> usize {
        self.0.iter().filter(|(one, other)| one + 1e-9 < *other).count()
    }

    /// By how many percent the first method's mean is above the second's.
    pub(super) fn percent_above(&self) -> f64 {
        let (one, other): (Vec<f64>, Vec<f64>) = self.0.iter().copied().unzip();
        (mean(&one) / mean(&other) - 1.0) * 100.0
    }
}

pub(super) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n{} Runs per figure: {}.\n", self.paper, self.setup, self.runs)?;
        for table in &self.tables {
            writeln!(f, "{table}\n")?;
        }
        for Claim { claim, outcome, holds } in &self.claims {
            let verdict = if *holds { "Holds" } else { "Does not hold" };
            writeln!(f, "The paper: {claim}\n  {verdict}: {outcome}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = comfy_table::Table::new();
        let methods = self.methods.iter().map(String::as_str);
        table.load_preset(NOTHING).set_header([self.parameter].into_iter().chain(methods));
        for row in &self.rows {
            let values = row.values.iter().map(|value| format!("{value:.*}", self.decimals));
            table.add_row([row.at.to_string()].into_iter().chain(values));
        }
        table.column_iter_mut().for_each(|column| column.set_cell_alignment(CellAlignment::Right));
        write!(f, "{}\n{}", self.title, table.trim_fmt())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn methods_are_compared_on_the_means_of_their_runs() {
        let rows = vec![
            Row::mean_of(1.0, &[vec![2.0, 1.0], vec![4.0, 1.0]]),
            Row::mean_of(2.0, &[vec![1.0, 1.0]]),
            Row::mean_of(3.0, &[vec![2.0, 3.0]]),
            Row::mean_of(4.0, &[vec![4.0, 3.0]]),
        ];
        let methods = vec!["a".into(), "b".into()];
        let table = Table { title: "T".into(), parameter: "p", methods, rows, decimals: 1 };
        let found = Comparison::of([&table], "a", "b");
        assert_eq!((found.rows(), found.higher(), found.lower()), (4, 2, 1));
        assert_eq!(found.percent_above(), 25.0);
    }
}
