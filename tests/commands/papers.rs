//! `solve` at scale, `topology` and `experiment`.

use std::fs;

use enroute_test_support::enroute;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

fn file_of(text: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    file
}

fn path(file: &NamedTempFile) -> &str {
    file.path().to_str().unwrap()
}

#[tokio::test]
async fn solve_places_replicas_on_a_chain_10_000_deep() {
    let parent: Vec<Option<usize>> = (0..=10_000_usize).map(|node| node.checked_sub(1)).collect();
    let each = |value: u32| vec![value; parent.len()];
    let problem = json!({
        "kind": "qos-tree", "parent": parent, "distance": each(1), "storage": each(2),
        "qos": each(4999), "update_rate": 1, "alpha": 0.5,
    });
    let file = file_of(problem.to_string());
    let answer = enroute!().run(&["solve", path(&file), "--json"]).await.success().json();
    // Node 5001 is the highest that serves the last, and one more above it serves node 5000.
    assert_eq!((&answer["replicas"][1], &answer["cost"]), (&json!(5001), &json!(2502.5)));
}

#[tokio::test]
async fn the_manuals_problems_have_the_answers_that_it_shows() {
    let blocks = include_str!("../../docs/solve.md").split("```json").skip(1);
    let blocks: Vec<&str> = blocks.map(|block| block.split_once("```").unwrap().0).collect();
    assert_eq!(blocks.len(), 10);
    for [problem, shown] in blocks.as_chunks().0 {
        let file = file_of(problem);
        let answer = enroute!().run(&["solve", path(&file), "--json"]).await.success().json();
        for (key, shown) in serde_json::from_str::<Value>(shown).unwrap().as_object().unwrap() {
            match shown.as_f64().zip(answer[key].as_f64()) {
                Some((shown, found)) => assert!((shown - found).abs() <= shown * 0.01, "{answer}"),
                None => assert_eq!(shown, &answer[key], "{answer}"),
            }
        }
    }
}

#[tokio::test]
async fn topology_writes_a_cluster_file_that_checks_and_says_what_it_left_out() {
    let map = file_of("Oslo Berlin 9\nBerlin Rome 12\nOslo Rome 30\nLima Quito 8\n");
    let command = ["topology", path(&map), "--origin", "oslo", "--capacity", "1GB", "--sideways"];
    let written = enroute!().run(&command).await.success();
    assert!(written.stderr.contains("left out: 2 (lima, quito)"), "{}", written.stderr);
    assert!(written.stdout.contains("between = [\"oslo\", \"rome\"]"), "{}", written.stdout);

    let cluster = file_of(&written.stdout);
    let checked = enroute!().run(&["check", path(&cluster), "--json"]).await.success().json();
    let rome =
        ["name", "parent", "latency_ms", "capacity_bytes"].map(|key| &checked["nodes"][2][key]);
    assert_eq!(json!(rome), json!(["rome", "berlin", 24.0, 1_000_000_000]));

    let told = enroute!().run(&["topology", path(&map), "--json"]).await.success().json();
    assert_eq!(
        (&told["origin"], &told["unreachable"]),
        (&json!("berlin"), &json!(["lima", "quito"]))
    );

    let refused = enroute!().run(&["topology", path(&map), "--origin", "Paris"]).await;
    assert_eq!((refused.code, refused.stdout.as_str()), (Some(1), ""));
    assert!(refused.stderr.contains("try oslo, berlin, rome"), "{}", refused.stderr);
}

async fn quick(name: &str, seed: &str) -> Value {
    enroute!()
        .run(&["experiment", name, "--quick", "--seed", seed, "--json"])
        .await
        .success()
        .json()
}

/// One method's values in one table of a report.
fn column(report: &Value, table: usize, method: &str) -> Vec<f64> {
    let table = &report["tables"][table];
    let at = table["methods"].as_array().unwrap().iter().position(|name| name == method).unwrap();
    let rows = table["rows"].as_array().unwrap();
    rows.iter().map(|row| row["values"][at].as_f64().unwrap()).collect()
}

#[tokio::test]
async fn in_lis_experiment_more_cache_saves_more_and_planning_beats_lru() {
    let report = quick("li", "1").await;
    for method in ["sv", "mv", "rv", "ov"] {
        let saving = column(&report, 0, method);
        assert!(0.0 <= saving[0] && saving[0] + 0.1 < saving[5] && saving[5] < 1.0, "{saving:?}");
    }
    assert!(column(&report, 8, "planned") > column(&report, 8, "lru"), "{report}");
}

#[tokio::test]
async fn in_hung_and_chens_experiment_resp_saves_more_than_lru() {
    let report = quick("hung-chen", "1").await;
    let (resp, lru) = (column(&report, 0, "resp"), column(&report, 0, "lru"));
    assert!(resp.len() == 5 && resp.iter().zip(&lru).all(|(resp, lru)| resp > lru), "{report}");
}

#[tokio::test]
async fn in_tang_and_xus_experiment_the_default_lies_between_the_bound_and_the_heuristics() {
    let report = quick("tang-xu", "1").await;
    for table in 0..6 {
        let (best, greedy) =
            (column(&report, table, "best"), column(&report, table, "0-better-greedy"));
        let is_between = |(best, greedy): (&f64, &f64)| (1.0 - 1e-6..=greedy + 1e-6).contains(best);
        assert!(
            !best.is_empty() && best.iter().zip(&greedy).all(is_between),
            "{best:?} {greedy:?}"
        );
    }
    assert_eq!(report, quick("tang-xu", "1").await);
    assert_ne!(report["tables"], quick("tang-xu", "2").await["tables"]);
}
