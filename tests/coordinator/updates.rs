//! Purges and updates through the HTTP API.

use enroute_proto::{
    Applied, ChangedRequest, Hello, PurgeRequest, Removed, Selector, node_message::Kind,
    selector::Kind as Selected,
};
use enroute_test_support::request;
use serde_json::json;

use crate::fixture::{Coordinator, chain, json};

#[tokio::test]
async fn each_kind_of_purge_reaches_every_node_before_it_returns() {
    let coordinator = Coordinator::of(&chain(&["top", "edge"])).await;
    let nodes = [coordinator.join("top").await, coordinator.join("edge").await];
    for (body, selected) in [
        (json!({"path": "https://cdn.test/a.jpg?as=small"}), Selected::Path("/a.jpg".into())),
        (json!({"paths": ["/a", "/b*"], "exact": true}), Selected::Exact("/b*".into())),
        (json!({"prefix": "/p/"}), Selected::Prefix("/p/".into())),
        (json!({"tag": "shoes"}), Selected::Tag("shoes".into())),
        (json!({"all": true}), Selected::All(true)),
    ] {
        let outcome = json(&coordinator.post("purge", body).await.ok());
        assert_eq!(outcome["reached"], json!(["top", "edge"]));
        assert!(nodes.iter().all(|it| it.state.borrow().invalidated.last() == Some(&selected)));
    }
}

#[tokio::test]
async fn a_body_saved_on_windows_reads_as_meant() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let edge = coordinator.join("edge").await;
    let text = "\u{feff}{\"tag\": \"été\"}\r\n";
    for body in [text.into(), Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes))] {
        request("POST", &coordinator.url("/api/purge")).body(body).send().await.ok();
    }
    assert_eq!(edge.state.borrow().invalidated, vec![Selected::Tag("été".into()); 2]);
}

#[tokio::test]
async fn a_purge_waits_for_a_slow_node_and_believes_no_promise() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let edge = coordinator.join("edge").await;
    edge.set(|it| it.holds_back = Some(|kind| matches!(kind, Kind::Applied(_))));
    edge.send(Kind::Applied(Applied { sequence: 99 }));
    // A round trip, after which that message has been read.
    coordinator.replan().await;
    let confirm = async {
        let status = coordinator.until("it is logged", |it| it["updates"][0].is_object()).await;
        assert_eq!(status["updates"][0]["unreached"], json!(["edge"]));
        edge.send(Kind::Applied(Applied { sequence: 1 }));
    };
    let (answer, ()) = tokio::join!(coordinator.post("purge", json!({"all": true})), confirm);
    assert_eq!(json(&answer.ok())["reached"], json!(["edge"]));
}

#[tokio::test]
async fn a_node_that_was_away_is_named_and_then_catches_up() {
    let coordinator = Coordinator::of(&chain(&["top", "edge"])).await;
    let _top = coordinator.join("top").await;
    let hello = coordinator.join("edge").await.leave();
    let purges = (0..100).map(|n| coordinator.post("purge", json!({"tag": format!("t{n}")})));
    for answer in futures_util::future::join_all(purges).await {
        assert_eq!((answer.status.as_u16(), &json(&answer)["unreached"]), (202, &json!(["edge"])));
    }

    let edge = coordinator.rejoin(hello).await;
    assert_eq!(edge.state.borrow().invalidated.len(), 100);
    assert!(!edge.state.borrow().was_reset);
    let status = coordinator.until("all is applied", |it| it["updates"][0]["reached"] == 2).await;
    assert_eq!(status["updates"].as_array().unwrap().len(), 50);
}

#[tokio::test]
async fn an_update_starts_at_the_top_of_its_tree_once_all_have_dropped_the_old_revision() {
    let coordinator = Coordinator::of(&chain(&["top", "edge"])).await;
    let (top, edge) = (coordinator.join("top").await, coordinator.join("edge").await);
    edge.ask("/a", 500);
    coordinator.replan().await;
    edge.set(|it| it.holds_back = Some(|kind| matches!(kind, Kind::Applied(_))));
    let confirm = async {
        coordinator.until("the top has applied it", |it| it["updates"][0]["reached"] == 1).await;
        assert!(top.state.borrow().deliveries.is_empty());
        edge.send(Kind::Applied(Applied { sequence: 1 }));
    };
    let (answer, ()) = tokio::join!(coordinator.post("update", json!({"path": "/a"})), confirm);
    assert_eq!(json(&answer.ok())["hops"][0]["to"], "top");
    assert_eq!(top.state.borrow().deliveries.len(), 1);
    assert!(edge.state.borrow().deliveries.is_empty());

    edge.set(|it| it.holds_back = None);
    let unplanned = coordinator.post("update", json!({"path": "/other"})).await;
    assert_eq!(json(&unplanned.ok())["hops"], json!([]));
}

#[tokio::test]
async fn a_node_that_dies_during_a_delivery_fails_its_link() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let edge = coordinator.join("edge").await;
    edge.ask("/a", 500);
    coordinator.replan().await;
    edge.set(|it| it.holds_back = Some(|kind| matches!(kind, Kind::Delivered(_))));
    let die = async move { edge.until("the order", |it| !it.deliveries.is_empty()).await };
    let (answer, ()) = tokio::join!(coordinator.post("update", json!({"path": "/a"})), die);
    assert_eq!(json(&answer.ok())["hops"][0]["error"], "the node is out of touch");
    assert_eq!(coordinator.status().await["updates"][0]["failed"], 1);
}

