//! A list of URLs, as people and spreadsheets save one.

use anyhow::{Context, ensure};

use super::workload::Target;

const HEADINGS: [&str; 7] = ["url", "urls", "uri", "path", "paths", "address", "link"];

/// One target for each line, from its first column. Blank lines, comments and a heading are passed over.
pub(super) fn parse(text: &str) -> anyhow::Result<Vec<Target>> {
    let is_remark = |line: &str| line.starts_with('#') || line.starts_with("```");
    let cells = (1..).zip(text.lines().map(first_column));
    let mut cells = cells.filter(|(_, cell)| !cell.is_empty() && !is_remark(cell)).peekable();
    cells.next_if(|(_, cell)| HEADINGS.iter().any(|heading| cell.eq_ignore_ascii_case(heading)));
    let target = |(number, cell): (usize, &str)| {
        let advice = "give one path or URL to a line, or use --log for a table or an access log";
        cell.parse().with_context(|| format!("line {number}: {advice}"))
    };
    let targets: Vec<_> = cells.map(target).collect::<anyhow::Result<_>>()?;
    ensure!(!targets.is_empty(), "it lists no path or URL");
    Ok(targets)
}

/// A tab or a closing quote ends it. A comma or semicolon does not, since URLs hold those.
fn first_column(line: &str) -> &str {
    let line = line.trim();
    let (rest, end) = line.strip_prefix('"').map_or((line, '\t'), |quoted| (quoted, '"'));
    rest.split(end).next().unwrap_or_default().trim()
}

/// Whether every file name holds a separator, as if further columns had been taken for part of it.
pub(super) fn looks_like_a_table(targets: &[Target]) -> bool {
    targets
        .iter()
        .all(|it| it.path.rsplit('/').next().is_some_and(|name| name.contains([',', ';'])))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exports_give_their_first_column() {
        for text in [
            "/a\n/w_1,h_2/b c\n",
            "URL\n/a\n\n/w_1,h_2/b c",
            "url\thits\n/a\t5\n/w_1,h_2/b c\t3\n",
            "\"Address\";\"Hits\"\n\"/a\";5\n\"/w_1,h_2/b c\";3\n",
            "```\n# pages\n/a\u{a0}\n/w_1,h_2/b c\n```\n",
        ] {
            let targets = parse(text).unwrap();
            assert!(!looks_like_a_table(&targets), "{text}");
            let paths: Vec<_> = targets.into_iter().map(|target| target.path).collect();
            assert_eq!(paths, ["/a", "/w_1,h_2/b%20c"], "{text}");
        }
    }

    #[test]
    fn commas_are_not_guessed_at() {
        assert!(looks_like_a_table(&parse("/a.jpg,5\n/b.jpg,3\n").unwrap()));
        let refused = parse("\nurl,hits\n/a.jpg,5\n").unwrap_err().to_string();
        assert!(refused.starts_with("line 2") && refused.contains("--log"), "{refused}");
    }
}
