//! From reports to plans.

use enroute_proto::{Filled, LinkTime, MissingCopy, TranscodeTime, node_message::Kind};
use serde_json::{Value, json};

use crate::fixture::{Coordinator, chain, entry};

const QOS: &str = "[[qos]]\nprefix = '/q/'\nversions = ['small']\nnodes = ['edge']\n\
                   within = '60ms'\npaths = ['/q/a']\n";

fn small<'a>(explanation: &'a Value, node: &str) -> &'a Value {
    let mut versions = entry(explanation, node)["versions"].as_array().unwrap().iter();
    versions.find(|reach| reach["version"] == "small").unwrap()
}

#[tokio::test]
async fn a_hot_object_is_placed_where_it_is_asked_for_and_explained() {
    let coordinator = Coordinator::of(&chain(&["top", "edge"])).await;
    let (top, edge) = (coordinator.join("top").await, coordinator.join("edge").await);
    edge.ask("/hot", 500);
    let round = coordinator.replan().await;
    assert_eq!((&round["epoch"], &round["unreached"]), (&json!(1), &json!([])));
    assert!(edge.is_assigned("/hot"));
    assert_eq!(top.state.borrow().objects["/hot"].branches[0].node, "edge");

    let explanation = coordinator.explain("/hot%3Fas=small").await;
    assert_eq!(explanation["solver"], "exact");
    assert_eq!(explanation["update_tree"], json!(["top", "edge"]));
    assert!(explanation["placement"].as_array().unwrap().iter().all(|copy| copy["held"] == true));
    let reach = small(&explanation, "edge");
    assert_eq!((&reach["requests"], &reach["cost_ms"]), (&json!(500), &json!(0.0)));
    assert_eq!(small(&explanation, "top")["requests"], 0);

    let status = coordinator.status().await;
    assert_eq!(status["hottest"][0]["object"], "/hot");
    let ms = |name: &str| status["plan"][name].as_f64().unwrap();
    assert!(ms("lower_bound_ms") <= ms("predicted_ms") + 1e-9 && ms("predicted_ms") < 50.0);
    assert_eq!(status["plan"]["moved_bytes"], status["plan"]["assigned_bytes"]);
}

#[tokio::test]
async fn only_what_changed_is_sent() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let edge = coordinator.join("edge").await;
    for new in [None, None, Some("/b")] {
        edge.ask("/a", 500);
        new.into_iter().for_each(|object| edge.ask(object, 500));
        coordinator.replan().await;
    }
    let state = edge.state.borrow();
    let sent = state.plans.iter().map(|plan| {
        (plan.base_epoch, plan.objects.iter().map(|it| it.object.as_str()).collect::<Vec<_>>())
    });
    assert_eq!(sent.collect::<Vec<_>>(), [(0, vec!["/a"]), (1, vec![]), (2, vec!["/b"])]);
}

#[tokio::test]
async fn a_rejected_delta_is_followed_by_the_whole_plan_once() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let edge = coordinator.join("edge").await;
    edge.ask("/a", 500);
    coordinator.replan().await;
    edge.set(|it| it.rejects = Some(|plan| plan.base_epoch != 0));
    assert_eq!(coordinator.replan().await["unreached"], json!([]));
    edge.set(|it| it.rejects = Some(|_| true));
    assert_eq!(coordinator.replan().await["unreached"], json!(["edge"]));

    assert_eq!(entry(&coordinator.status().await, "edge")["error"], "told to reject");
    let sent: Vec<_> =
        edge.state.borrow().plans.iter().map(|it| (it.epoch, it.base_epoch)).collect();
    assert_eq!(sent, [(1, 0), (2, 1), (2, 0), (3, 2), (3, 0)]);
}

#[tokio::test]
async fn replan_returns_when_the_copies_are_held_and_a_bound_is_met_only_then() {
    let coordinator = Coordinator::of(&(chain(&["top", "edge"]) + QOS)).await;
    let nodes = [coordinator.join("top").await, coordinator.join("edge").await];
    for node in &nodes {
        node.set(|it| it.holds_back = Some(|kind| matches!(kind, Kind::Filled(_))));
    }
    let report_fills = async {
        let status = coordinator.until("a plan", |it| entry(it, "edge")["epoch"] == 1).await;
        assert!(status["qos"][0]["reasons"][0].as_str().unwrap().contains("still fetching"));
        let (object, version, reason) = ("/q/a".into(), "small".into(), "a 500".into());
        let missing = vec![MissingCopy { object, version, reason }];
        for node in &nodes {
            node.send(Kind::Filled(Filled { epoch: 1, held: 0, missing: missing.clone() }));
        }
    };
    let (round, ()) = tokio::join!(coordinator.replan(), report_fills);
    assert_eq!(round["missing_copies"], 2);
    let rule = &coordinator.status().await["qos"][0];
    assert!(rule["reasons"][0].as_str().unwrap().ends_with("lacks small of /q/a: a 500"), "{rule}");

    nodes.iter().for_each(|node| node.send(Kind::Filled(Filled { epoch: 1, ..Filled::default() })));
    coordinator.until("the bound is met", |status| status["qos"][0]["met"] == true).await;
}

