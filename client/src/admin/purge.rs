//! `enroute purge`.

use std::{path::Path, process::ExitCode};

use anyhow::{bail, ensure};
use enroute_proto::{PurgeManyRequest, Selector, UpdateOutcome, selector::Kind};

use super::{CoordinatorArgs, update::finish};
use crate::{input::read_text, output::Output, security::purge_token};

/// One call takes no more. A longer list goes in several.
const PATHS_PER_CALL: usize = 10_000;
const BYTES_PER_CALL: usize = 2 << 20;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    what: What,
    /// Spare a path's other queries, and take a final * to the letter
    #[arg(long, conflicts_with_all = ["prefix", "tag", "all"])]
    exact: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    cluster: CoordinatorArgs,
}

#[derive(Debug, clap::Args)]
#[group(required = true, multiple = false)]
struct What {
    /// Paths or URLs, or - to read one from each line of standard input. One without a query covers
    /// every query, and one that ends in * is a prefix
    #[arg(value_name = "PATH")]
    paths: Vec<String>,
    /// Every object whose path begins with this
    #[arg(long, value_name = "P")]
    prefix: Option<String>,
    /// Every object that the origin tagged so, in Surrogate-Key, Cache-Tag or xkey
    #[arg(long, value_name = "T")]
    tag: Option<String>,
    /// Everything
    #[arg(long)]
    all: bool,
}

pub(crate) async fn run(args: Args) -> anyhow::Result<ExitCode> {
    let What { paths, prefix, tag, all } = args.what;
    let mut coordinator = args.cluster.load()?;
    if coordinator.security.token.is_none() {
        coordinator.security.token = purge_token()?;
    }
    let other = prefix.map(Kind::Prefix).or(tag.map(Kind::Tag)).or(all.then_some(Kind::All(true)));
    let named = if args.exact { Kind::Exact } else { Kind::Path };
    let calls = match other {
        Some(kind) => vec![vec![kind]],
        None => {
            let calls = in_calls(with_list(paths)?).into_iter();
            calls.map(|paths| paths.into_iter().map(named).collect()).collect()
        }
    };
    let (mut outcome, mut done) = (UpdateOutcome::default(), 0);
    for kinds in calls {
        let count = kinds.len();
        let selectors = kinds.into_iter().map(|kind| Selector { kind: Some(kind) }).collect();
        let last = match coordinator.purge(PurgeManyRequest { selectors }).await {
            Err(error) if done > 0 => bail!("{error}; the first {done} paths are purged"),
            last => last?,
        };
        done += count;
        // Nodes apply the log in order, so those that the last call reached have had all.
        outcome = UpdateOutcome {
            removed: outcome.removed.saturating_add(last.removed),
            unmatched: [outcome.unmatched, last.unmatched].concat(),
            ..last
        };
    }
    finish(args.output, &outcome)
}

/// Puts the paths on standard input in the place of `-`.
fn with_list(mut paths: Vec<String>) -> anyhow::Result<Vec<String>> {
    if paths.extract_if(.., |path| path == "-").count() > 0 {
        paths.extend(listed(&read_text(Path::new("-"))?));
        ensure!(!paths.is_empty(), "standard input lists no path; give one on each line");
    }
    Ok(paths)
}

fn listed(text: &str) -> impl Iterator<Item = String> {
    let lines = text.split(['\n', '\r']).map(str::trim);
    lines.filter(|line| !line.is_empty() && !line.starts_with('#')).map(str::to_owned)
}

fn in_calls(paths: Vec<String>) -> Vec<Vec<String>> {
    let (mut calls, mut bytes) = (Vec::<Vec<String>>::new(), 0);
    for path in paths {
        bytes += path.len();
        match calls.last_mut() {
            Some(call) if call.len() < PATHS_PER_CALL && bytes <= BYTES_PER_CALL => call.push(path),
            _ => {
                bytes = path.len();
                calls.push(vec![path]);
            }
        }
    }
    calls
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_may_have_any_line_ending_blank_lines_and_comments() {
        let text = "# changed today\r\n/a b.jpg \r\n\n\t/c#d\r/e";
        assert_eq!(Vec::from_iter(listed(text)), ["/a b.jpg", "/c#d", "/e"]);
    }

    #[test]
    fn calls_are_bounded_in_paths_and_bytes_and_lose_none() {
        let sizes = |count, bytes| {
            Vec::from_iter(in_calls(vec!["x".repeat(bytes); count]).iter().map(Vec::len))
        };
        assert_eq!(sizes(20_001, 10), [10_000, 10_000, 1]);
        assert_eq!(sizes(300, 16 << 10), [128, 128, 44]);
    }
}
