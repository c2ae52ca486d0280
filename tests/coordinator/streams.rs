//! Joining and leaving.

use enroute_proto::{Hello, Security};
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
async fn a_newer_stream_replaces_the_older_one() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let older = coordinator.join("edge").await;
    let _newer = coordinator.join("edge").await;
    older.until("the older stream ends", |it| it.ended.is_some()).await;
    drop(older);
    assert_eq!(coordinator.replan().await["unreached"], serde_json::json!([]));
}

#[tokio::test]
async fn a_silent_node_is_given_up() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let edge = coordinator.join("edge").await;
    edge.set(|it| it.holds_back = Some(|_| true));
    edge.until("the stream ends", |it| it.ended.is_some()).await;
    coordinator.until("it is down", |status| entry(status, "edge")["connected"] == false).await;
}