#[tokio::test]
async fn a_bound_that_capacity_cannot_meet_is_unmet() {
    let coordinator = Coordinator::of(&(chain(&["top", "edge"]) + QOS).replace("1MB", "2kB")).await;
    let _nodes = [coordinator.join("top").await, coordinator.join("edge").await];
    coordinator.replan().await;
    let rule = &coordinator.status().await["qos"][0];
    assert_eq!((&rule["met"], &rule["unmet"]), (&json!(false), &json!(1)));
    assert!(rule["reasons"][0].as_str().unwrap().starts_with("edge is 1"), "{rule}");
}

#[tokio::test]
async fn the_plan_goes_round_a_dead_node_and_takes_it_back() {
    let coordinator = Coordinator::of(&(chain(&["top", "middle", "edge"]) + QOS)).await;
    let top = coordinator.join("top").await;
    let (middle, edge) = (coordinator.join("middle").await, coordinator.join("edge").await);
    coordinator.replan().await;
    let branch = |it: &crate::node::State| it.objects["/q/a"].branches[0].node.clone();
    assert_eq!(branch(&top.state.borrow()), "middle");

    let hello = middle.leave();
    top.until("the update tree skips the dead node", |it| branch(it) == "edge").await;
    coordinator.until("the bound holds again", |status| status["qos"][0]["met"] == true).await;
    assert!(edge.is_assigned("/q/a"));

    let middle = coordinator.rejoin(hello).await;
    middle.until("a plan", |it| !it.plans.is_empty()).await;
    assert_eq!(middle.state.borrow().plans[0].epoch, 3, "it is spared the plan made without it");
}

#[tokio::test]
async fn measured_times_stand_in_where_the_file_has_none() {
    let coordinator =
        Coordinator::of(&chain(&["top", "edge"]).replacen("latency = '50ms'\n", "", 1)).await;
    let (top, edge) = (coordinator.join("top").await, coordinator.join("edge").await);
    let link =
        |peer: &str, latency_ms| LinkTime { peer: peer.into(), latency_ms, ..Default::default() };
    let time = |version: &str, decode_ms, encode_ms| TranscodeTime {
        version: version.into(),
        decode_ms,
        encode_ms,
    };
    top.set(|it| it.report.links = vec![link("", 200.0)]);
    top.set(|it| it.report.transcodes = vec![time("original", 7.0, 0.0), time("small", 0.0, 2.0)]);
    edge.set(|it| it.report.links = vec![link("top", 1.0)]);
    edge.set(|it| it.report.transcodes = vec![time("original", f64::NAN, -1.0)]);
    coordinator.replan().await;
    let explanation = coordinator.explain("/unknown").await;
    assert_eq!(explanation["solver"], "none");
    assert_eq!(small(&explanation, "edge")["cost_ms"], 50.0 + 200.0 + 7.0 + 2.0);
}

#[tokio::test]
async fn what_cannot_be_stored_or_derived_is_not_assigned() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let edge = coordinator.join("edge").await;
    edge.ask("/private", 500);
    edge.ask("/style.css", 500);
    edge.set(|it| (it.report.objects[0].uncacheable, it.report.objects[1].opaque) = (true, true));
    coordinator.replan().await;
    assert!(!edge.is_assigned("/private"));
    let assigned = &edge.state.borrow().objects["/style.css"].assignments;
    assert_eq!(Vec::from_iter(assigned.iter().map(|copy| &copy.version)), ["original"]);
}

#[tokio::test]
async fn rounds_run_by_themselves() {
    let coordinator = Coordinator::of(&chain(&["edge"]).replace("'1h'", "'100ms'")).await;
    let edge = coordinator.join("edge").await;
    edge.until("three rounds", |it| it.plans.len() >= 3).await;
}
