//! The disk tier of a cluster's node.

use enroute_test_support::{Cluster, NodeSpec, enroute, pattern};

use crate::rig;

fn with_disk() -> NodeSpec {
    NodeSpec::new("edge").capacity("1MiB").set("disk", "{ capacity = '4MiB' }")
}

#[tokio::test]
async fn assigned_copies_that_memory_cannot_hold_stay_on_disk_through_a_scan() {
    let origin = rig::origin().await;
    let builder = Cluster::builder(enroute!(), &origin).set("cache", "policy", "'lru'");
    let cluster = builder.node(with_disk()).start().await;
    let popular = 200_000..200_010;
    for length in popular.clone().cycle().take(50) {
        cluster.get("edge", &format!("/{length}")).await.ok();
    }
    cluster.ask(&["replan"]).await;
    for length in 300_000..300_025 {
        cluster.get("edge", &format!("/{length}")).await.ok();
    }
    for length in popular {
        let answer = cluster.get("edge", &format!("/{length}")).await;
        assert!(answer.is_hit() && answer.body == pattern(length), "{answer:?}");
    }
}

#[tokio::test]
async fn a_node_that_was_down_during_a_purge_keeps_only_the_rest() {
    let origin = rig::origin().await;
    let mut cluster = Cluster::builder(enroute!(), &origin).node(with_disk()).start().await;
    for target in ["/1", "/2"] {
        cluster.get("edge", target).await.ok();
    }
    rig::written(cluster.data_dir("edge").join("cache"), 2).await;
    cluster.saved("edge").await;
    cluster.kill_node("edge");
    assert_eq!(cluster.run(&["purge", "/1"]).await.code, Some(3));
    cluster.start_node("edge").await;
    cluster.connected().await;
    assert!(!cluster.get("edge", "/1").await.ok().is_hit());
    assert!(cluster.get("edge", "/2").await.ok().is_hit());
}
