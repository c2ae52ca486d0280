//! How often work that no client waits for reaches the origin.

use std::time::Instant;

use enroute_test_support::{Cluster, NodeSpec, Origin, Reply, enroute, photo, until};

use crate::{holds, replan};

const EDGES: [&str; 3] = ["e1", "e2", "e3"];

/// A shield and its edges, each of which is to hold every version of `/a.jpg`.
async fn replicated(origin: &Origin) -> Cluster {
    let rule = "[[qos]]\nprefix = \"/\"\npaths = [\"/a.jpg\"]\nwithin = \"0.1ms\"";
    let builder = Cluster::builder(enroute!(), origin).chain(&["shield"]).append(rule);
    EDGES
        .iter()
        .fold(builder, |all, edge| all.node(NodeSpec::new(edge).under("shield")))
        .start()
        .await
}

/// The most tries that fit in the time since `start`, if pauses double from 250 ms, and one
/// that sets out just as another fails.
fn most_tries(start: Instant) -> usize {
    (start.elapsed().as_secs_f64() * 4.0 + 1.0).log2() as usize + 2
}

#[tokio::test]
async fn a_whole_tree_tries_a_failing_origin_no_more_often_than_one_node_does() {
    let origin = Origin::start().await;
    origin.set("/a.jpg", Reply::new(503, "later"));
    let (cluster, start) = (replicated(&origin).await, Instant::now());
    cluster.run(&["replan"]).await;
    until("it has been tried a few times", async || origin.count("/a.jpg") >= 4).await;
    assert!(origin.count("/a.jpg") <= most_tries(start), "{}", origin.count("/a.jpg"));

    // An update is a reason to try at once: once, and not for each version and branch.
    let (before, start) = (origin.count("/a.jpg"), Instant::now());
    cluster.run(&["update", "/a.jpg"]).await;
    assert!((1..=most_tries(start)).contains(&(origin.count("/a.jpg") - before)));
    origin.set("/a.jpg", Reply::jpeg(photo(200, 100, 90)));
    cluster.ask(&["update", "/a.jpg"]).await;
    assert!(holds(&cluster, "e1", "/a.jpg", &[]).await);
}

#[tokio::test]
async fn the_refreshes_of_all_nodes_and_versions_share_one_validation() {
    let origin = Origin::start().await;
    let reply = Reply::new(200, photo(200, 100, 90)).header("cache-control", "max-age=9");
    origin.set("/a.jpg", reply.header("etag", "\"a\""));
    let (cluster, start) = (replicated(&origin).await, Instant::now());
    replan(&cluster).await;
    until("it has been validated twice", async || origin.count("/a.jpg") >= 3).await;
    // A response is too old for a refresh after a third of its lifetime, at the earliest.
    let count = origin.count("/a.jpg") as u64;
    assert!(count <= 1 + start.elapsed().as_secs() / 3, "{count} in {:?}", start.elapsed());
}

#[tokio::test]
async fn clients_of_a_stale_copy_do_not_each_set_off_a_refresh_that_fails() {
    let origin = Origin::start().await;
    origin.set(
        "/a",
        Reply::new(200, "a").header("cache-control", "max-age=0, stale-while-revalidate=3600"),
    );
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["top", "edge"]).start().await;
    let start = Instant::now();
    cluster.get("edge", "/a").await.ok();
    origin.set("/a", Reply::new(503, "later"));
    for node in ["top", "edge"].repeat(50) {
        assert_eq!(cluster.get(node, "/a").await.text(), "a");
    }
    assert!(origin.count("/a") <= 1 + most_tries(start), "{}", origin.count("/a"));
    origin.set("/a", Reply::cacheable("b"));
    until("it is refreshed", async || cluster.get("edge", "/a").await.text() == "b").await;
}
