//! CSV and TSV under a header, and the W3C extended format's `#Fields:`.
//!
//! Rows are split line by line, not by a CSV reader, so that one unclosed quote costs one line and
//! not the rest of the log.

use std::io;

use super::cells::Cells;
use super::fields::{Field, Fields};
use super::lines::Lines;

const SEPARATORS: [char; 5] = ['\t', ',', ';', '|', ' '];
/// The most line breaks in the quoted cells of one row.
const MOST_BREAKS: usize = 8;

pub(super) struct Table {
    header: String,
    separator: char,
    columns: Vec<Option<Field>>,
    /// How many columns it takes to reach the last one that is read.
    needed: usize,
}

impl Table {
    /// The table that `line` heads, if it names a path column.
    pub(super) fn under(line: &str) -> Option<Self> {
        let names =
            line.strip_prefix("#Fields:").or(line.strip_prefix('#')).map_or(line, str::trim_start);
        let tables = SEPARATORS.iter().filter_map(|&separator| {
            let columns = columns(Cells::new(names, separator));
            let known = columns.iter().flatten().count();
            // A line of prose may contain a column's name, such as "file", so a header split at
            // spaces needs more names to match.
            let plausible = separator != ' ' || known >= 3 || known == columns.len();
            let needed = columns.iter().rposition(Option::is_some)? + 1;
            let is_table =
                plausible && columns.contains(&Some(Field::Path)) && !names.starts_with('/');
            is_table.then(|| (known, Self { header: line.to_owned(), separator, columns, needed }))
        });
        // Spaces beside another separator are only padding.
        let merit = |(known, table): &(usize, Self)| {
            std::cmp::Reverse((*known, table.separator != ' ', table.columns.len()))
        };
        tables.min_by_key(merit).map(|(_, table)| table)
    }

    pub(super) fn name(&self) -> &'static str {
        match self.separator {
            _ if self.columns.len() == 1 => "CSV",
            '\t' => "TSV",
            ' ' => "columns between spaces",
            _ => "CSV",
        }
    }

    /// Joins the lines of a row that has a line break in a quoted cell.
    pub(super) fn complete_row(&self, lines: &mut Lines) -> io::Result<()> {
        let shape = |row: &str| {
            let mut cells = Cells::new(row, self.separator);
            (cells.by_ref().count(), cells.unclosed)
        };
        if memchr::memchr(b'"', lines.start().as_bytes()).is_none() || !shape(lines.start()).1 {
            return Ok(());
        }
        let mut row = lines.start().to_owned();
        for breaks in 0..MOST_BREAKS {
            let Some(next) = lines.peek(breaks)? else { break };
            row = format!("{row}\n{next}");
            if shape(&row) == (self.columns.len(), false) {
                lines.join(breaks + 1);
                break;
            }
        }
        Ok(())
    }

    #[inline]
    pub(super) fn split<'a>(&self, line: &'a str, fields: &mut Fields<'a>) -> Result<bool, String> {
        let is_empty = |c: char| c == self.separator || c == '"' || c.is_whitespace();
        let is_note = is_comment(line) || line.starts_with("sep=");
        if is_note || line == self.header || line.chars().all(is_empty) {
            return Ok(false);
        }
        // CloudFront separates its header with spaces and its rows with tabs.
        let separator =
            if self.separator == ' ' && line.contains('\t') { '\t' } else { self.separator };
        let (mut cells, mut count) = (Cells::new(line, separator), 0);
        for cell in cells.by_ref() {
            match self.columns.get(count) {
                Some(Some(field)) => fields.set(*field, cell),
                None if !cell.trim().is_empty() => {
                    return Err(format!(
                        "it has more than the header's {} columns",
                        self.columns.len()
                    ));
                }
                _ => {}
            }
            count += 1;
        }
        if count < self.needed || (cells.unclosed && count == self.needed) {
            let quote = if cells.unclosed { ", and an unclosed quote" } else { "" };
            return Err(format!(
                "it has {count} of the header's {} columns{quote}",
                self.columns.len()
            ));
        }
        Ok(true)
    }
}

/// A spreadsheet's error in the first cell, such as `#DIV/0!`, starts no comment.
#[inline]
fn is_comment(line: &str) -> bool {
    const ERRORS: [&str; 7] = ["N/A", "DIV/0!", "VALUE!", "REF!", "NAME?", "NUM!", "NULL!"];
    line.strip_prefix('#').is_some_and(|rest| !ERRORS.iter().any(|error| rest.starts_with(error)))
}

/// Each field goes to the column that has the best name for it.
fn columns(names: Cells<'_>) -> Vec<Option<Field>> {
    let named: Vec<_> = names.map(|name| Field::named(&name)).collect();
    let best = |field| {
        let rivals = named
            .iter()
            .enumerate()
            .filter_map(|(at, named)| Some((named.filter(|n| n.0 == field)?.1, at)));
        rivals.min().map(|(_, at)| at)
    };
    let column = |(at, named): (usize, &Option<(Field, usize)>)| {
        named.map(|n| n.0).filter(|&field| best(field) == Some(at))
    };
    named.iter().enumerate().map(column).collect()
}
