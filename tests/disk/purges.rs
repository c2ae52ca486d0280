//! What each kind of purge reaches and counts, in memory and on disk, before and after a restart.

use enroute_test_support::{Call, Reply};
use serde_json::Value;

use crate::rig::Rig;

/// Each is stored apart. The last two are other objects, however alike they look.
const TARGETS: [&str; 8] = [
    "/caf%c3%a9/a@~",
    "/caf%C3%A9/a%40%7E",
    "/caf%C3%A9/a@~?v=1",
    "/caf%c3%a9/a%40~?v=%31",
    "/caf%C3%A9/a@~?v=2",
    "/caf%C3%A9/a@~.bak",
    "/caf%C3%A9%2Fa@~",
    "/cafe/a@~",
];

/// One way to purge, and which of the `TARGETS` it removes.
fn purge(rig: &Rig, kind: usize) -> (Call, std::ops::Range<usize>) {
    let node = &rig.node;
    match kind {
        0 => (node.purge("/caf%C3%a9/%61@~").header("purge-exact", "true"), 0..2),
        1 => (node.purge("/caf%C3%a9/%61@~?v=1"), 2..4),
        2 => (node.purge("/caf%C3%a9/%61@~"), 0..5),
        3 => (node.purge("/%63af%c3%A9/*"), 0..6),
        4 => (node.purge("/").header("xkey", "none, second"), 2..5),
        _ => (node.purge("/caf%C3%A9/typo"), 0..0),
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Restart {
    Never,
    /// So that only the disk has the copies.
    Before,
    After,
}

async fn each_kind(restart: Restart) {
    let mut rig = Rig::start().await;
    rig.origin.script("*", |seen| {
        let tags = if seen.target.contains('?') { "first,second third" } else { "seconds" };
        Reply::cacheable(seen.target.clone()).header("xkey", "all").header("xkey", tags)
    });
    for target in TARGETS {
        assert!(!rig.node.get(target).await.ok().is_hit(), "{target}");
    }
    for kind in 0..6 {
        rig.written(TARGETS.len()).await;
        if restart == Restart::Before {
            rig.restart().await;
        }
        let (call, removed) = purge(&rig, kind);
        let outcome: Value = serde_json::from_slice(&call.send().await.ok().body).unwrap();
        assert_eq!(outcome["removed"], removed.len(), "kind {kind}");
        if restart == Restart::After {
            rig.restart().await;
        }
        rig.written(TARGETS.len() - removed.len()).await;
        for (at, target) in TARGETS.into_iter().enumerate() {
            let answer = rig.node.get(target).await.ok();
            let expected = (target.into(), !removed.contains(&at));
            assert_eq!((answer.text(), answer.is_hit()), expected, "kind {kind}");
        }
    }
}

#[tokio::test]
async fn a_copy_in_both_tiers_leaves_both_and_counts_once() {
    each_kind(Restart::Never).await;
}

#[tokio::test]
async fn copies_of_an_earlier_run_are_found_by_spelling_query_and_tag() {
    each_kind(Restart::Before).await;
}

#[tokio::test]
async fn a_crash_after_a_purge_brings_back_no_spelling() {
    each_kind(Restart::After).await;
}
