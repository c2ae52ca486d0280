//! Joining and leaving.

use enroute_proto::{CountRequest, Hello, Security, reports_client::ReportsClient};
use tonic::Code;

use crate::{
    fixture::{Coordinator, chain, entry},
    node::Node,
};

#[tokio::test]
async fn an_unknown_name_is_told_the_known_ones() {
    let coordinator = Coordinator::of(&chain(&["top", "edge"])).await;
    let hello = Hello { name: "egde".into(), ..Hello::default() };
    let refusal = Node::dial(&coordinator, &Security::default(), hello).await.err().unwrap();
    assert_eq!(refusal.code(), Code::NotFound);
    assert!(refusal.message().ends_with("`egde`; it has top, edge"), "{refusal}");
}

#[tokio::test]
async fn nodes_learn_the_ports_that_the_system_picked_for_the_others() {
    let coordinator = Coordinator::of(&chain(&["top", "edge"])).await;
    let edge = coordinator.join("edge").await;
    assert_eq!(edge.state.borrow().config.ancestors[0].address, "");
    let top = coordinator.join("top").await;
    edge.until("its parent's port", |it| it.config.ancestors[0].address == "127.0.0.1:1003").await;
    assert_eq!(top.state.borrow().config.neighbours[0].address, "127.0.0.1:1004");
}

#[tokio::test]
async fn a_newer_stream_of_the_same_process_replaces_the_older_one() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let hello = Hello { name: "edge".into(), process: 7, ..Hello::default() };
    let older = coordinator.rejoin(hello.clone()).await;
    let _newer = coordinator.rejoin(hello).await;
    older.until("the older stream ends", |it| it.ended.is_some()).await;
    assert_eq!(older.state.borrow().ended.as_ref().unwrap().code(), Code::Ok);
    drop(older);
    assert_eq!(coordinator.replan().await["unreached"], serde_json::json!([]));
}

/// NOT_FOUND is the one ending after which such a node stops trusting its cache.
async fn assert_is_turned_away(node: &Node) {
    node.until("its stream ends", |it| it.ended.is_some()).await;
    let state = node.state.borrow();
    let ended = state.ended.as_ref().unwrap();
    assert_eq!((ended.code(), &*state.config.name), (Code::NotFound, "edge"));
    assert!(ended.message().contains("another process runs as `edge`"), "{ended}");
}

#[tokio::test]
async fn of_two_nodes_of_the_first_release_the_second_is_refused_until_the_first_has_gone() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let first = coordinator.join("edge").await;
    let hello = Hello { name: "edge".into(), ..Hello::default() };
    let second = Node::dial(&coordinator, &Security::default(), hello).await.unwrap();
    assert_is_turned_away(&second).await;
    assert!(!second.state.borrow().caught_up && first.state.borrow().ended.is_none());
    drop(first);
    coordinator.join("edge").await;
}

#[tokio::test]
async fn a_clone_of_a_whole_machine_takes_the_name_once_and_keeps_it() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let hello = |process| Hello { name: "edge".into(), process, directory: 9, ..Hello::default() };
    let original = coordinator.rejoin(hello(1)).await;
    let clone = coordinator.rejoin(hello(2)).await;
    assert_is_turned_away(&original).await;
    let again = Hello { standby: true, ..hello(1) };
    assert_is_turned_away(&Node::dial(&coordinator, &Security::default(), again).await.unwrap())
        .await;
    assert!(clone.state.borrow().ended.is_none());
}

#[tokio::test]
async fn only_the_process_that_has_a_name_may_report_under_it() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let edge =
        coordinator.rejoin(Hello { name: "edge".into(), process: 7, ..Hello::default() }).await;
    edge.ask("/a", 500);
    let mut report = None;
    edge.set(|it| report = Some(std::mem::take(&mut it.report)));
    let endpoint = Security::default().endpoint(&coordinator.address.to_string()).unwrap();
    let mut reports = ReportsClient::new(endpoint.connect_lazy());
    for (name, process, code) in
        [("edge", 8, Some(Code::NotFound)), ("egde", 7, Some(Code::NotFound)), ("edge", 7, None)]
    {
        let request = CountRequest { name: name.into(), process, report: report.clone() };
        assert_eq!(reports.count(request).await.err().map(|status| status.code()), code);
    }
    coordinator.replan().await;
    let explanation = coordinator.explain("/a").await;
    let versions = entry(&explanation, "edge")["versions"].as_array().unwrap();
    assert_eq!(versions.iter().filter_map(|it| it["requests"].as_u64()).sum::<u64>(), 500);
}

#[tokio::test]
async fn a_silent_node_is_given_up() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let edge = coordinator.join("edge").await;
    edge.set(|it| it.holds_back = Some(|_| true));
    edge.until("the stream ends", |it| it.ended.is_some()).await;
    coordinator.until("it is down", |status| entry(status, "edge")["connected"] == false).await;
}
