//! What `status` and `explain` say is true.

use enroute_test_support::{Cluster, NodeSpec, Origin, Reply, enroute, eventually, photo, until};
use serde_json::Value;

use crate::{chain, each, get_with, holds, keep_at, origin_saying, replan};

/// Waits until the first rule is unmet for a reason that has these words.
async fn unmet_because(cluster: &Cluster, words: &str) {
    until(&format!("the rule is unmet: {words}"), async || {
        let rule = &cluster.ask(&["status"]).await["qos"][0];
        rule["met"] == false && rule["reasons"].to_string().contains(words)
    })
    .await;
}

async fn met(cluster: &Cluster) {
    until("the rule is met", async || cluster.ask(&["status"]).await["qos"][0]["met"] == true)
        .await;
}

#[tokio::test]
async fn a_rule_is_unmet_while_a_path_cannot_be_held_and_met_once_it_is_published() {
    let origin = Origin::start().await;
    let builder = Cluster::builder(enroute!(), &origin).chain(&["edge"]);
    let builder = builder.set("limits", "object_size", "\"1MiB\"");
    let cluster = builder.append(&keep_at("/a.jpg", "original", &["edge"])).start().await;
    let with = |status, directive| Reply::new(status, "no").header("cache-control", directive);
    for (reply, why) in [
        (with(404, "max-age=3600"), "404"),
        (with(200, "no-store"), "no-store"),
        (with(200, "no-cache").header("etag", "\"a\""), "no-lifetime"),
        (Reply::cacheable(vec![0; 2 << 20]), "object_size"),
    ] {
        origin.set("/a.jpg", reply);
        cluster.run(&["update", "/a.jpg"]).await;
        // Neither what a client leaves in the cache nor the next plan hides the fault.
        cluster.get("edge", "/a.jpg").await;
        cluster.run(&["replan"]).await;
        unmet_because(&cluster, why).await;
        let copy = &cluster.ask(&["explain", "/a.jpg"]).await["placement"][0];
        assert!(copy["held"] == false && copy["why_missing"].to_string().contains(why), "{copy}");
    }
    origin.set("/a.jpg", Reply::cacheable("a"));
    met(&cluster).await;
    assert!(holds(&cluster, "edge", "/a.jpg", &[]).await);
}

#[tokio::test]
async fn an_error_page_does_not_make_a_rule_forget_that_its_path_has_versions() {
    let origin = Origin::start().await;
    origin.set("/a.jpg", Reply::new(404, "no").header("cache-control", "max-age=3600"));
    let cluster = chain(&origin).append(&keep_at("/a.jpg", "thumb", &["edge"])).start().await;
    cluster.get("edge", "/a.jpg?as=thumb").await;
    cluster.run(&["replan"]).await;
    unmet_because(&cluster, "edge lacks thumb of /a.jpg: upstream answered 404").await;
    origin.set("/a.jpg", Reply::jpeg(photo(200, 100, 90)));
    cluster.ask(&["update", "/a.jpg"]).await;
    met(&cluster).await;
    assert!(holds(&cluster, "edge", "/a.jpg?as=thumb", &[]).await);
}

#[tokio::test]
async fn a_rule_is_unmet_once_a_replica_has_expired_for_want_of_a_refresh() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::new(200, "a").header("cache-control", "max-age=3"));
    let cluster = chain(&origin).append(&keep_at("/a", "original", &["edge"])).start().await;
    replan(&cluster).await;
    origin.set("/a", Reply::new(503, "later"));
    unmet_because(&cluster, "503").await;
    origin.set("/a", Reply::cacheable("a"));
    met(&cluster).await;
}

#[tokio::test]
async fn a_rule_is_unmet_if_clients_can_use_no_replica() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::cacheable("a").header("vary", "Cookie"));
    let cluster = chain(&origin).append(&keep_at("/a", "original", &["edge"])).start().await;
    get_with(&cluster, "edge", "/a", &[("cookie", "in")]).await.ok();
    replan(&cluster).await;
    unmet_because(&cluster, "cookies").await;
}

#[tokio::test]
async fn explain_says_why_an_object_has_no_copy() {
    let origin = Origin::start().await;
    origin.set("/private", Reply::new(200, "a").header("cache-control", "private"));
    origin.set("/gone", Reply::new(410, "a").header("cache-control", "max-age=60"));
    origin.set("/broken", Reply::new(500, "a"));
    origin.set("/huge", Reply::cacheable(vec![0; 2 << 20]));
    origin.set("*", Reply::cacheable(vec![0; 600 << 10]));
    let edge = NodeSpec::new("edge").capacity("1MiB");
    let cluster = Cluster::builder(enroute!(), &origin).node(edge).start().await;
    for path in [&["/private", "/gone", "/broken", "/huge", "/cool"][..], &["/hot"; 20]].concat() {
        cluster.get("edge", path).await;
    }
    replan(&cluster).await;
    for (path, why) in [
        ("/private", "may not be stored: private"),
        ("/gone", "410"),
        ("/broken", "no request for it has had a response that could be stored"),
        ("/huge", "larger than any node"),
        ("/cool", "other objects save more"),
        ("/unknown", "nobody has asked"),
    ] {
        let said = &cluster.ask(&["explain", path]).await["why_unplaced"];
        assert!(said.to_string().contains(why), "{path}: {said}");
    }
    assert_eq!(cluster.ask(&["explain", "/hot"]).await["why_unplaced"], "");
}

#[tokio::test]
async fn status_counts_the_requests_that_a_middle_node_gets_from_below() {
    let origin = origin_saying("a").await;
    let cluster = chain(&origin).start().await;
    cluster.get("mid", "/a").await.ok();
    for path in ["/a", "/b", "/c"] {
        cluster.get("edge", path).await.ok();
    }
    until("it has reported them", async || {
        let stats = &cluster.node_status("mid").await["stats"];
        [&stats["requests"], &stats["peer_requests"], &stats["peer_hits"]] == [1, 3, 1]
    })
    .await;
}

#[tokio::test]
async fn the_hottest_objects_share_the_clusters_present_rate_after_a_burst() {
    let origin = origin_saying("a").await;
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["edge"]).start().await;
    for path in ["/a", "/a", "/a", "/b"].repeat(50) {
        cluster.get("edge", path).await.ok();
    }
    replan(&cluster).await;
    let rate = |of: &Value| of["requests_per_second"].as_f64().unwrap();
    let (all, each) = eventually("a rate is known", async || {
        cluster.get("edge", "/a").await.ok();
        let status = cluster.ask(&["status"]).await;
        Some((rate(&status["traffic"]), each(&status["hottest"], rate))).filter(|it| it.0 > 0.0)
    })
    .await;
    assert!(
        (each[0] / all - 0.75).abs() < 0.05 && each[0] + each[1] <= all * 1.001,
        "{each:?} of {all}"
    );
}
