//! A new revision on its way down the update tree.

use enroute_test_support::{Cluster, NodeSpec, Origin, Picture, Reply, enroute, photo, until};
use serde_json::Value;

use crate::{each, fork, keep_at, replan};

const NODES: [&str; 5] = ["top", "mid", "left", "right", "aside"];

/// `top` over `mid` and `aside`, and `mid` over `left` and `right`, which are assigned `/a`.
async fn tree(origin: &Origin, versions: [&str; 2]) -> Cluster {
    let builder = Cluster::builder(enroute!(), origin).chain(&["top", "mid", "left"]);
    let builder = builder.node(NodeSpec::new("right").under("mid"));
    let rules = keep_at("/a", versions[0], &["left"]) + &keep_at("/a", versions[1], &["right"]);
    let cluster = builder.node(NodeSpec::new("aside").under("top")).append(&rules).start().await;
    replan(&cluster).await;
    cluster
}

fn links(outcome: &Value) -> Vec<String> {
    let mut links = each(&outcome["hops"], |hop| {
        let [from, to, error] = ["from", "to", "error"].map(|key| hop[key].as_str().unwrap());
        format!("{from}>{to}{error}")
    });
    links.sort();
    links
}

/// The body bytes that each of [`NODES`] has received from above.
async fn received(cluster: &Cluster) -> Vec<usize> {
    let mut received = Vec::new();
    for node in NODES {
        let from = async |to| {
            cluster.metric(node, &format!("enroute_upstream_bytes_total{{to={to:?}}}")).await
        };
        received.push((from("origin").await + from("peer").await) as usize);
    }
    received
}

#[tokio::test]
async fn an_update_crosses_each_link_of_its_tree_once_and_no_other() {
    const SIZE: usize = 300_000;
    let origin = Origin::start().await;
    origin.set("/a", Reply::cacheable(vec![1; SIZE]));
    let cluster = tree(&origin, ["original"; 2]).await;
    cluster.get("aside", "/a").await.ok();

    origin.set("/a", Reply::cacheable(vec![2; SIZE]));
    origin.forget();
    let before = received(&cluster).await;
    let outcome = cluster.ask(&["update", "/a"]).await;
    assert_eq!(links(&outcome), [">top", "mid>left", "mid>right", "top>mid"]);
    for node in ["left", "right"] {
        let answer = cluster.get(node, "/a").await;
        assert!(answer.is_hit() && answer.body == vec![2; SIZE], "{answer:?}");
    }
    let after = received(&cluster).await;
    let bodies: Vec<_> =
        after.iter().zip(before).map(|(after, before)| (after - before) / SIZE).collect();
    assert_eq!(bodies, [1, 1, 1, 1, 0]);
    assert_eq!(origin.count("/a"), 1);
    assert_eq!(cluster.get("aside", "/a").await.body, vec![2; SIZE]);
}

#[tokio::test]
async fn an_update_remakes_derived_copies_from_one_fetch() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::jpeg(photo(1400, 700, 50)));
    let cluster = tree(&origin, ["medium", "thumb"]).await;
    origin.set("/a", Reply::jpeg(photo(1400, 700, 200)));
    origin.forget();
    let outcome = cluster.ask(&["update", "/a"]).await;
    assert_eq!(links(&outcome), [">top", "mid>left", "mid>right", "top>mid"]);
    for (node, version, width) in [("left", "medium", 640), ("right", "thumb", 160)] {
        let answer = cluster.get(node, &format!("/a?as={version}")).await;
        assert_eq!(answer.trail(), [format!("{node}; hit")]);
        Picture::of(&answer.body).assert_shows(width, 200);
    }
    assert_eq!(origin.count("/a"), 1);
}

#[tokio::test]
async fn an_update_passes_through_a_node_with_no_room_for_it() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::cacheable(vec![1; 300_000]));
    let builder = fork(Cluster::builder(enroute!(), &origin));
    let builder = builder.node(NodeSpec::new("top").capacity("64KiB"));
    let cluster = builder.append(&keep_at("/a", "original", &["left", "right"])).start().await;
    replan(&cluster).await;
    origin.set("/a", Reply::cacheable(vec![2; 300_000]));
    origin.forget();
    assert_eq!(links(&cluster.ask(&["update", "/a"]).await), [">top", "top>left", "top>right"]);
    assert_eq!(origin.count("/a"), 1);
    assert_eq!(cluster.metric("top", "enroute_store_used_bytes").await, 0.0);
}

#[tokio::test]
async fn the_tree_is_repaired_round_a_dead_node() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::cacheable("old"));
    let mut cluster = tree(&origin, ["original"; 2]).await;
    cluster.kill_node("mid");
    until("the plan leaves it out", async || {
        cluster.ask(&["explain", "/a"]).await["update_tree"].as_array().unwrap().len() == 3
    })
    .await;
    cluster.ask(&["replan"]).await;
    origin.set("/a", Reply::cacheable("new"));
    origin.forget();
    let output = cluster.run(&["update", "/a"]).await;
    assert_eq!((output.code, &output.json()["unreached"][0]), (Some(3), &"mid".into()));
    assert_eq!(links(&output.json()), [">top", "top>left", "top>right"]);
    let answer = cluster.get("left", "/a").await;
    assert!(answer.is_hit() && answer.text() == "new", "{answer:?}");
    assert_eq!(origin.count("/a"), 1);
}
