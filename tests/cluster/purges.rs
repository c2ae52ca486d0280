//! No old bytes after a purge, whatever was under way.

use enroute_test_support::{
    Cluster, Gate, NodeSpec, Origin, Picture, Reply, Signal, TOKEN, enroute, photo, request, until,
};
use serde_json::json;

use crate::{chain, fork, keep_at, origin_saying, replan};

#[tokio::test]
async fn each_kind_of_purge_reaches_every_version_and_variant_on_every_node() {
    let origin = Origin::start().await;
    origin.set("/other", Reply::cacheable("other"));
    let publish = |shade| {
        let reply = Reply::jpeg(photo(400, 200, shade)).header("vary", "x-taste");
        origin.set(
            "/p/a.jpg",
            reply.header("surrogate-key", "red shoes").header("cache-tag", "sale, all"),
        );
    };
    publish(20);
    let cluster = fork(Cluster::builder(enroute!(), &origin)).start().await;
    let all_show = async |shade| {
        for node in ["left", "right", "top"] {
            for (version, width, taste) in
                [("original", 400, "a"), ("thumb", 160, "a"), ("thumb", 160, "b")]
            {
                let url = cluster.node(node).url(&format!("/p/a.jpg?as={version}"));
                let answer = request("GET", &url).header("x-taste", taste).send().await.ok();
                Picture::of(&answer.body).assert_shows(width, shade);
            }
        }
    };
    all_show(20).await;
    cluster.get("left", "/other").await.ok();
    let purges: [&[&str]; 5] =
        [&["/p/a.jpg"], &["--prefix", "/p/"], &["--tag", "shoes"], &["--tag", "sale"], &["--all"]];
    for (purge, shade) in purges.into_iter().zip((50..).step_by(30)) {
        publish(shade);
        cluster.ask(&[&["purge"], purge].concat()).await;
        all_show(shade).await;
        assert_eq!(cluster.get("left", "/other").await.is_hit(), purge != ["--all"]);
    }
}

#[tokio::test]
async fn a_purge_overtakes_fills_and_revalidations_in_every_tier() {
    let origin = Origin::start().await;
    let cluster = chain(&origin).start().await;
    let old =
        || Reply::jpeg(photo(400, 200, 50)).header("etag", "\"old\"").header("cache-tag", "t");
    for (round, stage) in ["head", "body", "304"].into_iter().cycle().take(6).enumerate() {
        let (path, gate) = (format!("/{round}.jpg"), Gate::new());
        let (version, width) = if round < 3 { ("original", 400) } else { ("thumb", 160) };
        let target = format!("{path}?as={version}");
        if stage == "304" {
            origin.set(&path, old().header("cdn-cache-control", "max-age=0"));
            cluster.get("edge", &target).await.ok();
        }
        let held = if stage == "body" { old().hold_body(100, &gate) } else { old().hold(&gate) };
        origin.set(&path, held);
        let early = tokio::spawn(request("GET", &cluster.node("edge").url(&target)).send());
        gate.reached(1).await;

        origin.set(&path, Reply::jpeg(photo(400, 200, 200)).header("etag", "\"new\""));
        // The tags of a fill that has no head yet are not known.
        let purge: &[&str] =
            if round % 2 == 0 { &["purge", &path] } else { &["purge", "--tag", "t"] };
        cluster.ask(purge).await;
        let late = tokio::spawn(request("GET", &cluster.node("edge").url(&target)).send());
        gate.open();
        early.await.unwrap().ok();
        Picture::of(&late.await.unwrap().ok().body).assert_shows(width, 200);
        for node in ["top", "mid", "edge"] {
            Picture::of(&cluster.get(node, &target).await.body).assert_shows(width, 200);
        }
    }
}

#[tokio::test]
async fn a_purge_overtakes_an_update_on_its_way_down() {
    let (origin, gate) = (origin_saying("first").await, Gate::new());
    let cluster = chain(&origin).append(&keep_at("/a", "original", &["edge"])).start().await;
    replan(&cluster).await;
    origin.set("/a", Reply::cacheable("second").hold(&gate));
    let update = cluster.spawn(&["update", "/a"]);
    gate.reached(1).await;
    origin.set("/a", Reply::cacheable("third"));
    cluster.ask(&["purge", "/a"]).await;
    gate.open();
    update.finish().await.success();
    for node in ["edge", "mid", "top"] {
        assert_eq!(cluster.get(node, "/a").await.text(), "third");
    }
}

