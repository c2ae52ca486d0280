//! The cluster file changes under running nodes.

use std::{fs, net::TcpListener};

use enroute_test_support::{Cluster, NodeSpec, Origin, Picture, Reply, enroute, get, photo, until};

use crate::{keep_at, misses_come_through, origin_saying, placement, replan};

#[tokio::test]
async fn nodes_come_move_and_go_while_caches_stay_warm() {
    let origin = origin_saying("old").await;
    let mut cluster = Cluster::builder(enroute!(), &origin).chain(&["top", "edge"]).start().await;
    cluster.get("edge", "/a").await.ok();

    cluster.put_node(NodeSpec::new("mid").under("top")).await;
    cluster.put_node(NodeSpec::new("edge").under("mid").capacity("8MiB")).await;
    until("the coordinator knows it", async || !cluster.node_status("mid").await.is_null()).await;
    cluster.start_node("mid").await;
    misses_come_through(&cluster, "edge", &["top", "mid", "edge"]).await;
    cluster.node("edge").reaches("enroute_store_capacity_bytes", f64::from(8 << 20)).await;
    assert!(cluster.get("edge", "/a").await.is_hit());

    cluster.get("mid", "/a").await.ok();
    cluster.put_node(NodeSpec::new("edge").under("top")).await;
    cluster.remove_node("mid").await;
    misses_come_through(&cluster, "edge", &["top", "edge"]).await;
    assert!(cluster.get("edge", "/a").await.is_hit());

    // No purge speaks for a node that was removed, so it stops answering from its cache.
    let ready = format!("http://{}/readyz", cluster.node("mid").peer().await);
    until("it is not ready", async || get(&ready).await.status == 503).await;
    origin.set("*", Reply::cacheable("new"));
    cluster.ask(&["purge", "/a"]).await;
    assert_eq!(cluster.get("mid", "/a").await.text(), "new");
}

#[tokio::test]
async fn versions_and_rules_change_and_only_the_changed_copies_go() {
    let origin = Origin::start().await;
    origin.set("/a.jpg", Reply::jpeg(photo(400, 200, 90)));
    let versions = |width| {
        format!(
            "[[version]]\nname = \"card\"\nwidth = {width}\n[[version]]\nname = \"icon\"\nwidth = 32\n"
        )
    };
    let builder = Cluster::builder(enroute!(), &origin).chain(&["top", "edge"]);
    let mut cluster = builder.append(&versions(200)).start().await;
    for version in ["icon", "card"] {
        cluster.get("edge", &format!("/a.jpg?as={version}")).await.ok();
    }
    cluster.replace_appended(&(versions(100) + &keep_at("/a.jpg", "card", &["edge"]))).await;
    // The parent first: a child that is ahead of it would go round it, to the origin.
    for node in ["top", "edge"] {
        until("the new width is served", async || {
            Picture::of(&cluster.get(node, "/a.jpg?as=card").await.ok().body).width == 100
        })
        .await;
    }
    assert_eq!(cluster.get("edge", "/a.jpg?as=icon").await.trail(), ["edge; hit"]);
    replan(&cluster).await;
    assert!(placement(&cluster, "/a.jpg").await.contains(&"edge card".into()));
    assert_eq!(origin.count("/a.jpg"), 1);
}

#[tokio::test]
async fn a_bad_file_or_a_port_in_use_changes_nothing() {
    let origin = origin_saying("hello").await;
    let mut cluster = Cluster::builder(enroute!(), &origin).chain(&["edge"]).start().await;
    cluster.get("edge", "/a").await.ok();
    fs::write(cluster.file_path(), "[[node]]\nnmae = 1").unwrap();
    until("it is refused", async || cluster.ask(&["status"]).await["config_error"] != "").await;
    assert!(cluster.get("edge", "/a").await.is_hit());

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("\"{}\"", taken.local_addr().unwrap());
    cluster.put_node(NodeSpec::new("edge").capacity("1MiB").set("listen", &address)).await;
    until("the node rejects it", async || {
        cluster.node_status("edge").await["error"].as_str().unwrap().contains("in use")
    })
    .await;
    let serving = cluster.node("edge").address.to_string();
    assert_eq!(cluster.node_status("edge").await["listen"], serving);
    assert!(cluster.get("edge", "/a").await.is_hit());
    assert_eq!(cluster.metric("edge", "enroute_store_capacity_bytes").await, f64::from(32 << 20));
}

#[tokio::test]
async fn a_rejected_configuration_is_taken_once_what_it_lacked_is_there() {
    let origin = origin_saying("hello").await;
    let mut cluster = Cluster::builder(enroute!(), &origin).chain(&["edge"]).start().await;
    let scratch = tempfile::tempdir().unwrap();
    let log = format!("{{ path = {:?} }}", scratch.path().join("logs/access.log"));
    cluster.put_node(NodeSpec::new("edge").capacity("1MiB").set("access_log", &log)).await;
    until("the node rejects it", async || cluster.node_status("edge").await["error"] != "").await;

    fs::create_dir(scratch.path().join("logs")).unwrap();
    until("the node takes it", async || cluster.node_status("edge").await["error"] == "").await;
    assert_eq!(cluster.metric("edge", "enroute_store_capacity_bytes").await, f64::from(1 << 20));
}
