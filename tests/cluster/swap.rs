//! A parent and its child change places while requests are under way.

use enroute_test_support::{Cluster, Gate, NodeSpec, Reply, enroute, pattern, request, until};

use crate::{keep_at, misses_come_through, origin_saying};

fn under(name: &str, parent: &str) -> NodeSpec {
    NodeSpec::new(name).under(parent).proxied()
}

#[tokio::test]
async fn fills_do_not_wait_for_each_other() {
    let (origin, gate) = (origin_saying("hello").await, Gate::new());
    origin.set("/a", Reply::cacheable("original").hold(&gate));
    let rules = "[[version]]\nname = 'made'\norigin_path = '/made{path}'\n".to_owned()
        + &keep_at("/a", "original", &["a"])
        + &keep_at("/a", "made", &["b"]);
    let builder = Cluster::builder(enroute!(), &origin).node(NodeSpec::new("top"));
    // Longer than a test's patience, so that only an answer ends the wait.
    let builder = builder.set("limits", "origin_timeout", "\"10m\"").append(&rules);
    let mut cluster = builder.node(under("a", "top")).node(under("b", "a")).start().await;

    // `a` takes the request of `b`, and gets its own copy before it goes on with it.
    cluster.peer_link("a").record();
    let _replan = cluster.spawn(&["replan"]);
    gate.reached(1).await;
    until("b asks a", async || {
        String::from_utf8_lossy(&cluster.peer_link("a").recorded()).contains("object:/a ")
    })
    .await;
    cluster.put_nodes([under("b", "top"), under("a", "b")]).await;
    misses_come_through(&cluster, "a", &["top", "b", "a"]).await;
    gate.open();
    for node in ["b", "a"] {
        assert_eq!(cluster.get(node, "/a?as=made").await.ok().text(), "hello");
    }
}

#[tokio::test]
async fn reads_and_uploads_pass_while_each_takes_the_other_for_its_parent() {
    let origin = origin_saying("hello").await;
    let builder = Cluster::builder(enroute!(), &origin).node(NodeSpec::new("top"));
    let mut cluster = builder.node(under("a", "top")).node(under("b", "a")).start().await;
    cluster.control_link("b").cut();
    cluster.put_nodes([under("b", "top"), under("a", "b")]).await;
    misses_come_through(&cluster, "b", &["top", "b"]).await;
    let upload = pattern(4 << 20);
    for node in ["a", "b"] {
        let url = cluster.node(node).url(&format!("/{node}"));
        request("POST", &url).body(upload.clone()).send().await.ok();
        cluster.get(node, &format!("/{node}")).await.ok();
        let mut posts = origin.requests(&format!("/{node}"));
        posts.retain(|seen| seen.method == "POST");
        assert!(posts.len() == 1 && posts[0].body == upload);
    }
}
