//! Ranges of bodies that come in chunks.

use enroute_test_support::{Cluster, Gate, Origin, Reply, enroute, pattern, request};

use crate::{Home, get_with};

#[tokio::test]
async fn a_cold_range_and_its_follower_get_the_full_length_through_two_tiers() {
    let (origin, gate, body) = (Origin::start().await, Gate::new(), pattern(3 << 20));
    origin.set("/film", Reply::cacheable(body.clone()).chunked().hold_body(100_000, &gate));
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["shield", "edge"]).start().await;
    let edge = cluster.node("edge");
    let ask =
        |range| tokio::spawn(request("GET", &edge.url("/film")).header("range", range).send());
    let first = ask("bytes=0-1");
    gate.reached(1).await;
    let last = ask("bytes=-2");
    edge.reaches("enroute_fill_followers_total", 1.0).await;
    gate.open();
    for (asked, start) in [(first, 0), (last, body.len() - 2)] {
        let answer = asked.await.unwrap();
        let range = format!("bytes {start}-{}/{}", start + 1, body.len());
        assert_eq!((answer.status.as_u16(), answer.header("content-range")), (206, range));
        assert_eq!(answer.body, body[start..start + 2]);
    }
    assert_eq!(origin.count("/film"), 1);
}

#[tokio::test]
async fn past_object_size_the_whole_body_comes_without_waiting_for_its_end() {
    let (origin, gate, body) = (Origin::start().await, Gate::new(), pattern(3 << 20));
    origin.set("/film", Reply::cacheable(body.clone()).chunked().hold_body(2 << 20, &gate));
    let node = Home::new(&origin, "[limits]\nobject_size = '1MiB'").start().await;
    let begun = request("GET", &node.url("/film")).header("range", "bytes=0-1").start().await;
    gate.open();
    assert!(begun.finish().await.unwrap().ok().body == body);
    assert_eq!(get_with(&node, "/film", &[("range", "bytes=0-1")]).await.status, 206);
}
