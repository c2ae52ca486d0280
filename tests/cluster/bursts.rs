//! Load in one tier is not repeated in the others.

use enroute_test_support::{Cluster, Gate, Origin, Reply, enroute, photo, request, until};

use crate::chain;

async fn transcodes(cluster: &Cluster) -> f64 {
    let mut total = 0.0;
    for node in ["top", "mid", "edge"] {
        total += cluster.metric(node, "enroute_transcodes_total").await;
    }
    total
}

#[tokio::test]
async fn children_wait_for_a_parent_whose_queue_moves() {
    let (origin, picture) = (Origin::start().await, photo(1400, 1000, 90));
    origin.set("*", Reply::jpeg(picture));
    let builder = chain(&origin).set("limits", "transcode_workers", "1");
    let cluster = builder.set("limits", "origin_timeout", "\"2s\"").start().await;
    let ask = |n| {
        tokio::spawn(request("GET", &cluster.node("edge").url(&format!("/{n}?as=large"))).send())
    };
    // Enough of them that the last waits for longer than twice the limit, on any machine.
    ask(0).await.unwrap().ok();
    let seconds = cluster.metric("top", "enroute_transcode_seconds_total").await;
    let count = (6.0 / seconds).ceil().min(400.0) as usize;
    for answer in Vec::from_iter((1..=count).map(ask)) {
        answer.await.unwrap().ok();
    }
    assert_eq!((transcodes(&cluster).await, origin.count("*")), (count as f64 + 1.0, count + 1));
}

#[tokio::test]
async fn cold_photos_in_four_versions_cost_one_fetch_each_and_one_transcode_a_version() {
    const PHOTOS: usize = 60;
    let (origin, gate) = (Origin::start().await, Gate::new());
    // Together they are several times what a node holds, or lets arrive at once.
    let mut picture = photo(1300, 16, 90).to_vec();
    picture.resize(2 << 20, 0);
    origin.set("*", Reply::jpeg(picture).hold(&gate));
    let builder = Cluster::builder(enroute!(), &origin).chain(&["top", "mid", "edge"]);
    let cluster = builder.set("limits", "transcode_memory", "\"256MiB\"").start().await;
    let versions = ["large", "medium", "small", "thumb"];
    let targets = (0..PHOTOS).flat_map(|n| versions.map(|version| format!("/{n}?as={version}")));
    let ask =
        |target: String| tokio::spawn(request("GET", &cluster.node("edge").url(&target)).send());
    let asked = Vec::from_iter(targets.map(ask));
    until("all have reached the top", async || {
        cluster.metric("top", "enroute_fill_followers_total").await == 3.0 * PHOTOS as f64
    })
    .await;
    gate.open();
    for answer in asked {
        answer.await.unwrap().ok();
    }
    assert_eq!((origin.count("*"), transcodes(&cluster).await), (PHOTOS, 4.0 * PHOTOS as f64));
}
