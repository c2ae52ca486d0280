//! What a command says when it cannot start.

use std::net::TcpListener;

use enroute_test_support::{Cluster, Origin, Output, enroute};

use crate::Input;

fn assert_says(output: &Output, words: &[&str]) {
    assert_eq!(output.code, Some(1), "{}", output.stderr);
    assert!(
        words.iter().all(|word| output.stderr.contains(word)),
        "{words:?} in {}",
        output.stderr
    );
}

#[tokio::test]
async fn a_port_in_use_is_named() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let file = Input::of(format!("[origin]\nurl = \"http://{address}\"\n[[node]]\nname = \"a\"\n"));
    for server in ["node", "coordinator"] {
        let command = [server, "--config", file.path(), "--listen", &address];
        assert_says(&enroute!().run(&command).await, &[&address, "in use"]);
    }
}

#[tokio::test]
async fn an_unreachable_coordinator_is_named() {
    // Bound but not listening, so that no other test can take the port.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    for command in
        [&["status"][..], &["replan"], &["explain", "/a"], &["purge", "--all"], &["drive", "/a"]]
    {
        let output = enroute!().run(&[command, &["--coordinator", &address]].concat()).await;
        assert_says(&output, &["cannot reach the coordinator", &address]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_no_coordinator_is_told_from_none() {
    let origin = Origin::start().await;
    let node = enroute!().lone_node(&origin, &["--peer", "127.0.0.1:0"]).await;
    let secure = Cluster::builder(enroute!(), &origin).chain(&["edge"]).tls();
    let secure = secure.start_coordinator().await;
    for address in [node.address, node.peer().await, secure.coordinator().address] {
        let output = enroute!().run(&["status", "--coordinator", &address.to_string()]).await;
        assert_says(&output, &["not a node's", "--tls-ca"]);
    }
    let https = format!("https://{}/a", node.address);
    for command in ["drive", "health"] {
        assert_says(&enroute!().run(&[command, &https]).await, &["plain HTTP"]);
    }
}

#[tokio::test]
async fn a_port_alone_is_no_address_to_listen_on() {
    for [command, flag] in [
        ["node", "--listen"],
        ["node", "--peer"],
        ["coordinator", "--listen"],
        ["origin", "--listen"],
    ] {
        let output = enroute!().run(&[command, flag, "8080"]).await;
        assert!(output.code == Some(2) && output.stderr.contains("write it like"), "{output:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unknown_node_or_version_is_named_with_the_known_ones() {
    let origin = Origin::start().await;
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["edge"]).start().await;
    let join = ["node", "--name", "egde", "--coordinator", &cluster.address()];
    assert_says(&enroute!().run(&join).await, &["egde"]);
    assert_says(
        &cluster.run(&["drive", "/a", "--nodes", "egde"]).await,
        &["unknown node `egde`", "edge"],
    );
    assert_says(
        &cluster.run(&["drive", "/a", "--versions", "tiny"]).await,
        &["unknown version `tiny`", "thumb"],
    );
}