#[tokio::test]
async fn a_parent_that_is_behind_serves_its_child_nothing_from_its_cache() {
    let origin = origin_saying("old").await;
    let cluster = chain(&origin).start().await;
    cluster.get("edge", "/a").await.ok();
    // Both, so that the second has to learn the child's position from the first.
    ["top", "mid"].into_iter().for_each(|node| cluster.control_link(node).cut());
    origin.set("*", Reply::cacheable("new"));
    let purge = cluster.run(&["purge", "/a"]).await;
    assert_eq!((purge.code, &purge.json()["unreached"]), (Some(3), &json!(["top", "mid"])));
    assert_eq!(cluster.get("mid", "/a").await.text(), "old");
    assert_eq!(cluster.get("edge", "/a").await.text(), "new");

    ["top", "mid"].into_iter().for_each(|node| cluster.control_link(node).mend());
    cluster.connected().await;
    for node in ["mid", "top"] {
        assert_eq!(cluster.get(node, "/a").await.text(), "new");
    }
}

#[tokio::test]
async fn a_node_that_was_paused_or_dead_catches_up_before_it_answers_from_cache() {
    let origin = origin_saying("old").await;
    let dead = NodeSpec::new("dead").set("disk", "{ capacity = \"8MiB\" }");
    let builder = Cluster::builder(enroute!(), &origin).node(NodeSpec::new("paused"));
    let mut cluster = builder.node(dead).start().await;
    for (node, path) in [("paused", "/a"), ("dead", "/a"), ("dead", "/kept")] {
        cluster.get(node, path).await.ok();
    }
    cluster.saved("dead").await;
    cluster.node("dead").process.terminate().await;
    cluster.node("paused").process.signal(Signal::STOP);
    origin.set("*", Reply::cacheable("new"));
    assert_eq!(cluster.run(&["purge", "/a"]).await.code, Some(3));

    // It is in the socket's buffer before the process runs again.
    let url = cluster.node("paused").url("/a");
    let waiting = tokio::spawn(request("GET", &url).send());
    cluster.start_node("dead").await;
    assert_eq!(cluster.get("dead", "/a").await.text(), "new");
    until("it has caught up", async || cluster.node_status("dead").await["connected"] == true)
        .await;
    assert_eq!(cluster.get("dead", "/kept").await.text(), "old");
    cluster.node("paused").process.signal(Signal::CONT);
    assert_eq!(waiting.await.unwrap().text(), "new");
}

#[tokio::test]
async fn purge_on_any_node_reaches_all_by_name_prefix_or_tag() {
    let origin = Origin::start().await;
    let cluster = fork(Cluster::builder(enroute!().token(TOKEN), &origin)).start().await;
    for (target, tag) in [("/p/a?as=small", None), ("/p/*", None), ("/", Some("other shoes"))] {
        origin.set("/p/a", Reply::cacheable(target).header("surrogate-key", "shoes"));
        let purge = cluster.node("left").purge(target);
        let purge = tag.into_iter().fold(purge, |purge, tag| purge.header("surrogate-key", tag));
        assert!(purge.send().await.ok().text().contains("right"));
        assert_eq!(cluster.get("right", "/p/a").await.text(), target);
    }
    assert!(origin.requests("*").iter().all(|seen| seen.method == "GET"));
}

#[tokio::test]
async fn purge_works_on_a_node_alone() {
    let origin = origin_saying("old").await;
    let node = enroute!().token(TOKEN).lone_node(&origin, &[]).await;
    node.get("/a").await.ok();
    origin.set("*", Reply::cacheable("new"));
    assert_eq!(node.purge("/a").header("cache-tag", " , ").send().await.status, 400);
    assert_eq!(node.get("/a").await.text(), "old");
    node.purge("/a").send().await.ok();
    assert_eq!(node.get("/a").await.text(), "new");
}

#[tokio::test]
async fn a_change_through_one_branch_reaches_the_others() {
    let origin = origin_saying("old").await;
    let cluster = fork(Cluster::builder(enroute!(), &origin)).start().await;
    for node in ["left", "right"] {
        cluster.get(node, "/a").await.ok();
    }
    origin.set("*", Reply::cacheable("new"));
    request("PUT", &cluster.node("left").url("/a")).body("new").send().await.ok();
    assert_eq!(origin.requests("/a").last().unwrap().body, "new");
    assert_eq!(cluster.get("left", "/a").await.text(), "new");
    until("right hears", async || cluster.get("right", "/a").await.text() == "new").await;
}

#[tokio::test]
async fn a_change_names_one_object_to_the_letter() {
    let origin = origin_saying("old").await;
    let cluster = fork(Cluster::builder(enroute!(), &origin)).start().await;
    let (changed, others) = (["/*", "/p/*", "/p/b"], ["/a", "/p/a", "/p/b?v=1", "/p/%62"]);
    for target in changed.iter().chain(&others) {
        cluster.get("right", target).await.ok();
    }
    origin.set("*", Reply::cacheable("new"));
    for target in changed {
        request("POST", &cluster.node("left").url(target)).send().await.ok();
        until("right hears", async || cluster.get("right", target).await.text() == "new").await;
    }
    for target in others {
        assert!(cluster.get("right", target).await.is_hit(), "{target}");
    }
}

