//! The examples in the help and in the manual still work.

use std::{
    fs,
    path::{Path, PathBuf},
};

use clap::{CommandFactory, Parser};
use enroute_cluster_file::ClusterFile;

use crate::Cli;

/// What a fragment of a cluster file in the manual may take for granted.
const ORIGIN: &str = "\n[origin]\nurl = \"http://127.0.0.1:9000\"\n";
const NODES: &str =
    "\n[[node]]\nname = \"shield\"\n[[node]]\nname = \"edge\"\nparent = \"shield\"\n";

fn assert_parses(example: &str) {
    let words = (example.trim_end_matches(')').split_whitespace())
        .take_while(|word| !["|", "<", "<<", ">", "#", "&", "&&"].contains(word))
        .map(|word| word.trim_matches(['\'', '"']));
    if let Err(error) = Cli::try_parse_from(words) {
        panic!("{example}\n{error}");
    }
}

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let files = [root.to_owned(), root.join("docs")].map(|dir| fs::read_dir(dir).unwrap());
    (files.into_iter().flatten().map(|entry| entry.unwrap().path()))
        .filter(|path| path.extension().is_some_and(|extension| extension == "md"))
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

fn code_blocks(language: &str) -> Vec<String> {
    let opening = format!("{language}\n");
    let blocks = |(_, text): (PathBuf, String)| -> Vec<String> {
        let fenced = text.split("```").skip(1).step_by(2);
        fenced.filter_map(|block| block.strip_prefix(&opening)).map(String::from).collect()
    };
    pages().into_iter().flat_map(blocks).collect()
}

#[test]
fn every_command_has_examples_that_parse() {
    Cli::command().debug_assert();
    for command in Cli::command().get_subcommands() {
        let help = [command.get_after_help(), command.get_after_long_help()];
        let help: String = help.into_iter().flatten().map(|text| format!("{text}\n")).collect();
        let call = format!("enroute {}", command.get_name());
        let examples: Vec<_> =
            help.lines().filter_map(|line| Some(&line[line.find(&call)?..])).collect();
        assert!(!examples.is_empty(), "{call} has no example");
        examples.into_iter().for_each(assert_parses);
    }
}

#[test]
fn every_command_in_the_manual_parses() {
    let script = code_blocks("sh").concat().replace("\\\n", " ");
    let script = script.replace("cargo run --release --", "enroute");
    let commands: Vec<_> = script.lines().filter(|line| line.starts_with("enroute ")).collect();
    assert!(commands.len() > 10, "{commands:?}");
    commands.into_iter().for_each(assert_parses);
}

#[test]
fn every_cluster_file_in_the_manual_is_valid() {
    let blocks = code_blocks("toml");
    assert!(blocks.len() > 3, "{blocks:?}");
    for block in blocks {
        let unless = |table, rest| if block.contains(table) { "" } else { rest };
        let text = [&block, unless("origin]", ORIGIN), unless("[[node]]", NODES)].concat();
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, &text).unwrap();
        if let Err(error) = ClusterFile::load(file.path()) {
            panic!("{text}\n{error}");
        }
    }
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let anchor = |line: &str| {
        let title = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        title.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', "")
    };
    for (page, text) in pages() {
        let prose = text.split("```").step_by(2);
        let links = prose.flat_map(|prose| prose.split("](").skip(1));
        for link in links.filter_map(|rest| rest.split(')').next()).filter(|l| !l.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = |text: String| text.lines().any(|line| anchor(line) == heading);
            let found = target.exists()
                && (heading.is_empty() || fs::read_to_string(&target).is_ok_and(has_heading));
            assert!(found, "{}: {link}", page.display());
        }
    }
}
