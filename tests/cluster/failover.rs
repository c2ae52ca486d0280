//! Nodes that die, hang and drain.

use enroute_test_support::{
    Cluster, Gate, NodeSpec, Origin, Picture, Reply, Signal, enroute, pattern, photo, request,
    until,
};
use tokio::net::TcpStream;

use crate::{chain, keep_at, misses_come_through, origin_saying, placement, replan, way};

async fn impatient_chain(origin: &Origin) -> Cluster {
    origin.set("/probe", Reply::cacheable("probe"));
    let cluster = chain(origin).set("limits", "peer_timeout", "\"1s\"").start().await;
    misses_come_through(&cluster, "edge", &["top", "mid", "edge"]).await;
    cluster
}

#[tokio::test]
async fn a_child_goes_round_dead_ancestors_and_comes_back() {
    let origin = origin_saying("hello").await;
    origin.set("/a.jpg", Reply::jpeg(photo(400, 200, 90)));
    let mut cluster = chain(&origin).start().await;
    cluster.kill_node("mid");
    assert_eq!(way(&cluster.get("edge", "/1").await.ok()), ["top", "edge"]);
    cluster.kill_node("top");
    let thumb = cluster.get("edge", "/a.jpg?as=thumb").await.ok();
    assert_eq!(way(&thumb), ["edge"]);
    Picture::of(&thumb.body).assert_shows(160, 90);
    cluster.start_node("top").await;
    cluster.start_node("mid").await;
    misses_come_through(&cluster, "edge", &["top", "mid", "edge"]).await;
}

#[tokio::test]
async fn a_request_at_a_hung_parent_goes_round_it() {
    let origin = origin_saying("hello").await;
    let cluster = impatient_chain(&origin).await;
    cluster.node("mid").process.signal(Signal::STOP);
    assert!(!way(&cluster.get("edge", "/a").await.ok()).contains(&"mid".into()));
    cluster.node("edge").process.logged("going round mid").await;
    cluster.node("mid").process.signal(Signal::CONT);
    misses_come_through(&cluster, "edge", &["top", "mid", "edge"]).await;
}

#[tokio::test]
async fn a_slow_origin_is_not_taken_for_a_hung_parent() {
    let (origin, gate) = (Origin::start().await, Gate::new());
    origin.set("/slow", Reply::cacheable("at last").hold(&gate));
    let builder = Cluster::builder(enroute!(), &origin).chain(&["top", "edge"]);
    let cluster = builder.set("limits", "peer_timeout", "\"2s\"").start().await;
    let slow = tokio::spawn(request("GET", &cluster.node("edge").url("/slow")).send());
    gate.reached(1).await;
    // At most two pings go out in each half second.
    let pings = async || cluster.metric("edge", "enroute_pings_total").await;
    let before = pings().await;
    until("the timeout has passed", async || pings().await > before + 10.0).await;
    gate.open();
    assert_eq!(way(&slow.await.unwrap().ok()), ["top", "edge"]);
    assert_eq!(origin.count("/slow"), 1);
}

#[tokio::test]
async fn a_body_goes_on_when_the_nodes_that_sent_it_die_or_hang() {
    let (origin, gate) = (Origin::start().await, Gate::new());
    let body = pattern(500_000);
    origin.set("/big", Reply::cacheable(body.clone()).hold_body(200_000, &gate));
    let mut cluster = impatient_chain(&origin).await;
    let mut download = request("GET", &cluster.node("edge").url("/big")).start().await;
    let first = download.chunk().await.unwrap().unwrap();
    origin.set("/big", Reply::cacheable(body.clone()));
    cluster.node("top").process.signal(Signal::STOP);
    cluster.kill_node("mid");
    assert!([first, download.finish().await.unwrap().body].concat() == body);
}

#[tokio::test]
async fn a_body_is_cut_off_rather_than_continued_from_another_revision() {
    let (origin, gate) = (Origin::start().await, Gate::new());
    origin.set("/big", Reply::cacheable(vec![1; 500_000]).hold_body(200_000, &gate));
    let mut cluster = Cluster::builder(enroute!(), &origin).chain(&["top", "edge"]).start().await;
    let mut download = request("GET", &cluster.node("edge").url("/big")).start().await;
    download.chunk().await.unwrap();
    origin.set("/big", Reply::cacheable(vec![2; 500_000]));
    cluster.kill_node("top");
    assert!(download.finish().await.is_err());
    assert!(cluster.get("edge", "/big").await.body == vec![2; 500_000]);
}

#[tokio::test]
async fn a_post_goes_round_a_dead_parent_but_is_never_sent_twice() {
    let (origin, gate) = (origin_saying("done").await, Gate::new());
    origin.set("/held", Reply::new(200, "done").hold(&gate));
    let mut cluster = chain(&origin).start().await;
    let edge = cluster.node("edge").url("");
    let post = |path: &str| request("POST", &format!("{edge}{path}")).body("order").send();
    let held = tokio::spawn(post("/held"));
    gate.reached(1).await;
    cluster.kill_node("mid");
    assert_eq!(held.await.unwrap().status, 502);
    post("/next").await.ok();
    let bodies: Vec<_> = origin.requests("*").into_iter().map(|seen| seen.body).collect();
    assert_eq!(bodies, ["order"; 2]);
}

#[tokio::test]
async fn an_origin_that_is_down_is_a_502_through_the_tiers() {
    let origin = origin_saying("hello").await;
    let cluster = chain(&origin).start().await;
    origin.stop().await;
    let answer = cluster.get("edge", "/a").await;
    assert!(answer.status == 502 && answer.text().contains("the origin"), "{answer:?}");
    assert_eq!(cluster.metric("edge", "enroute_ancestors_down").await, 0.0);
}

#[tokio::test]
async fn sigterm_drains_a_middle_node_and_fails_no_request() {
    let (origin, gate) = (origin_saying("hello").await, Gate::new());
    origin.set("/held", Reply::cacheable("held").hold(&gate));
    let cluster = chain(&origin).start().await;
    let mid = cluster.node("mid");
    let under_way = tokio::spawn(request("GET", &mid.url("/held")).send());
    gate.reached(1).await;
    mid.process.signal(Signal::TERM);
    until("its port closes", async || TcpStream::connect(mid.address).await.is_err()).await;
    cluster.get("edge", "/a").await.ok();
    assert!(mid.process.ended().is_none());
    gate.open();
    assert_eq!(under_way.await.unwrap().text(), "held");
    mid.process.finish().await.success();
}

#[tokio::test]
async fn a_bound_is_restored_when_the_node_with_its_replica_dies() {
    let origin = origin_saying("hello").await;
    let below = |name| NodeSpec::new(name).under("top").latency("5ms");
    let builder = Cluster::builder(enroute!(), &origin).chain(&["top"]);
    let rule = keep_at("/a", "original", &["left", "right"]).replace("0.1ms", "10ms");
    let mut cluster = builder.node(below("left")).node(below("right")).append(&rule).start().await;
    replan(&cluster).await;
    assert_eq!(placement(&cluster, "/a").await, ["top original"]);
    cluster.kill_node("top");
    until("both edges hold it", async || {
        let explanation = cluster.ask(&["explain", "/a"]).await;
        crate::each(&explanation["placement"], |copy| copy["held"] == true) == [true; 2]
    })
    .await;
    assert!(cluster.get("left", "/a").await.is_hit() && cluster.get("right", "/a").await.is_hit());
}
