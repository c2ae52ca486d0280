//! What nodes do while there is no coordinator, and when one comes back.

use std::fs;

use enroute_test_support::{Cluster, NodeSpec, Reply, TOKEN, enroute, until};

use crate::{keep_at, origin_saying, replan, way};

#[tokio::test]
async fn nodes_serve_on_and_restart_from_their_last_plan() {
    let origin = origin_saying("hello").await;
    let builder = Cluster::builder(enroute!().token(TOKEN), &origin).chain(&["top", "edge"]);
    let mut cluster = builder.append(&keep_at("/a", "original", &["edge"])).start().await;
    let epoch = replan(&cluster).await["epoch"].as_u64().unwrap();
    cluster.saved("edge").await;
    // An empty plan is stored first, as the node joins.
    let stored = || fs::read(cluster.data_dir("edge").join("node.plan")).unwrap_or_default();
    until("the plan is stored", async || stored().windows(8).any(|it| it == b"original")).await;
    cluster.kill_coordinator();
    assert!(cluster.get("edge", "/a").await.is_hit());
    assert_eq!(cluster.node("edge").purge("/a").send().await.status, 503);

    cluster.start_node("edge").await;
    let assigned = async || cluster.metric("edge", "enroute_store_assigned_bytes").await > 0.0;
    until("the assignment is filled again", assigned).await;
    assert!(cluster.get("edge", "/a").await.is_hit());
    assert_eq!(way(&cluster.get("edge", "/b").await), ["top", "edge"]);

    cluster.start_coordinator().await;
    cluster.connected().await;
    assert!(replan(&cluster).await["epoch"].as_u64().unwrap() > epoch);
    assert!(cluster.get("edge", "/b").await.is_hit());
}

#[tokio::test]
async fn an_acknowledged_purge_outlasts_a_crash_of_everything() {
    let origin = origin_saying("old").await;
    let edge = NodeSpec::new("edge").set("disk", "{ capacity = \"8MiB\" }");
    let mut cluster = Cluster::builder(enroute!(), &origin).node(edge).start().await;
    for path in ["/a", "/kept"] {
        cluster.get("edge", path).await.ok();
    }
    cluster.saved("edge").await;
    cluster.node("edge").process.terminate().await;
    cluster.start_node("edge").await;
    cluster.connected().await;
    origin.set("*", Reply::cacheable("new"));
    cluster.ask(&["purge", "/a"]).await;
    cluster.kill_coordinator();
    cluster.start_node("edge").await;
    assert_eq!(cluster.get("edge", "/a").await.text(), "new");
    assert_eq!(cluster.get("edge", "/kept").await.text(), "old");

    // A node that has lost its position cannot say what its disk has missed.
    cluster.kill_node("edge");
    fs::write(cluster.data_dir("edge").join("node.position"), "torn").unwrap();
    cluster.start_node("edge").await;
    assert_eq!(cluster.get("edge", "/kept").await.text(), "new");
}

#[tokio::test]
async fn a_coordinator_that_has_lost_its_log_empties_the_caches() {
    let origin = origin_saying("old").await;
    let mut cluster = Cluster::builder(enroute!(), &origin).chain(&["edge"]).start().await;
    for _ in 0..3 {
        replan(&cluster).await;
    }
    cluster.get("edge", "/a").await.ok();
    cluster.kill_coordinator();
    fs::remove_dir_all(cluster.data_dir("coordinator")).unwrap();
    origin.set("*", Reply::cacheable("new"));
    cluster.start_coordinator().await;
    cluster.connected().await;
    assert_eq!(cluster.get("edge", "/a").await.text(), "new");
    assert_eq!(replan(&cluster).await["epoch"], 1);
}

#[tokio::test]
async fn past_max_isolation_every_copy_is_validated() {
    let origin = origin_saying("old").await;
    let builder = Cluster::builder(enroute!(), &origin).chain(&["top", "edge"]);
    let mut cluster = builder.set("cache", "max_isolation", "\"2s\"").start().await;
    cluster.get("edge", "/a").await.ok();
    cluster.kill_coordinator();
    origin.set("*", Reply::cacheable("new"));
    until("the limit passes", async || cluster.get("edge", "/a").await.text() == "new").await;
    origin.set("*", Reply::cacheable("newer"));
    assert_eq!(cluster.get("edge", "/a").await.text(), "newer");
    cluster.start_coordinator().await;
    until("the cache is trusted again", async || cluster.get("edge", "/a").await.is_hit()).await;
}
