//! From demand to a plan, and from the plan to copies.

use std::time::{Duration, Instant};

use enroute_test_support::{Cluster, NodeSpec, Origin, Picture, Reply, enroute, photo, until};

use crate::{chain, each, keep_at, misses_come_through, origin_saying, placement, replan};

async fn ask_often(cluster: &Cluster, node: &str, target: &str, times: usize) {
    for _ in 0..times {
        cluster.get(node, target).await.ok();
    }
}

#[tokio::test]
async fn a_request_is_counted_once_where_it_entered() {
    let origin = Origin::start().await;
    // Every request goes through every tier.
    origin.set(
        "/a",
        Reply::new(200, "a").header("cache-control", "max-age=0").header("etag", "\"a\""),
    );
    let cluster = chain(&origin).start().await;
    ask_often(&cluster, "edge", "/a", 7).await;
    ask_often(&cluster, "mid", "/a", 2).await;
    cluster.ask(&["replan"]).await;
    let counts = each(&cluster.ask(&["explain", "/a"]).await["nodes"], |node| {
        each(&node["versions"], |version| version["requests"].as_u64().unwrap()).iter().sum::<u64>()
    });
    assert_eq!(counts, [0, 2, 7]);
}

#[tokio::test]
async fn assignments_follow_a_shift_in_demand() {
    let origin = Origin::start().await;
    origin.set("*", Reply::cacheable(vec![7; 600 << 10]));
    let edge = NodeSpec::new("edge").capacity("1MiB");
    let cluster = Cluster::builder(enroute!(), &origin).node(edge).start().await;
    for (wanted, other, times) in [("/old", "/new", 10), ("/new", "/old", 150)] {
        ask_often(&cluster, "edge", wanted, times).await;
        replan(&cluster).await;
        assert_eq!(placement(&cluster, wanted).await, ["edge original"]);
        assert_eq!(placement(&cluster, other).await, [""; 0]);
        assert!(cluster.get("edge", wanted).await.is_hit());
    }
}

#[tokio::test]
async fn an_assigned_copy_outlasts_a_flood_of_others() {
    let origin = Origin::start().await;
    origin.set("*", Reply::cacheable(vec![7; 200 << 10]));
    let builder =
        Cluster::builder(enroute!(), &origin).node(NodeSpec::new("edge").capacity("1MiB"));
    let cluster = builder.append(&keep_at("/kept", "original", &["edge"])).start().await;
    replan(&cluster).await;
    for other in 0..12 {
        ask_often(&cluster, "edge", &format!("/other/{other}"), 4).await;
    }
    assert!(cluster.get("edge", "/kept").await.is_hit());
    assert_eq!(origin.count("/kept"), 1);
}

#[tokio::test]
async fn a_thumbnail_is_derived_from_a_cached_larger_version() {
    let origin = Origin::start().await;
    origin.set("/a.jpg", Reply::jpeg(photo(1400, 700, 90)));
    let builder = chain(&origin).append(&keep_at("/a.jpg", "medium", &["edge"]));
    let mut cluster = builder.start().await;
    replan(&cluster).await;
    cluster.kill_node("top");
    cluster.kill_node("mid");
    origin.forget();
    let thumb = cluster.get("edge", "/a.jpg?as=thumb").await.ok();
    assert_eq!(thumb.trail().last().unwrap(), "edge; hit; detail=transcoded");
    Picture::of(&thumb.body).assert_shows(160, 90);
    assert_eq!(origin.count("*"), 0);
}

#[tokio::test]
async fn the_plan_knows_when_an_original_is_too_narrow_for_its_versions_to_be_sources() {
    let origin = Origin::start().await;
    origin.set("/wide.jpg", Reply::jpeg(photo(1300, 100, 90)));
    origin.set("/narrow.jpg", Reply::jpeg(photo(1270, 100, 90)));
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["edge"]).start().await;
    for path in ["/wide.jpg", "/narrow.jpg"] {
        ask_often(&cluster, "edge", &format!("{path}?as=large"), 5).await;
    }
    replan(&cluster).await;
    for (path, source) in [("/wide.jpg", "large"), ("/narrow.jpg", "original")] {
        assert_eq!(placement(&cluster, path).await, ["edge large"]);
        let versions = &cluster.ask(&["explain", path]).await["nodes"][0]["versions"];
        assert_eq!([&versions[2]["version"], &versions[2]["source_version"]], ["medium", source]);
        assert_eq!([&versions[4]["version"], &versions[4]["source_version"]], ["thumb", "large"]);
    }
}

