//! Two processes under one name, and restarts, which must not be taken for that.

use std::{fs, path::Path};

use enroute_test_support::{Answer, Cluster, NodeSpec, Origin, Reply, Server, enroute, get, until};

use crate::origin_saying;

const REFUSED: &str = "another process runs as `edge`";

async fn edge_alone(origin: &Origin) -> Cluster {
    Cluster::builder(enroute!(), origin).chain(&["edge"]).start().await
}

/// It does not go through the `control_link` of the cluster's own `edge`.
async fn another_edge(cluster: &Cluster, data_dir: Option<&Path>) -> Server {
    let address = cluster.address();
    let mut args = vec!["node", "--name", "edge", "--coordinator", &address];
    args.extend(data_dir.into_iter().flat_map(|path| ["--data-dir", path.to_str().unwrap()]));
    enroute!().serve(&args).await
}

async fn readiness(node: &Server) -> Answer {
    get(&format!("http://{}/readyz", node.peer().await)).await
}

async fn assert_is_refused(node: &Server) {
    node.process.logged(REFUSED).await;
    let answer = readiness(node).await;
    assert!(answer.status == 503 && answer.text().contains("another process"), "{answer:?}");
}

async fn assert_purges_reach(cluster: &Cluster, origin: &Origin, nodes: [&Server; 2]) {
    for revision in ["one", "two", "three"] {
        origin.set("*", Reply::cacheable(revision));
        cluster.ask(&["purge", "/a"]).await;
        for node in nodes {
            assert_eq!(node.get("/a").await.ok().text(), revision);
        }
    }
}

#[tokio::test]
async fn the_second_process_is_refused_serves_nothing_purged_and_takes_over_from_the_first() {
    let origin = origin_saying("hello").await;
    let mut cluster = edge_alone(&origin).await;
    let second = another_edge(&cluster, None).await;
    assert_is_refused(&second).await;
    cluster.coordinator().process.logged("a second process, at 127.0.0.1").await;
    let status = cluster.node_status("edge").await;
    assert!(status["error"].as_str().unwrap().contains("a second process"), "{status}");
    assert_eq!(status["listen"], cluster.node("edge").address.to_string());
    assert_purges_reach(&cluster, &origin, [cluster.node("edge"), &second]).await;

    origin.set("*", Reply::cacheable("last"));
    cluster.ask(&["purge", "/a"]).await;
    cluster.kill_node("edge");
    until("the second is ready", async || readiness(&second).await.status == 200).await;
    assert_eq!(second.get("/a").await.ok().text(), "last");
    assert!(second.get("/a").await.is_hit());
    assert_eq!(cluster.node_status("edge").await["error"], "");
}

#[tokio::test]
async fn a_copied_data_directory_is_refused_and_stays_so_when_the_coordinator_restarts() {
    let origin = origin_saying("hello").await;
    let mut cluster = edge_alone(&origin).await;
    cluster.saved("edge").await;
    let copy = cluster.data_dir("copy");
    fs::create_dir(&copy).unwrap();
    for file in ["node.lock", "node.config", "node.position"] {
        fs::copy(cluster.data_dir("edge").join(file), copy.join(file)).unwrap();
    }
    let second = another_edge(&cluster, Some(&copy)).await;
    assert_is_refused(&second).await;

    // The second is the first to reach the new coordinator.
    cluster.kill_coordinator();
    second.process.logged("cannot reach the coordinator").await;
    assert_is_refused(&second).await;
    cluster.control_link("edge").cut();
    cluster.start_coordinator().await;
    cluster.coordinator().process.logged("a second process").await;
    cluster.control_link("edge").mend();
    cluster.connected().await;
    assert_purges_reach(&cluster, &origin, [cluster.node("edge"), &second]).await;
    assert_is_refused(&second).await;
}

#[tokio::test]
async fn a_second_process_that_cannot_have_its_port_waits_for_that_too() {
    let origin = origin_saying("hello").await;
    let mut cluster = edge_alone(&origin).await;
    // The test holds the file's port in the first's place, since only so can the system pick it.
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = taken.local_addr().unwrap();
    cluster.put_node(NodeSpec::new("edge").set("listen", &format!("\"{listen}\""))).await;
    cluster.node("edge").process.logged("keeping the last configuration").await;
    let second = enroute!().spawn(&["node", "--name", "edge", "--coordinator", &cluster.address()]);
    second.logged(REFUSED).await;
    second.logged("will start once it has the name").await;

    cluster.kill_node("edge");
    drop(taken);
    assert_eq!(Server::ready(second).await.address, listen);
}

#[tokio::test]
async fn a_restart_is_never_refused_even_if_the_old_stream_is_half_open() {
    let origin = origin_saying("hello").await;
    let mut cluster = edge_alone(&origin).await;
    cluster.control_link("edge").cut();
    cluster.kill_node("edge");
    for data_dir in [Some(cluster.data_dir("edge")), None, None] {
        let node = another_edge(&cluster, data_dir.as_deref()).await;
        node.process.logged("joined the coordinator").await;
        assert!(!node.process.log().contains(REFUSED), "{}", node.process.log());
    }
    assert!(!cluster.coordinator().process.log().contains("a second process"));
}

mod upgrade {
    use enroute_test_support::Enroute;

    use super::*;

    #[tokio::test]
    #[ignore = "needs the first release's binary; run tests/upgrade"]
    async fn the_second_of_two_older_nodes_is_refused_and_takes_over() {
        let released = Enroute::new(std::env::var("RELEASED_BINARY").expect("it is set"));
        let origin = origin_saying("hello").await;
        let builder = Cluster::builder(enroute!(), &origin).chain(&["edge"]);
        let cluster = builder.start_coordinator().await;
        let args = ["node", "--name", "edge", "--coordinator", &cluster.address()];
        let first = released.serve(&args).await;
        first.process.logged("joined the coordinator").await;
        let second = released.serve(&args).await;
        second.process.logged(REFUSED).await;
        assert_eq!(readiness(&second).await.status, 503);
        assert_purges_reach(&cluster, &origin, [&first, &second]).await;
        drop(first);
        until("the second is ready", async || readiness(&second).await.status == 200).await;
    }
}
