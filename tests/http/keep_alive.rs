//! How long a connection stays open between requests.

use enroute_test_support::Reply;

use crate::{Raw, head, start, start_with};

#[tokio::test]
async fn http_1_0_keeps_a_connection_if_it_asks_to_and_the_length_is_known() {
    let (origin, node) = start().await;
    origin.set("/a", Reply::cacheable("hello"));
    origin.set("/stream", Reply::new(200, "no length").chunked());
    let ask = |line: &str| format!("{line} HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n");
    let mut raw = Raw::open(&node, "").await;
    for (line, end) in [("GET /a", "hello"), ("HEAD /a", "\r\n\r\n"), ("GET /a", "hello")] {
        raw.send(&ask(line)).await;
        let answer = raw.read_through(end).await;
        assert!(
            answer.starts_with("HTTP/1.0 200") && answer.contains("connection: keep-alive"),
            "{answer}"
        );
    }
    raw.send(&ask("GET /stream")).await;
    let unasked = Raw::open(&node, "GET /a HTTP/1.0\r\n\r\n").await;
    for (mut raw, end) in [(raw, "no length"), (unasked, "hello")] {
        let answer = raw.rest().await.unwrap();
        assert!(answer.ends_with(end) && !answer.contains("keep-alive"), "{answer}");
    }
}

#[tokio::test]
async fn after_a_body_header_timeout_runs_only_once_the_next_head_has_begun() {
    let (origin, node) =
        start_with("[limits]\nheader_timeout = '500ms'\nclient_timeout = '1h'").await;
    origin.set("/a", Reply::new(200, "done"));
    let post = head("POST", "/a", "Content-Length: 1\r\n") + "a";
    let mut idle = Raw::open(&node, &post).await;
    idle.read_through("done").await;
    // Each of these ends at `header_timeout`, which has then passed for the idle one too.
    for _ in 0..2 {
        let mut stalling = Raw::open(&node, &post).await;
        stalling.read_through("done").await;
        stalling.send("GET /a HTT").await;
        assert_eq!(stalling.rest().await.unwrap(), "");
    }
    idle.send(&post).await;
    idle.read_through("done").await;
}
