//! An origin's `url` changes under running nodes.

use enroute_test_support::{
    Cluster, Gate, NodeSpec, Origin, Reply, enroute, pattern, request, until,
};

use crate::{chain, keep_at, origin_saying, replan, way};

async fn takes_from(cluster: &Cluster, node: &str, text: &str) {
    until(&format!("{node} has the {text} origin"), async || {
        let probe = format!("/probe?{}", rand::random::<u64>());
        cluster.get(node, &probe).await.ok().text() == text
    })
    .await;
}

#[tokio::test]
async fn a_parent_that_still_has_the_former_origin_gives_its_child_nothing() {
    let (old, new) = (origin_saying("old").await, origin_saying("new").await);
    let mut cluster = chain(&old).start().await;
    cluster.get("edge", "/held").await.ok();
    cluster.control_link("mid").cut();
    cluster.move_origin_to(&new).await;
    takes_from(&cluster, "top", "new").await;
    takes_from(&cluster, "edge", "new").await;
    for path in ["/held", "/cold"] {
        let answer = cluster.get("edge", path).await;
        assert_eq!(
            (answer.text(), way(&answer)),
            ("new".into(), vec!["top".into(), "edge".into()])
        );
    }
    let upload = pattern(100_000);
    request("PUT", &cluster.node("edge").url("/upload")).body(upload.clone()).send().await.ok();
    assert_eq!((old.count("/upload"), &new.requests("/upload")[0].body), (0, &upload));

    cluster.control_link("mid").mend();
    takes_from(&cluster, "mid", "new").await;
    for node in ["edge", "mid", "top"] {
        assert_eq!(cluster.get(node, "/held").await.text(), "new");
    }
}

#[tokio::test]
async fn a_fill_that_outlasts_its_origin_answers_its_client_and_leaves_nothing() {
    let (old, new, gate) = (origin_saying("old").await, origin_saying("new").await, Gate::new());
    old.set("/head", Reply::cacheable("old").hold(&gate));
    old.set("/body", Reply::cacheable("old").hold_body(1, &gate));
    let edge = NodeSpec::new("edge").set("disk", "{ capacity = \"8MiB\" }");
    let mut cluster = Cluster::builder(enroute!(), &old).node(edge).start().await;
    let paths = ["/head", "/body"];
    let early =
        paths.map(|path| tokio::spawn(request("GET", &cluster.node("edge").url(path)).send()));
    gate.reached(2).await;
    cluster.move_origin_to(&new).await;
    takes_from(&cluster, "edge", "new").await;
    gate.open();
    for answer in early {
        assert_eq!(answer.await.unwrap().ok().text(), "old");
    }
    cluster.saved("edge").await;
    assert_eq!(cluster.get("edge", "/head").await.text(), "new");
    cluster.node("edge").process.terminate().await;
    cluster.start_node("edge").await;
    for path in paths {
        assert_eq!(cluster.get("edge", path).await.text(), "new");
    }
}

#[tokio::test]
async fn a_request_that_began_under_the_former_origin_is_sent_there() {
    let (old, new, gate) = (Origin::start().await, origin_saying("new").await, Gate::new());
    old.set("*", Reply::cacheable("old"));
    // The thumbnail is tried from a version at the origin, and only then from the original.
    old.set("/large/a", Reply::new(404, "none").hold(&gate));
    let versions = "[[version]]\nname = 'large'\nwidth = 800\norigin_path = '/large{path}'\n\
                    [[version]]\nname = 'thumb'\nwidth = 100\nsources = ['large']\n";
    let builder = Cluster::builder(enroute!(), &old).chain(&["edge"]).append(versions);
    let mut cluster = builder.start().await;
    let early = tokio::spawn(request("GET", &cluster.node("edge").url("/a?as=thumb")).send());
    gate.reached(1).await;
    cluster.move_origin_to(&new).await;
    takes_from(&cluster, "edge", "new").await;
    gate.open();
    assert_eq!(early.await.unwrap().ok().text(), "old");

    cluster.move_origin_to(&old).await;
    takes_from(&cluster, "edge", "old").await;
    assert_eq!(cluster.get("edge", "/a").await.text(), "old");
}

#[tokio::test]
async fn assigned_copies_are_fetched_again_from_the_new_origin() {
    let (old, new) = (origin_saying("old").await, origin_saying("new").await);
    let mut cluster = chain(&old).append(&keep_at("/a", "original", &["edge"])).start().await;
    replan(&cluster).await;
    cluster.move_origin_to(&new).await;
    replan(&cluster).await;
    let answer = cluster.get("edge", "/a").await;
    assert!(answer.is_hit() && answer.text() == "new", "{answer:?}");
    assert!(cluster.metric("edge", "enroute_store_assigned_bytes").await > 0.0);
}
