//! Misses that go to a replica off the way to the origin.

use enroute_test_support::{Cluster, NodeSpec, Origin, Reply, enroute};

use crate::{origin_saying, placement, replan, way};

/// `nodes` in a row, 2 ms apart, each 50 ms below `top`. One replica can serve them all.
async fn row(origin: &Origin, nodes: &[&str]) -> Cluster {
    let mut builder = Cluster::builder(enroute!(), origin).chain(&["top"]);
    for node in nodes {
        builder = builder.node(NodeSpec::new(node).under("top").latency("50ms"));
    }
    for pair in nodes.windows(2) {
        builder = builder.append(&format!("[[link]]\nbetween = {pair:?}\nlatency = \"2ms\""));
    }
    let rule = format!(
        "[[qos]]\nprefix = \"/a\"\npaths = [\"/a\"]\nversions = [\"original\"]\nnodes = {nodes:?}\n\
         within = \"10ms\"\nreplica_aware = true"
    );
    let cluster = builder.append(&rule).start().await;
    replan(&cluster).await;
    cluster
}

/// The node with the replica, and the others.
async fn split<'a>(cluster: &Cluster, nodes: &[&'a str]) -> (&'a str, Vec<&'a str>) {
    let placed = placement(cluster, "/a").await;
    let (with, without): (Vec<_>, _) =
        nodes.iter().partition(|node| placed.contains(&format!("{node} original")));
    assert_eq!(with.len(), 1, "{placed:?}");
    (with[0], without)
}

#[tokio::test]
async fn a_miss_is_served_by_a_sideways_replica_also_some_hops_away() {
    let (origin, nodes) = (origin_saying("hello").await, ["a", "b", "c", "d"]);
    let cluster = row(&origin, &nodes).await;
    let (replica, others) = split(&cluster, &nodes).await;
    let mut longest = 0;
    for node in others {
        let answer = cluster.get(node, "/a").await.ok();
        assert_eq!(
            (answer.text(), &answer.trail()[0]),
            ("hello".into(), &format!("{replica}; hit"))
        );
        longest = longest.max(way(&answer).len());
    }
    assert!(longest >= 3);
    assert_eq!(origin.count("/a"), 1);
}

#[tokio::test]
async fn a_replica_that_is_behind_or_dead_is_passed_over() {
    let (origin, nodes) = (origin_saying("old").await, ["a", "b", "c"]);
    let mut cluster = row(&origin, &nodes).await;
    let (replica, others) = split(&cluster, &nodes).await;
    cluster.control_link(replica).cut();
    origin.set("*", Reply::cacheable("new"));
    let _purge = cluster.spawn(&["purge", "/a"]);
    for node in others.iter().chain(&["top"]) {
        let applied = async || cluster.node_status(node).await["sequence"] == 1;
        enroute_test_support::until("the purge is applied", applied).await;
    }
    // Without a coordinator, the routes stay as they are.
    cluster.kill_coordinator();
    assert_eq!(cluster.get(replica, "/a").await.text(), "old");
    assert_eq!(cluster.get(others[0], "/a").await.text(), "new");
    cluster.kill_node(replica);
    assert_eq!(cluster.get(others[1], "/a").await.text(), "new");
}
