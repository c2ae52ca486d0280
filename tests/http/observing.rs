//! Metrics, request ids and the access log.

use std::{fs, path::Path};

use enroute_test_support::{
    Cluster, Origin, Reply, Server, enroute, eventually, exchange, photo, promtool, request,
};
use serde_json::Value;
use tempfile::TempDir;

use crate::{CLOSE, head, start, start_with};

const AGENT: &str = "a \"quoted\" \\ agent\té";

async fn ask_oddly(node: &Server, target: &str) -> String {
    exchange(node.address, head("GET", target, &format!("User-Agent: {AGENT}\r\n{CLOSE}"))).await
}

async fn lines(log: &Path, count: usize) -> Vec<String> {
    eventually("the access log is written", async || {
        let text =
            fs::read_to_string(log).ok().filter(|text| text.matches('\n').count() >= count)?;
        Some(text.lines().map(str::to_owned).collect())
    })
    .await
}

#[tokio::test]
async fn requests_are_counted_under_labels_that_no_client_chooses() {
    let (origin, node) = start().await;
    origin.set("/a", Reply::cacheable("hello"));
    let series = node.metrics().await.lines().count();
    for target in ["/a", "/a", "/a", "/missing"] {
        node.get(target).await;
    }
    request("BREW", &node.url("/pot")).send().await;

    // A request is counted once its answer has been sent.
    for (cache, status, count) in
        [("hit", 2, 2.0), ("miss", 2, 1.0), ("miss", 4, 1.0), ("pass", 4, 1.0)]
    {
        let labels = format!(r#"listener="client",cache="{cache}",status="{status}xx""#);
        node.reaches(&format!("enroute_requests_total{{{labels}}}"), count).await;
    }
    node.reaches("enroute_request_duration_seconds_count", 5.0).await;
    assert_eq!(node.metrics().await.lines().count(), series);
    assert_eq!(node.get("/metrics").await.text(), "no such path");
}

#[tokio::test]
async fn promtool_accepts_the_metrics() {
    let (_origin, node) = start().await;
    promtool(&["check", "metrics"], &node.metrics().await);
}

#[tokio::test]
async fn one_request_id_goes_through_every_tier() {
    let origin = Origin::start().await;
    origin.script("*", |seen| {
        Reply::cacheable("a").header("x-request-id", &seen.header("x-request-id"))
    });
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["top", "edge"]).start().await;

    let first = cluster.get("edge", "/a").await.ok();
    assert_eq!(first.trail().len(), 2);
    assert_eq!(origin.requests("/a")[0].header("x-request-id"), first.header("x-request-id"));
    let second = cluster.get("edge", "/a").await.header("x-request-id");
    assert!(second.len() == 16 && second != first.header("x-request-id"), "{second}");

    for (given, kept) in [("trace-7", true), ("no \"id\"", false)] {
        let call = request("GET", &cluster.node("edge").url("/a")).header("x-request-id", given);
        assert_eq!(call.send().await.header("x-request-id") == given, kept);
    }
}

#[tokio::test]
async fn a_combined_log_escapes_what_clients_send_and_follows_rotation() {
    let directory = TempDir::new().unwrap();
    let log = directory.path().join("access.log");
    let (origin, node) = start_with(&format!("access_log = {{ path = {log:?} }}")).await;
    origin.set("/a", Reply::cacheable("hello"));
    ask_oddly(&node, "/a?b").await;

    let line = lines(&log, 1).await.remove(0);
    let (who, what) = line.split_once(" +0000] ").unwrap();
    assert!(who.starts_with("127.0.0.1 - - ["), "{line}");
    assert_eq!(what, r#""GET /a?b HTTP/1.1" 200 5 "-" "a \x22quoted\x22 \x5C agent\x09\xC3\xA9""#);

    fs::rename(&log, directory.path().join("access.log.1")).unwrap();
    node.get("/next").await;
    assert!(lines(&log, 1).await[0].contains("GET /next "));
}

#[tokio::test]
async fn a_json_log_has_the_id_and_the_outcome() {
    let directory = TempDir::new().unwrap();
    let log = directory.path().join("access.log");
    let (origin, node) =
        start_with(&format!("access_log = {{ path = {log:?}, format = 'json' }}")).await;
    origin.set("/a", Reply::cacheable("hello"));
    let answer = ask_oddly(&node, "/a").await;

    let line: Value = serde_json::from_str(&lines(&log, 1).await[0]).unwrap();
    let id = line["request_id"].as_str().unwrap();
    assert!(answer.contains(&format!("x-request-id: {id}\r\n")), "{answer}");
    assert_eq!([&line["node"], &line["path"], &line["cache"]], ["edge", "/a", "miss"]);
    assert_eq!([&line["status"], &line["bytes"]], [200, 5]);
    assert_eq!(line["user_agent"], AGENT);
}

#[tokio::test]
async fn a_json_log_has_the_originals_width_for_a_miss_and_a_hit() {
    let directory = TempDir::new().unwrap();
    let log = directory.path().join("access.log");
    let (origin, node) =
        start_with(&format!("access_log = {{ path = {log:?}, format = 'json' }}")).await;
    origin.set("/a.jpg", Reply::jpeg(photo(400, 100, 90)));
    for _ in 0..2 {
        node.get("/a.jpg?as=thumb").await.ok();
    }
    for line in lines(&log, 2).await {
        assert_eq!(serde_json::from_str::<Value>(&line).unwrap()["original_width"], 400);
    }
}

#[tokio::test]
async fn simulate_reads_either_log_back() {
    for format in ["combined", "json"] {
        let directory = TempDir::new().unwrap();
        let [log, file] = ["access.log", "enroute.toml"].map(|name| directory.path().join(name));
        let (origin, node) =
            start_with(&format!("access_log = {{ path = {log:?}, format = '{format}' }}")).await;
        origin.set("/a", Reply::cacheable("hello"));
        for _ in 0..4 {
            ask_oddly(&node, "/a").await;
        }
        node.process.terminate().await;

        fs::write(
            &file,
            "[origin]\nurl = 'http://origin.test'\n[[node]]\nname = 'edge'\nlatency = '10ms'",
        )
        .unwrap();
        let (log, file) = (log.to_str().unwrap(), file.to_str().unwrap());
        let args =
            ["simulate", "--config", file, "--log", log, "--policy=lru", "--warmup=0", "--json"];
        let report = enroute!().run(&args).await.success().json();
        assert_eq!(report["policies"][0]["hit_ratio"], 0.75, "{format}: {report}");
    }
}
