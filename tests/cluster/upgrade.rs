//! This build beside the first release's. `tests/upgrade` builds that, and runs these.

use enroute_test_support::{
    Cluster, Enroute, NodeSpec, Origin, Picture, Reply, TOKEN, enroute, photo, request, until,
};
use serde_json::json;

use crate::{keep_at, misses_come_through, origin_saying, replan};

fn released() -> Enroute {
    Enroute::new(std::env::var("RELEASED_BINARY").expect("RELEASED_BINARY is set")).token(TOKEN)
}

/// `old` below `new` below `older`, and `other` beside them, under this build's coordinator.
async fn mixed(origin: &Origin, rules: &str) -> Cluster {
    let builder = Cluster::builder(enroute!().token(TOKEN), origin).append(rules);
    let builder = builder.chain(&["older", "new", "old"]).node(NodeSpec::new("other"));
    let mut cluster = builder.start_coordinator().await;
    for node in ["older", "new", "old", "other"] {
        cluster.switch_to(if node.starts_with("old") {
            released()
        } else {
            enroute!().token(TOKEN)
        });
        cluster.start_node(node).await;
        cluster.connected().await;
    }
    misses_come_through(&cluster, "old", &["older", "new", "old"]).await;
    cluster
}

#[tokio::test]
#[ignore = "needs the first release's binary; run tests/upgrade"]
async fn purges_reach_as_far_on_older_parents_and_children() {
    let origin = origin_saying("probe").await;
    let cluster = mixed(&origin, "").await;
    let spellings = ["/p/%c3%a9@", "/p/%C3%A9%40", "/%70/%C3%A9@?v=1"];
    let purges: [&[&str]; 3] = [&["/p/é@"], &["--prefix", "/p/é"], &["--tag", "t"]];
    for (round, purge) in [&["--all"][..]].into_iter().chain(purges).enumerate() {
        origin.set("*", Reply::cacheable(round.to_string()).header("xkey", "s t"));
        let outcome = cluster.ask(&[&["purge"], purge].concat()).await;
        assert_eq!(outcome["uncounted"], json!(["older", "old"]));
        for (node, target) in ["old", "new", "older"].iter().flat_map(|n| spellings.map(|t| (n, t)))
        {
            assert_eq!(cluster.get(node, target).await.text(), round.to_string(), "{purge:?}");
        }
    }
}

#[tokio::test]
#[ignore = "needs the first release's binary; run tests/upgrade"]
async fn plans_and_updates_cross_older_nodes() {
    let origin = Origin::start().await;
    origin.set("*", Reply::jpeg(photo(400, 200, 50)));
    let cluster = mixed(&origin, &keep_at("/a.jpg", "thumb", &["old", "new"])).await;
    replan(&cluster).await;
    origin.set("/a.jpg", Reply::jpeg(photo(400, 200, 200)));
    let hops = cluster.ask(&["update", "/a.jpg"]).await["hops"].clone();
    assert!((0..3).all(|at| hops[at]["error"] == ""), "{hops}");
    for node in ["old", "new"] {
        let answer = cluster.get(node, "/a.jpg?as=thumb").await;
        assert!(answer.is_hit(), "{answer:?}");
        Picture::of(&answer.body).assert_shows(160, 200);
    }
    assert!(
        origin
            .requests("*")
            .iter()
            .flat_map(|seen| seen.headers.keys())
            .all(|name| { !name.as_str().starts_with("enroute-") })
    );
}

#[tokio::test]
#[ignore = "needs the first release's binary; run tests/upgrade"]
async fn a_change_through_an_older_node_names_one_object() {
    let origin = origin_saying("old").await;
    let cluster = mixed(&origin, "").await;
    for (node, path) in [("other", "/*"), ("other", "/a"), ("old", "/a")] {
        cluster.get(node, path).await.ok();
    }
    origin.set("*", Reply::cacheable("new"));
    request("POST", &cluster.node("old").url("/*")).send().await.ok();
    until("other hears", async || cluster.get("other", "/*").await.text() == "new").await;
    for node in ["other", "old"] {
        assert!(cluster.get(node, "/a").await.is_hit());
    }
    cluster.node("old").purge("/a").send().await.ok();
    assert_eq!(cluster.get("other", "/a").await.text(), "new");
}

#[tokio::test]
#[ignore = "needs the first release's binary; run tests/upgrade"]
async fn data_directories_open_with_their_copies_warm() {
    let origin = Origin::start().await;
    origin.set("*", Reply::jpeg(photo(400, 200, 50)).header("xkey", "t"));
    let edge = NodeSpec::new("edge").set("disk", "{ capacity = \"8MiB\" }");
    let mut cluster = Cluster::builder(released(), &origin).node(edge).start().await;
    let targets = ["/a.jpg", "/a.jpg?as=thumb", "/%c3%a9.jpg?v=1", "/purged.jpg"];
    for target in targets {
        cluster.get("edge", target).await.ok();
    }
    cluster.ask(&["purge", "/purged.jpg"]).await;
    cluster.saved("edge").await;
    cluster.node("edge").process.terminate().await;

    cluster.switch_to(enroute!().token(TOKEN));
    cluster.start_coordinator().await;
    cluster.start_node("edge").await;
    cluster.connected().await;
    for target in targets {
        assert_eq!(cluster.get("edge", target).await.is_hit(), target != "/purged.jpg", "{target}");
    }
    assert_eq!(cluster.ask(&["purge", "/é.jpg"]).await["removed"], 1);
    assert_eq!(cluster.ask(&["purge", "--tag", "t"]).await["removed"], 3);
}

#[tokio::test]
#[ignore = "needs the first release's binary; run tests/upgrade"]
async fn the_differential_test_finds_the_answers_that_the_first_releases_plans_changed() {
    let changed = crate::habits::changed_by_plans(released(), 1).await;
    for habit in ["/scheme", "/cors", "/hotlink", "/signed"] {
        assert!(changed.contains_key(habit), "{changed:#?}");
    }
    println!("{changed:#?}");
}
