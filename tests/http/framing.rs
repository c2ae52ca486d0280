//! Where messages begin and end.

use enroute_test_support::{Gate, Reply, exchange};
use tokio::io::AsyncWriteExt;

use crate::{CLOSE, Raw, head, start};

#[tokio::test]
async fn pipelined_requests_are_answered_in_order_with_and_without_bodies() {
    let (origin, node) = start().await;
    origin.script("*", |seen| Reply::cacheable(format!("<{} {:?}>", seen.target, seen.body)));
    let inner = head("GET", "/inner", "");
    let requests = [
        head("GET", "/1", ""),
        format!("\r\n{}", head("HEAD", "/1", "")),
        head("GET", "/2", ""),
        head("POST", "/3", &format!("Content-Length: {}\r\n", inner.len())) + &inner,
        head("PUT", "/4", "Transfer-Encoding: chunked\r\n") + "2\r\nhi\r\n0\r\n\r\n",
        head("GET", "/1", CLOSE),
    ];
    let answers = exchange(node.address, requests.concat()).await;

    let bodies: Vec<_> = answers.split('<').skip(1).map(|rest| &rest[..2]).collect();
    assert_eq!(bodies, ["/1", "/2", "/3", "/4", "/1"], "{answers}");
    assert_eq!(answers.matches("HTTP/1.1 200 OK\r\n").count(), requests.len());
    assert_eq!(origin.requests("/4")[0].body, "hi");
    assert_eq!(origin.count("/inner"), 0);
}

#[tokio::test]
async fn a_head_may_come_a_byte_at_a_time_from_a_client_that_then_stops_sending() {
    let (origin, node) = start().await;
    origin.set("/a", Reply::cacheable("hello"));
    let mut raw = Raw::open(&node, "").await;
    for byte in head("GET", "/a", "").split_inclusive(|_| true) {
        raw.send(byte).await;
        tokio::time::sleep(std::time::Duration::from_millis(1)).await;
    }
    raw.0.shutdown().await.unwrap();
    assert!(raw.rest().await.unwrap().ends_with("\r\n\r\nhello"));
}

#[tokio::test]
async fn an_ambiguous_or_malformed_request_is_refused_and_ends_the_connection() {
    let (origin, node) = start().await;
    for (request, status) in [
        ("GET /a HTTP/1.1\r\n\r\n".into(), 400),
        ("GET /a HTTP/1.1\r\nHost: a/b\r\n\r\n".into(), 400),
        ("GET /a HTTP/1.1\r\nHost: user@a\r\n\r\n".into(), 400),
        ("\x16\x03\x01 not HTTP".into(), 400),
        (head("GET", "/a", "Host: other.test\r\n"), 400),
        (head("GET", "*", ""), 400),
        (head("GET", "/a b", ""), 400),
        (head("GET", "/a", "Folded: a\r\n b\r\n"), 400),
        (head("POST", "/a", "Content-Length : 5\r\n"), 400),
        (head("POST", "/a", "Content-Length: 1\r\nContent-Length: 2\r\n"), 400),
        (head("POST", "/a", "Content-Length: +1\r\n"), 400),
        (head("POST", "/a", "Transfer-Encoding: gzip, chunked\r\n") + "0\r\n\r\n", 501),
    ] {
        let answer = exchange(node.address, format!("{request}{}", head("GET", "/next", ""))).await;
        assert!(answer.starts_with(&format!("HTTP/1.1 {status} ")), "{request:?} got {answer}");
    }
    assert_eq!(origin.count("*"), 0);
}

#[tokio::test]
async fn the_origin_gets_one_framing_whatever_the_client_states() {
    let (origin, node) = start().await;
    let both = format!("Content-Length: 3\r\nTransfer-Encoding: chunked\r\n{CLOSE}");
    exchange(node.address, head("POST", "/both", &both) + "5\r\nhello\r\n0\r\n\r\n").await;
    let hidden = "Content-Length: 5\r\nConnection: close, content-length\r\n";
    exchange(node.address, head("POST", "/hidden", hidden) + "hello").await;
    let on_get = format!("Content-Length: 5\r\n{CLOSE}");
    exchange(node.address, head("GET", "/get", &on_get) + "hello").await;

    let bodies: Vec<_> = origin.requests("*").into_iter().map(|seen| seen.body).collect();
    assert_eq!(bodies, ["hello", "hello", ""]);
}

#[tokio::test]
async fn an_upload_is_invited_with_100_continue() {
    let (origin, node) = start().await;
    origin.script("/a", |seen| Reply::new(200, seen.body.clone()));
    let fields = "Content-Length: 5\r\nExpect: 100-continue\r\n";
    let mut raw = Raw::open(&node, &head("PUT", "/a", fields)).await;
    assert!(raw.read_through("\r\n\r\n").await.starts_with("HTTP/1.1 100 "));
    raw.send("hello").await;
    assert!(raw.read_through("hello").await.starts_with("HTTP/1.1 200 "));
}

#[tokio::test]
async fn a_body_of_unknown_length_is_chunked_or_for_http_1_0_ends_with_the_connection() {
    let (origin, node) = start().await;
    origin.set("/a", Reply::new(200, "hello").chunked());
    assert_eq!(node.get("/a").await.ok().text(), "hello");
    let old = exchange(node.address, "GET /a HTTP/1.0\r\n\r\n").await;
    assert!(old.starts_with("HTTP/1.0 200") && old.ends_with("\r\n\r\nhello"), "{old}");
}

#[tokio::test]
async fn a_cut_off_body_never_looks_whole() {
    let (origin, node) = start().await;
    for (path, version) in [("/new", "1.1"), ("/old", "1.0")] {
        let gate = Gate::new();
        origin.set(path, Reply::cacheable("half and half").chunked().cut_body(4, &gate));
        let mut raw =
            Raw::open(&node, &format!("GET {path} HTTP/{version}\r\nHost: a\r\n\r\n")).await;
        raw.read_through("half").await;
        gate.open();
        match raw.rest().await {
            Ok(rest) => assert_eq!((version, rest.as_str()), ("1.1", "\r\n")),
            Err(reset) => assert_eq!(reset.kind(), std::io::ErrorKind::ConnectionReset),
        }
    }
}
