//! Results on standard output: a readable form by default, JSON for scripts.

use std::{
    fmt::Display,
    io::{self, Write},
};

use comfy_table::{CellAlignment, Table, presets::NOTHING};
use serde::Serialize;

#[derive(Clone, Copy, Debug, clap::Args)]
pub(crate) struct Output {
    /// Print JSON, for scripts
    #[arg(long)]
    pub(crate) json: bool,
}

impl Output {
    pub(crate) fn show<T: Serialize>(
        self,
        result: &T,
        readable: impl FnOnce(&T) -> String,
    ) -> anyhow::Result<()> {
        let text = if self.json { serde_json::to_string_pretty(result)? } else { readable(result) };
        Ok(print(text.trim_end())?)
    }
}

/// Prints one line or several. A reader that has left, as `head` does, is no error.
pub(crate) fn print(text: impl Display) -> io::Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

/// Text from clients or origins, with nothing in it that a terminal would act on.
pub(crate) fn plain(text: &str) -> String {
    text.chars()
        .flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] })
        .collect()
}

/// A table whose first `words` columns are text, and the rest figures.
pub(crate) fn table<const N: usize>(
    header: [&str; N],
    words: usize,
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut table = Table::new();
    table.load_preset(NOTHING).set_header(header).add_rows(rows);
    for (at, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if at >= words {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt() + "\n"
}

pub(crate) fn percent(part: u64, whole: u64) -> String {
    if whole == 0 { "-".into() } else { format!("{:.1}%", 100.0 * part as f64 / whole as f64) }
}

/// "1 node", "2 nodes"; "1 copy", "2 copies".
pub(crate) fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match (number.try_into().unwrap_or(u64::MAX), noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (number, Some(stem)) => format!("{number} {stem}ies"),
        (number, None) => format!("{number} {noun}s"),
    }
}

/// Orders `(name, parent)` pairs depth first, each with its index and its name behind the lines
/// that draw the tree. The root is `None`.
pub(crate) fn draw_tree(nodes: &[(&str, Option<&str>)]) -> Vec<(usize, String)> {
    let children = |parent: Option<&str>, indent: &str| -> Vec<_> {
        let last_first = (0..nodes.len()).rev().filter(|&at| nodes[at].1 == parent);
        last_first
            .enumerate()
            .map(|(from_end, at)| (at, indent.to_owned(), from_end == 0))
            .collect()
    };
    let (mut drawn, mut stack) = (Vec::new(), children(None, ""));
    while let Some((at, indent, last)) = stack.pop().filter(|_| drawn.len() < nodes.len()) {
        let (branch, below) = if last { ("└─ ", "   ") } else { ("├─ ", "│  ") };
        drawn.push((at, format!("{indent}{branch}{}", nodes[at].0)));
        stack.extend(children(Some(nodes[at].0), &(indent + below)));
    }
    drawn
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tree_is_drawn_depth_first() {
        let drawn = draw_tree(&[("a", None), ("b", Some("a")), ("c", Some("a")), ("d", Some("b"))]);
        let lines: Vec<_> = drawn.iter().map(|(at, line)| format!("{at} {line}")).collect();
        assert_eq!(lines, ["0 └─ a", "1    ├─ b", "3    │  └─ d", "2    └─ c"]);
    }

    #[test]
    fn escape_sequences_do_not_reach_the_terminal() {
        assert_eq!(plain("/é\x1b[2J\n"), "/é\\u{1b}[2J\\n");
    }
}
