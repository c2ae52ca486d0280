//! What reaches the origin, and what a client cannot make reach it.

use enroute_test_support::{Origin, Proxy, Reply, exchange, request};

use crate::{CLOSE, head, node, start, start_with};

#[tokio::test]
async fn paths_and_queries_reach_the_origin_as_sent() {
    let (origin, node) = start().await;
    let targets =
        ["/a%2Fb/%7e/../c//d;e", "//other.test/a", "/a?", "/a?b=%41+&&b=[1]|{}", "/café?é"];
    for target in targets {
        exchange(node.address, head("GET", target, CLOSE)).await;
    }
    let seen: Vec<_> = origin.requests("*").into_iter().map(|seen| seen.target).collect();
    assert_eq!(seen, targets);
}

#[tokio::test]
async fn what_no_uri_may_hold_is_escaped() {
    let (origin, node) = start().await;
    exchange(node.address, head("GET", "/<a>?b=\"c\"", CLOSE)).await;
    assert_eq!(origin.requests("*")[0].target, "/%3Ca%3E?b=%22c%22");
}

#[tokio::test]
async fn a_client_chooses_neither_the_upstream_nor_the_host_that_it_sees() {
    let ((origin, node), other) = (start().await, Origin::start().await);
    origin.script("/a", |seen| {
        Reply::cacheable(seen.header("host") + &seen.header("x-forwarded-host"))
    });
    let forged = format!("X-Forwarded-Host: evil.test\r\n{CLOSE}");
    exchange(node.address, head("GET", &format!("{}/a", other.url()), &forged)).await;
    let tunnel = exchange(node.address, head("CONNECT", &other.address.to_string(), CLOSE)).await;

    assert!(tunnel.starts_with("HTTP/1.1 501"), "{tunnel}");
    assert_eq!(other.count("*"), 0);
    let next = node.get("/a").await;
    assert!(next.is_hit() && next.text() == origin.address.to_string(), "{next:?}");
}

#[tokio::test]
async fn cluster_and_hop_by_hop_fields_pass_neither_way() {
    let (origin, node) = start().await;
    let reply = Reply::cacheable("a").header("connection", "x-hop").header("x-hop", "1");
    origin.set("/a", reply.header("enroute-revision", "1"));
    for method in ["GET", "GET", "POST"] {
        let call = request(method, &node.url("/a")).header("enroute-sequence", "9");
        let call = call.header("connection", "x-hop").header("x-hop", "1");
        let answer = call.header("x-forwarded-for", "192.0.2.1").send().await.ok();
        let seen = origin.requests("/a").pop().unwrap();
        for name in seen.headers.keys().chain(answer.headers.keys()) {
            assert!(name != "x-hop" && !name.as_str().starts_with("enroute-"), "{method}: {name}");
        }
        assert_eq!(seen.header("x-forwarded-for"), "127.0.0.1");
        assert_eq!(seen.header("x-forwarded-proto"), "http");
        assert!(seen.header("via").starts_with("1.1 edge"));
    }
}

#[tokio::test]
async fn a_trusted_proxy_names_the_client() {
    let (origin, node) = start_with("[cache]\ntrusted_proxies = ['127.0.0.0/8']").await;
    let call = request("GET", &node.url("/a")).header("x-forwarded-for", "192.0.2.1");
    call.header("x-forwarded-proto", "https").send().await;
    let seen = &origin.requests("/a")[0];
    assert_eq!(seen.header("x-forwarded-for"), "192.0.2.1, 127.0.0.1");
    assert_eq!(seen.header("x-forwarded-proto"), "https");
}

#[tokio::test]
async fn a_node_that_is_its_own_origin_answers_508() {
    let back = Proxy::start().await;
    let node = node(&format!("url = 'http://{}'", back.address), "").await;
    back.point_at(Some(node.address));
    for method in ["GET", "POST"] {
        assert_eq!(request(method, &node.url("/a")).send().await.status, 508, "{method}");
    }
}
