//! Starting and stopping.

use enroute_test_support::{Gate, Reply, Signal, enroute, until};
use tokio::net::TcpStream;

use crate::{Raw, head, start, start_with};

#[tokio::test]
async fn a_port_in_use_is_named() {
    let (origin, node) = start().await;
    let taken = node.address.to_string();
    let second = enroute!().run(&["node", "--origin", &origin.url(), "--listen", &taken]).await;
    assert_eq!(second.code, Some(1));
    assert!(second.stderr.contains(&taken) && second.stderr.contains("in use"), "{second:?}");
}

#[tokio::test]
async fn sigterm_closes_the_port_and_idle_connections_and_finishes_requests() {
    let (origin, node) = start().await;
    let gate = Gate::new();
    origin.set("/slow", Reply::new(200, "late").hold(&gate));
    let mut idle = Raw::open(&node, &head("GET", "/a", "")).await;
    idle.read_through("no such path").await;
    let direct = Raw::open(&node, &head("GET", "/slow", "")).await;
    let general = Raw::open(&node, &(head("PUT", "/slow", "Content-Length: 1\r\n") + "a")).await;
    gate.reached(2).await;

    node.process.signal(Signal::TERM);
    assert_eq!(idle.rest().await.unwrap(), "");
    until("the port is closed", async || TcpStream::connect(node.address).await.is_err()).await;
    gate.open();
    for mut busy in [direct, general] {
        let answer = busy.rest().await.unwrap();
        assert!(answer.contains("connection: close") && answer.ends_with("late"), "{answer}");
    }
    node.process.finish().await.success();
}

#[tokio::test]
async fn a_drain_ends_at_its_limit() {
    let (origin, node) =
        start_with("[limits]\ndrain_timeout = '100ms'\norigin_timeout = '1h'").await;
    let gate = Gate::new();
    origin.set("/slow", Reply::new(200, "never").hold(&gate));
    let _waiting = Raw::open(&node, &head("GET", "/slow", "")).await;
    gate.reached(1).await;
    assert!(node.process.terminate().await.stderr.contains("drain_timeout"));
}
