//! The node as a client of its origins.

use enroute_test_support::{Gate, Origin, Reply, enroute, request};
use tokio::net::TcpListener;

use crate::{Raw, head, node, start, start_with};

#[tokio::test]
async fn requests_share_a_connection() {
    let (origin, node) = start().await;
    origin.set("/a", Reply::new(200, "hello"));
    let mut raw = Raw::open(&node, "").await;
    for _ in 0..5 {
        raw.send(&head("GET", "/a", "")).await;
        raw.read_through("hello").await;
    }
    assert_eq!(node.metric("enroute_upstream_requests_total{to=\"origin\"}").await, 5.0);
    assert_eq!(node.metric("enroute_upstream_connections_opened_total{to=\"origin\"}").await, 1.0);
}

#[tokio::test]
async fn only_a_safe_request_is_repeated_when_its_connection_is_closed_under_it() {
    const ANSWER: &str = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello";
    let origin = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let node = node(&format!("url = 'http://{}'", origin.local_addr().unwrap()), "").await;
    let next_request = async |on: Option<Raw>| {
        let mut connection = match on {
            Some(open) => open,
            None => Raw(origin.accept().await.unwrap().0),
        };
        connection.read_through("\r\n\r\n").await;
        connection
    };
    let mut client = Raw::open(&node, &head("GET", "/1", "")).await;
    let mut first = next_request(None).await;
    first.send(ANSWER).await;
    client.read_through("hello").await;

    client.send(&head("GET", "/2", "")).await;
    drop(next_request(Some(first)).await);
    let mut second = next_request(None).await;
    second.send(ANSWER).await;
    client.read_through("hello").await;

    client.send(&head("POST", "/3", "")).await;
    tokio::select! {
        on_the_old = next_request(Some(second)) => drop(on_the_old),
        on_a_new = next_request(None) => drop(on_a_new),
    }
    assert!(client.read_through("\r\n").await.starts_with("HTTP/1.1 502"));
}

#[tokio::test]
async fn a_silent_origin_gets_504_and_a_stalled_body_is_cut_off() {
    let (origin, node) = start_with("[limits]\norigin_timeout = '300ms'").await;
    let gate = Gate::new();
    origin.set("/silent", Reply::cacheable("a").hold(&gate));
    origin.set("/stalled", Reply::cacheable("half and half").hold_body(4, &gate));

    let silent = node.get("/silent").await;
    assert!(silent.status == 504 && silent.text().contains("origin_timeout"), "{silent:?}");
    let stalled = request("GET", &node.url("/stalled")).try_send().await;
    assert!(!stalled.is_ok_and(|answer| answer.status == 200));
}

#[tokio::test]
async fn a_dead_origin_gets_502_and_only_the_log_has_its_address() {
    let (origin, node) = start().await;
    origin.stop().await;
    let answer = node.get("/a").await;
    assert!(answer.status == 502 && answer.text().contains("refused"), "{answer:?}");
    assert!(!answer.text().contains("127.0.0.1"));
    node.process
        .logged(&format!("the origin at {} failed", origin.url().replace("http://", "")))
        .await;
}

#[tokio::test]
async fn a_redirect_is_passed_on_and_not_followed() {
    let ((origin, node), other) = (start().await, Origin::start().await);
    origin.set("/a", Reply::new(302, "").header("location", &other.url()));
    let answer = node.get("/a").await;
    assert_eq!((answer.status.as_u16(), answer.header("location")), (302, other.url()));
    assert_eq!(other.count("*"), 0);
}

#[tokio::test]
async fn host_and_prefix_choose_the_origin() {
    let (a, b) = (Origin::start().await, Origin::start().await);
    for (name, origin) in [("a", &a), ("b", &b)] {
        origin.script("*", move |seen| {
            Reply::cacheable(format!("{name} {} {}", seen.header("host"), seen.target))
        });
    }
    let (a, b) = (a.url(), b.url());
    let file = format!(
        "[[origin]]\nurl = '{a}'\nhost_header = 'any'\n\
         [[origin]]\nurl = '{b}/bucket'\nprefix = '/img/'\nhost_header = 'files'\n\
         [[origin]]\nurl = '{b}'\nhost = 'b.test'\nhost_header = 'named'\n[[node]]\nname = 'edge'"
    );
    let node = enroute!().configured_node(&file, &[]).await;
    for (host, path, answer) in [
        ("a.test", "/x", "a any /x"),
        ("a.test", "/img/x", "b files /bucket/img/x"),
        ("B.test:80", "/x", "b named /x"),
    ] {
        assert_eq!(
            request("GET", &node.url(path)).header("host", host).send().await.text(),
            answer
        );
    }
}
