//! A node's start, and what it says when it cannot.

use std::net::TcpListener;

use enroute_test_support::{Cluster, NodeSpec, Proxy, Server, enroute, get, until};

use crate::origin_saying;

#[tokio::test]
async fn an_unknown_name_is_refused_with_the_known_ones() {
    let origin = origin_saying("hello").await;
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["edge"]).start_coordinator().await;
    let args = ["node", "--name", "egde", "--coordinator", &cluster.address()];
    let output = enroute!().run(&args).await;
    assert_eq!(output.code, Some(1));
    assert!(output.stderr.contains("egde") && output.stderr.contains("edge"), "{output:?}");
}

#[tokio::test]
async fn a_port_in_use_says_so() {
    let (origin, taken) = (origin_saying("hello").await, TcpListener::bind("127.0.0.1:0").unwrap());
    let taken = taken.local_addr().unwrap().to_string();
    let edge = NodeSpec::new("edge").set("listen", &format!("{taken:?}"));
    let cluster = Cluster::builder(enroute!(), &origin).node(edge).start_coordinator().await;
    let output =
        enroute!().run(&["node", "--name", "edge", "--coordinator", &cluster.address()]).await;
    assert_eq!(output.code, Some(1));
    assert!(output.stderr.contains(&taken) && output.stderr.contains("in use"), "{output:?}");
}

#[tokio::test]
async fn a_node_that_is_given_another_nodes_port_says_what_to_check() {
    let origin = origin_saying("hello").await;
    let other = enroute!().lone_node(&origin, &["--peer=127.0.0.1:0"]).await;
    let address = other.peer().await.to_string();
    let node = enroute!().spawn(&["node", "--name", "edge", "--coordinator", &address]);
    node.logged("names its port and not a node's").await;
}

#[tokio::test]
async fn a_node_names_the_coordinators_that_it_cannot_reach_and_joins_the_one_that_comes_up() {
    let origin = origin_saying("hello").await;
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["edge"]).start_coordinator().await;
    let (dead, late) = (Proxy::start().await, Proxy::start().await);
    let addresses = format!("{},{}", dead.address, late.address);
    let node = enroute!().spawn(&["node", "--name", "edge", "--coordinator", &addresses]);
    node.logged("cannot reach the coordinator at").await;
    assert!(addresses.split(',').all(|address| node.log().contains(address)), "{}", node.log());

    dead.cut();
    late.point_at(Some(cluster.coordinator().address));
    let node = Server::ready(node).await;
    assert_eq!(node.get("/a").await.text(), "hello");
    let peer = node.peer().await;
    get(&format!("http://{peer}/healthz")).await.ok();
    until("it is ready", async || get(&format!("http://{peer}/readyz")).await.status == 200).await;
}
