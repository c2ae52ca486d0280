//! `enroute drive` against real nodes.

use enroute_test_support::{Cluster, NodeSpec, Origin, Reply, enroute, photo};
use serde_json::Value;

use crate::Input;

fn served_by(report: &Value) -> Vec<(&str, u64)> {
    let servers = report["served_by"].as_array().unwrap().iter();
    servers.map(|s| (s["node"].as_str().unwrap(), s["requests"].as_u64().unwrap())).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_list_is_sent_in_order_and_failures_are_counted() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::cacheable("a"));
    origin.set("/b%20c", Reply::cacheable("bc"));
    origin.set("/gone", Reply::new(404, "").header("cache-control", "no-store"));
    let node = enroute!().lone_node(&origin, &["--name", "solo"]).await;
    let list = Input::of("\u{feff}# pages\r\n/a\r\n\r\n/b c\r\n/gone\r\n");

    let (list, address) = (list.path(), node.address.to_string());
    let output = enroute!()
        .run(&["drive", "--urls", list, "--nodes", &address, "-n", "9", "-c", "1", "--json"])
        .await;
    let report: Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!(output.code, Some(1));
    assert_eq!([&report["requests"], &report["errors"], &report["bytes"]], [9, 3, 9]);
    assert_eq!(served_by(&report), [("origin", 2), ("solo", 4)]);
    assert!(report["first_error"].as_str().unwrap().contains("/gone: 404"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fixed_rate_sends_what_falls_due() {
    let origin = Origin::start().await;
    origin.script("*", |_| Reply::cacheable("x"));
    let node = enroute!().lone_node(&origin, &[]).await;
    let url = node.url("/a");
    let report = enroute!()
        .run(&["drive", &url, "--rate", "100", "-n", "31", "--json"])
        .await
        .success()
        .json();
    assert_eq!(report["requests"], 31);
    assert!(
        report["seconds"].as_f64().unwrap() >= 0.3,
        "the last request was due after 0.3 s: {report}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_log_is_replayed_at_its_own_nodes_and_versions() {
    let origin = Origin::start().await;
    origin.set("/a.jpg", Reply::jpeg(photo(800, 600, 90)));
    let cluster = Cluster::builder(enroute!(), &origin)
        .chain(&["top", "east"])
        .node(NodeSpec::new("west").under("top"))
        .start()
        .await;
    let log =
        Input::of("path,version,node\n/a.jpg,small,east\n/a.jpg,small,west\n/a.jpg,small,west\n");

    let report = cluster.ask(&["drive", "--log", log.path(), "-c", "1"]).await;
    assert_eq!(served_by(&report), [("origin", 1), ("top", 1), ("west", 1)]);
    assert_eq!(cluster.get("east", "/a.jpg?as=small").await.trail().len(), 1);
}
