//! The checks on this workspace.

use std::path::Path;

use crate::{manifests, modules, source::Crate};

/// Top first. A module uses those below it, and those beside it without a cycle.
const NODE: &[&[&str]] = &[
    &["cluster"],
    &["node"],
    &["request"],
    &["fill"],
    &["upstream", "derive"],
    &["message"],
    &["store", "disk"],
    &["provenance", "probation"],
    &[
        "server",
        "transport",
        "observe",
        "caching",
        "selection",
        "settings",
        "failure",
        "body",
        "budget",
    ],
];
const COORDINATOR: &[&[&str]] = &[
    &["server"],
    &["term"],
    &["view"],
    &["stream", "updates"],
    &["planning", "changes"],
    &["members", "log"],
    &["tenure", "config", "store", "names", "removals"],
    &["refusal"],
];
/// Its methods are HTTP's rules, which lie in a file for each part of the RFCs.
const SCATTERED_IN_NODE: &[&str] = &["caching::stored::Stored"];
/// These have no I/O, clock or async, so that a simulation can run them.
const PURE: [&str; 3] = ["placement", "proto/object", "proto/protocol"];

fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

#[track_caller]
fn assert_none(findings: &[Vec<String>]) {
    let findings = findings.concat();
    assert!(findings.is_empty(), "\n{}\n", findings.join("\n"));
}

#[test]
fn the_nodes_modules_keep_to_their_rows() {
    let source = Crate::read(workspace(), "node");
    assert_none(&[
        modules::against_rows(&source, NODE),
        modules::scattered_types(&source, SCATTERED_IN_NODE),
    ]);
}

#[test]
fn the_coordinators_modules_keep_to_their_rows() {
    let source = Crate::read(workspace(), "coordinator");
    assert_none(&[
        modules::against_rows(&source, COORDINATOR),
        modules::scattered_types(&source, &[]),
    ]);
}

#[test]
fn node_and_coordinator_do_not_depend_on_each_other() {
    assert_none(&[
        manifests::depends_on(workspace(), "node", "coordinator"),
        manifests::depends_on(workspace(), "coordinator", "node"),
    ]);
}

#[test]
fn the_pure_crates_do_not_name_tokio() {
    assert_none(&PURE.map(|folder| manifests::names(workspace(), folder, "tokio")));
}
