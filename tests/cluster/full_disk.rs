//! A data directory in which no new file can be written, as on a full file system.

use std::fs;

use enroute_test_support::{Cluster, NodeSpec, Reply, enroute, until};

use crate::origin_saying;

#[tokio::test]
async fn purges_are_confirmed_and_outlive_a_kill_and_the_disk_tier_stays() {
    let origin = origin_saying("old").await;
    let edge = NodeSpec::new("edge").set("disk", "{ capacity = \"16MiB\" }");
    let mut cluster = Cluster::builder(enroute!(), &origin).node(edge.clone()).start().await;
    cluster.saved("edge").await;
    for path in ["/kept", "/purged"] {
        cluster.get("edge", path).await.ok();
    }
    // A node that drains writes out what its disk tier has taken.
    cluster.node("edge").process.terminate().await;
    // A directory in the place of each draft fails as surely, and needs no right to mount.
    for draft in ["node.position.new", "node.config.new"] {
        fs::create_dir(cluster.data_dir("edge").join(draft)).unwrap();
    }
    cluster.start_node("edge").await;
    cluster.connected().await;

    let config = cluster.data_dir("edge").join("node.config");
    let before = fs::read(&config).unwrap();
    cluster.put_node(edge.capacity("48MiB")).await;
    cluster.node("edge").reaches("enroute_store_capacity_bytes", (48 << 20).into()).await;
    until("it is saved", async || fs::read(&config).unwrap() != before).await;
    origin.set("*", Reply::cacheable("new"));
    let sequence = cluster.ask(&["purge", "/purged"]).await["sequence"].as_f64().unwrap();

    cluster.kill_coordinator();
    cluster.start_node("edge").await;
    assert_eq!(cluster.metric("edge", "enroute_sequence").await, sequence);
    assert_eq!(cluster.get("edge", "/kept").await.ok().text(), "old");
    assert_eq!(cluster.get("edge", "/purged").await.ok().text(), "new");
}