#[tokio::test]
async fn a_qos_replica_is_a_hit_on_its_first_request() {
    let origin = Origin::start().await;
    origin.set("/a.jpg", Reply::jpeg(photo(800, 400, 90)));
    let cluster = chain(&origin).append(&keep_at("/a.jpg", "small", &["edge"])).start().await;
    replan(&cluster).await;
    let first = cluster.get("edge", "/a.jpg?as=small").await.ok();
    assert_eq!(first.trail(), ["edge; hit"]);
    Picture::of(&first.body).assert_shows(320, 90);
    assert_eq!(cluster.ask(&["status"]).await["qos"][0]["met"], true);
}

#[tokio::test]
async fn a_qos_replica_is_refreshed_through_every_tier_with_nobody_asking() {
    let origin = Origin::start().await;
    let reply = Reply::new(200, "a").header("cache-control", "max-age=3").header("etag", "\"a\"");
    origin.set("/a", reply);
    let cluster = chain(&origin).append(&keep_at("/a", "original", &["edge"])).start().await;
    replan(&cluster).await;
    until("it has been validated twice", async || origin.count("/a") >= 3).await;
    assert_eq!(origin.requests("/a")[2].header("if-none-match"), "\"a\"");
}

#[tokio::test]
async fn parents_fill_before_children_so_the_origin_is_asked_once() {
    let origin = Origin::start().await;
    origin.set("/a.jpg", Reply::jpeg(photo(1400, 700, 90)));
    let rules = keep_at("/a.jpg", "medium", &["mid"]) + &keep_at("/a.jpg", "thumb", &["edge"]);
    let cluster = chain(&origin).append(&rules).start().await;
    replan(&cluster).await;
    assert_eq!(origin.count("/a.jpg"), 1);
    let from_top = cluster.metric("mid", r#"enroute_upstream_bytes_total{to="peer"}"#).await;
    assert_eq!(from_top, cluster.get("mid", "/a.jpg?as=medium").await.body.len() as f64);
}

#[tokio::test]
async fn an_assignment_that_cannot_be_had_is_reported_and_tried_again() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::new(503, "later"));
    let builder = Cluster::builder(enroute!(), &origin).chain(&["edge"]);
    let cluster = builder.append(&keep_at("/a", "original", &["edge"])).start().await;
    assert_eq!(cluster.run(&["replan"]).await.json()["missing_copies"], 1);
    origin.set("/a", Reply::cacheable("a"));
    until("it is filled", async || cluster.node_status("edge").await["missing_copies"] == 0).await;
    assert!(cluster.get("edge", "/a").await.is_hit());
}

#[tokio::test]
async fn links_are_emulated_also_on_the_way_round_a_parent() {
    let origin = origin_saying("hello").await;
    let builder = Cluster::builder(enroute!(), &origin).set("emulation", "delay_links", "true");
    let builder = builder.node(NodeSpec::new("top").latency("120ms"));
    let mut cluster =
        builder.node(NodeSpec::new("edge").under("top").latency("80ms")).start().await;
    misses_come_through(&cluster, "edge", &["top", "edge"]).await;
    for path in ["/through", "/round"] {
        let began = Instant::now();
        cluster.get("edge", path).await.ok();
        assert!(began.elapsed() >= Duration::from_millis(200), "{path}: {:?}", began.elapsed());
        cluster.kill_node("top");
    }
}

#[tokio::test]
async fn a_latency_that_the_file_leaves_out_is_measured() {
    let origin = Origin::start().await;
    origin.set("*", Reply::cacheable("slow").after(Duration::from_millis(150)));
    let edge = NodeSpec::new("edge").without("latency");
    let cluster = Cluster::builder(enroute!(), &origin).node(edge).start().await;
    cluster.get("edge", "/a").await.ok();
    until("the coordinator knows it", async || {
        cluster.node_status("edge").await["latency_ms"].as_f64() >= Some(150.0)
    })
    .await;
}
