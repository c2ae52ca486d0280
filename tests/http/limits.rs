//! Past a limit the answer names it, and other clients are served as before.

use enroute_test_support::{Gate, Reply, exchange, pattern, request, until};

use crate::{CLOSE, Raw, head, start, start_with};

#[track_caller]
fn assert_refused(answer: &str, status: u16, limit: &str) {
    assert!(
        answer.starts_with(&format!("HTTP/1.1 {status} ")) && answer.contains(limit),
        "{answer}"
    );
}

#[tokio::test]
async fn the_default_header_size_takes_large_cookies() {
    let (origin, node) = start().await;
    origin.set("/a", Reply::cacheable("a"));
    request("GET", &node.url("/a")).header("cookie", &"a".repeat(40_000)).send().await.ok();
}

#[tokio::test]
async fn a_head_that_is_too_large_gets_431() {
    let (origin, node) = start_with("[limits]\nheader_size = '2KiB'").await;
    let large = format!("Cookie: {}\r\n", "a".repeat(3000));
    assert_refused(&exchange(node.address, head("GET", "/a", &large)).await, 431, "header_size");
    let many = "A: b\r\n".repeat(250);
    assert_refused(&exchange(node.address, head("GET", "/a", &many)).await, 431, "header fields");

    let mut raw = Raw::open(&node, &(head("POST", "/first", "Content-Length: 1\r\n") + "a")).await;
    raw.read_through("no such path").await;
    raw.send(&head("GET", "/a", &large)).await;
    assert_refused(&raw.rest().await.unwrap(), 431, "header_size");
    assert_eq!(origin.count("/a"), 0);
}

#[tokio::test]
async fn a_head_that_never_ends_gets_408_and_silence_is_just_closed() {
    // The half of a head must be sent within this time too.
    let (_origin, node) = start_with("[limits]\nheader_timeout = '2s'").await;
    let (slow, silent) =
        tokio::join!(exchange(node.address, "GET /a HTTP/1.1\r\nHo"), exchange(node.address, ""));
    assert_refused(&slow, 408, "header_timeout");
    assert_eq!(silent, "");
}

#[tokio::test]
async fn an_idle_connection_and_a_stalled_upload_end_at_client_timeout() {
    let (_origin, node) = start_with("[limits]\nclient_timeout = '200ms'").await;
    let (idle, upload) = tokio::join!(
        exchange(node.address, head("GET", "/a", "")),
        exchange(node.address, head("PUT", "/a", "Content-Length: 10\r\n") + "half"),
    );
    assert!(idle.starts_with("HTTP/1.1 404"), "{idle}");
    assert_refused(&upload, 408, "client_timeout");
}

#[tokio::test]
async fn a_client_that_stops_reading_is_dropped() {
    let (origin, node) = start_with("[limits]\nclient_timeout = '200ms'").await;
    origin.set("/a", Reply::new(200, pattern(1 << 20)).repeated(1024));
    let _direct = Raw::open(&node, &head("GET", "/a", "")).await;
    let _general = Raw::open(&node, "GET /a HTTP/1.0\r\n\r\n").await;
    node.reaches(r#"enroute_limit_reached_total{limit="client_timeout"}"#, 2.0).await;
}

#[tokio::test]
async fn waiting_for_the_origin_is_not_the_clients_slowness() {
    let (origin, node) = start_with("[limits]\nclient_timeout = '200ms'").await;
    let gate = Gate::new();
    origin.set("/a", Reply::new(200, "late").hold(&gate));
    let mut direct = Raw::open(&node, &head("GET", "/a", CLOSE)).await;
    let mut general = Raw::open(&node, &(head("PUT", "/a", "Content-Length: 1\r\n") + "a")).await;
    gate.reached(2).await;
    // Two idle connections in a row time out meanwhile.
    for _ in 0..2 {
        exchange(node.address, head("GET", "/other", "")).await;
    }
    gate.open();
    direct.read_through("late").await;
    assert!(!general.read_through("late").await.contains("connection: close"));
}

#[tokio::test]
async fn a_connection_too_many_gets_503_while_the_others_and_metrics_go_on() {
    let (origin, node) = start_with("[limits]\nconnections = 3").await;
    origin.set("/a", Reply::cacheable("hello"));
    let mut held = Vec::new();
    for _ in 0..3 {
        let mut raw = Raw::open(&node, &head("GET", "/a", "")).await;
        raw.read_through("hello").await;
        held.push(raw);
    }
    assert_refused(&exchange(node.address, head("GET", "/a", "")).await, 503, "`connections`");
    held[0].send(&head("GET", "/a", "")).await;
    held[0].read_through("hello").await;
    assert_eq!(node.metric("enroute_limit_reached_total{limit=\"connections\"}").await, 1.0);

    held.clear();
    until("there is room again", async || node.get("/a").await.status == 200).await;
}