#[tokio::test]
async fn a_bad_request_says_why_and_logs_nothing() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    for (body, why) in [
        ("", "send JSON such as"),
        ("{}", "give a path, a prefix, a tag or all"),
        (r#"{"all": false}"#, "give a path, a prefix, a tag or all"),
        (r#"[null, null, null, true]"#, "expected a map"),
        (r#"{"pth": "/a"}"#, "unknown field `pth`"),
        (r#"{"path": "/a", "all": true}"#, "only one of"),
        (r#"{"path": "a.jpg"}"#, "begins with /"),
        (r#"{"paths": ["/a", "b.jpg"]}"#, r#"\"b.jpg\": give a path that begins with /"#),
        (r#"{"paths": []}"#, "1 to 10000 paths"),
        (r#"{"tag": "t", "exact": true}"#, "goes with `path`"),
        (r#"{"prefix": ""}"#, "begins with /"),
        (r#"{"tag": ""}"#, "the tag is empty"),
    ] {
        let answer = request("POST", &coordinator.url("/api/purge")).body(body).send().await;
        assert!(answer.status == 400 && answer.text().contains(why), "{body}: {answer:?}");
    }
    // One byte over, so that all is read: closing on unread bytes could reset the connection.
    let large = request("POST", &coordinator.url("/api/purge")).body(vec![b' '; (4 << 20) + 1]);
    assert_eq!(large.send().await.status, 413);
    assert_eq!(coordinator.get("/api/purge?all=true").await.status, 405);
    assert!(coordinator.get("/api/explain").await.text().contains("missing field `path`"));
    assert_eq!(coordinator.status().await["sequence"], 0);
}

#[tokio::test]
async fn changes_never_cost_a_node_that_is_away_its_place_in_the_log() {
    let coordinator = Coordinator::of(&chain(&["top", "edge"])).await;
    let top = coordinator.join("top").await;
    let hello = coordinator.join("edge").await.leave();
    let change = async || {
        let objects = vec![format!("/{}", "x".repeat(16_000)); 64];
        top.admin().changed(ChangedRequest { objects }).await
    };
    // Together they are more than the log holds.
    let mut refused = 0;
    for _ in 0..40 {
        let answer = change().await;
        refused += usize::from(answer.is_err_and(|it| it.code() == tonic::Code::ResourceExhausted));
    }
    assert_eq!(refused, 31);
    assert_eq!(coordinator.post("purge", json!({"tag": "t"})).await.status, 202);

    let edge = coordinator.rejoin(hello).await;
    assert!(!edge.state.borrow().was_reset);
    coordinator.until("all is applied", |it| it["updates"][0]["reached"] == 2).await;
    change().await.unwrap();
}

#[tokio::test]
async fn a_change_that_an_older_node_reports_as_a_purge_is_taken_to_the_letter() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let edge = coordinator.join("edge").await;
    let star = Selected::Object("/*".into());
    let selector = Some(Selector { kind: Some(star.clone()) });
    let outcome = edge.admin().purge(PurgeRequest { selector }).await.unwrap().into_inner();
    assert_eq!(outcome.reached, ["edge"]);
    assert_eq!(edge.state.borrow().invalidated, [star]);
}

#[tokio::test]
async fn a_purge_adds_up_what_the_nodes_removed_and_names_the_paths_that_matched_nothing() {
    let coordinator = Coordinator::of(&chain(&["top", "edge"])).await;
    let nodes = [coordinator.join("top").await, coordinator.join("edge").await];
    nodes.iter().for_each(|it| it.set(|it| it.holds_back = Some(|_| true)));
    let confirm = async {
        for (node, counts) in nodes.iter().zip([[(1, 2), (200, 1)], [(1, 4), (999, 9)]]) {
            node.until("it has them all", |it| it.invalidated.len() == 200).await;
            node.send(Kind::Removed(Removed { copies: counts.into() }));
            node.send(Kind::Applied(Applied { sequence: 200 }));
        }
    };
    let paths: Vec<_> = (1..=200).map(|n| format!("/{n}")).collect();
    let (answer, ()) = tokio::join!(coordinator.post("purge", json!({"paths": paths})), confirm);
    let outcome = json(&answer.ok());
    assert_eq!((&outcome["removed"], &outcome["unmatched"]), (&json!(7), &json!(paths[1..199])));
}

#[tokio::test]
async fn a_node_of_the_first_release_is_sent_wider_purges() {
    let coordinator = Coordinator::of(&chain(&["old", "new"])).await;
    let old = coordinator.rejoin(Hello { name: "old".into(), ..Hello::default() }).await;
    let _new = coordinator.join("new").await;
    for body in [json!({"path": "/a"}), json!({"tag": "t"})] {
        assert_eq!(json(&coordinator.post("purge", body).await.ok())["uncounted"], json!(["old"]));
    }
    assert_eq!(old.state.borrow().invalidated, [Selected::Prefix("/".into()), Selected::All(true)]);
}