#[tokio::test]
async fn a_path_covers_its_spellings_and_queries_and_the_copies_are_counted() {
    let origin = origin_saying("hello").await;
    let builder = Cluster::builder(enroute!().token(TOKEN), &origin);
    let cluster = builder.chain(&["top", "edge"]).start().await;
    let targets = ["/%c3%a9@~/a", "/%C3%A9%40%7E/a", "/%C3%A9@~/a?v=1", "/%C3%A9@~%2Fa", "/b"];
    let hits = async || {
        let mut hits = Vec::new();
        for target in targets {
            hits.push(u8::from(cluster.get("edge", target).await.ok().is_hit()));
        }
        hits
    };
    assert_eq!(hits().await, [0; 5], "spellings are stored apart");
    assert_eq!(Vec::from_iter(origin.requests("*").into_iter().map(|seen| seen.target)), targets);
    for (purge, removed, left) in [
        (&["/é@~/a", "/typo"][..], 6, [0, 0, 0, 1, 1]),
        (&["--exact", "/é@~/a", "/b", "/typo"], 6, [0, 0, 1, 1, 0]),
        (&["/é%40~/a?v=%31", "/typo"], 2, [1, 1, 0, 1, 1]),
        (&["/é@%7e/*", "/typo"], 6, [0, 0, 0, 1, 1]),
    ] {
        let outcome = cluster.ask(&[&["purge"], purge].concat()).await;
        assert_eq!(
            (&outcome["removed"], &outcome["unmatched"]),
            (&json!(removed), &json!(["/typo"]))
        );
        assert_eq!(hits().await, left, "{purge:?}");
    }
    let exact = cluster.node("edge").purge(targets[0]).header("purge-exact", "true");
    assert!(exact.send().await.ok().text().contains(r#""removed":4"#));
    assert_eq!(hits().await, [0, 0, 1, 1, 1]);
}

#[tokio::test]
async fn purges_of_other_tags_leave_a_fill_to_its_followers() {
    let (origin, gate) = (Origin::start().await, Gate::new());
    origin.set("/a.jpg", Reply::jpeg(photo(400, 200, 50)).header("xkey", "own").hold(&gate));
    let cluster = chain(&origin).start().await;
    let ask =
        |node| tokio::spawn(request("GET", &cluster.node(node).url("/a.jpg?as=thumb")).send());
    let mut asked = vec![ask("edge")];
    gate.reached(1).await;
    for node in ["edge", "mid", "top"] {
        cluster.ask(&["purge", "--tag", "other"]).await;
        asked.push(ask(node));
        cluster.node(node).reaches("enroute_fill_followers_total", 1.0).await;
    }
    gate.open();
    for answer in asked {
        answer.await.unwrap().ok();
    }
    assert!(cluster.get("edge", "/a.jpg?as=thumb").await.is_hit());
    assert_eq!(origin.count("/a.jpg"), 1);
}

#[tokio::test]
async fn followers_share_one_new_fill_when_theirs_turns_out_to_have_the_purged_tag() {
    for old in [Reply::cacheable("old"), Reply::new(500, "old")] {
        let (origin, gate) = (Origin::start().await, Gate::new());
        origin.set("/a", old.header("xkey", "own").hold(&gate));
        let node = enroute!().token(TOKEN).lone_node(&origin, &["--peer=127.0.0.1:0"]).await;
        let ask = || tokio::spawn(request("GET", &node.url("/a")).send());
        let _early = ask();
        gate.reached(1).await;
        origin.set("/a", Reply::cacheable("new"));
        node.purge("/").header("xkey", "own").send().await.ok();
        let late = [ask(), ask(), ask()];
        node.reaches("enroute_fill_followers_total", 3.0).await;
        gate.open();
        for answer in late {
            assert_eq!(answer.await.unwrap().text(), "new");
        }
        assert_eq!(origin.count("/a"), 2);
    }
}

#[tokio::test]
async fn a_node_takes_purge_from_the_purge_token_and_no_peers_request() {
    let origin = origin_saying("hello").await;
    let enroute = enroute!().token(TOKEN).env("ENROUTE_PURGE_TOKEN", "cms");
    let cluster = Cluster::builder(enroute, &origin).chain(&["edge"]).start().await;
    cluster.get("edge", "/a").await.ok();
    let purge = request("PURGE", &cluster.node("edge").url("/a"));
    let answer = purge.header("authorization", "Bearer cms").send().await.ok();
    assert!(answer.text().contains(r#""removed":1"#), "{answer:?}");
    let ping = format!("http://{}/peer/v1/ping", cluster.node("edge").peer().await);
    assert_eq!(
        request("GET", &ping).header("enroute-token", "Bearer cms").send().await.status,
        401
    );
}
