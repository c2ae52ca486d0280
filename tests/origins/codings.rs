//! Origins that compress, and send no `Vary`.

use std::io::Write;

use enroute_test_support::{
    Answer, Cluster, Gate, Origin, Reply, Server, enroute, pattern, request,
};
use flate2::{Compression, write::GzEncoder};

use crate::{Home, get_with};

const LENGTH: usize = 300_000;

fn gzipped() -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(&pattern(LENGTH)).unwrap();
    encoder.finish().unwrap()
}

fn coded() -> Reply {
    Reply::cacheable(gzipped()).header("content-encoding", "gzip").header("etag", "\"z\"")
}

fn negotiate(origin: &Origin, coded: Reply) {
    origin.script("/a", move |seen| match seen.header("accept-encoding").ends_with("gzip") {
        true => coded.clone(),
        false => Reply::cacheable(pattern(LENGTH)),
    });
}

async fn accepting(node: &Server, codings: &str) -> Answer {
    get_with(node, "/a", &[("accept-encoding", codings)]).await.ok()
}

#[track_caller]
fn assert_coded(answer: &Answer) {
    let fields = ["content-encoding", "vary"].map(|name| answer.header(name));
    assert!(answer.body == gzipped() && fields == ["gzip", "Accept-Encoding"], "{answer:?}");
}

#[track_caller]
fn assert_plain(answer: &Answer) {
    assert!(
        answer.body == pattern(LENGTH) && answer.header("content-encoding").is_empty(),
        "{answer:?}"
    );
}

#[tokio::test]
async fn a_coded_body_goes_only_to_those_who_accept_it_through_two_tiers() {
    let origin = Origin::start().await;
    negotiate(&origin, coded());
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["shield", "edge"]).start().await;
    let edge = cluster.node("edge");
    for codings in ["gzip", "br, gzip", "*"] {
        assert_coded(&accepting(edge, codings).await);
    }
    let held =
        get_with(edge, "/a", &[("accept-encoding", "gzip"), ("if-none-match", "\"z\"")]).await;
    assert!(held.status == 304 && held.header("vary") == "Accept-Encoding", "{held:?}");
    for codings in ["identity", "br", "gzip;q=0"] {
        assert_plain(&accepting(edge, codings).await);
    }
    assert_plain(&edge.get("/a").await);
    assert_eq!(origin.count("/a"), 2);
}

#[tokio::test]
async fn a_follower_of_a_fill_gets_no_coding_that_it_does_not_accept() {
    let (origin, gate) = (Origin::start().await, Gate::new());
    negotiate(&origin, coded().hold(&gate));
    let node = Home::new(&origin, "").start().await;
    let leader =
        tokio::spawn(request("GET", &node.url("/a")).header("accept-encoding", "gzip").send());
    gate.reached(1).await;
    let follower = tokio::spawn(request("GET", &node.url("/a")).send());
    node.reaches("enroute_fill_followers_total", 1.0).await;
    gate.open();
    assert_coded(&leader.await.unwrap());
    assert_plain(&follower.await.unwrap());
}

#[tokio::test]
async fn gzip_that_the_origin_sends_to_everyone_is_decoded_from_memory_and_disk() {
    let origin = Origin::start().await;
    origin.set("/a", coded());
    let home = Home::new(&origin, "");
    for _ in 0..2 {
        let node = home.start().await;
        assert_coded(&accepting(&node, "gzip").await);
        let plain = node.get("/a").await;
        assert_plain(&plain);
        assert_eq!(["etag", "vary"].map(|name| plain.header(name)), ["W/\"z\"", "Accept-Encoding"]);
        assert_plain(&get_with(&node, "/a", &[("range", "bytes=0-9")]).await.ok());
        assert_eq!(get_with(&node, "/a", &[("if-none-match", "W/\"z\"")]).await.status, 304);
        node.process.terminate().await;
    }
    assert_eq!(origin.count("/a"), 2);
}

#[tokio::test]
async fn gzip_that_ends_early_is_not_passed_off_as_whole() {
    let origin = Origin::start().await;
    let half = gzipped()[..gzipped().len() / 2].to_vec();
    origin.set("/a", Reply::cacheable(half).header("content-encoding", "gzip"));
    let node = Home::new(&origin, "").start().await;
    assert!(request("GET", &node.url("/a")).try_send().await.is_err());
}

#[tokio::test]
#[ignore = "needs the first release's binary; run tests/upgrade"]
async fn what_the_first_release_stored_stays_warm_for_those_who_accept_it() {
    let origin = Origin::start().await;
    negotiate(&origin, coded());
    let home = Home::new(&origin, "");
    let old = home.start_with(crate::released(), &[]).await;
    accepting(&old, "gzip").await;
    old.process.terminate().await;
    let node = home.start().await;
    assert_coded(&accepting(&node, "gzip").await);
    assert_eq!(origin.count("/a"), 1);
    assert_plain(&node.get("/a").await);
}
