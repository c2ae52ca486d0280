//! The token, TLS, and what a client cannot claim.

use enroute_test_support::{Cluster, NodeSpec, Reply, TOKEN, enroute, get, request};

use crate::{keep_at, origin_saying, replan, way};

#[tokio::test]
async fn the_token_guards_every_cluster_call_and_shows_nowhere() {
    let origin = origin_saying("hello").await;
    let cluster = Cluster::builder(enroute!().token(TOKEN), &origin).chain(&["top", "edge"]);
    let cluster = cluster.start().await;
    let answer =
        request("GET", &cluster.node("edge").url("/a")).header("authorization", "Basic abc");
    assert_eq!(way(&answer.send().await.ok()), ["top", "edge"]);
    let seen = &origin.requests("/a")[0];
    assert_eq!(seen.header("authorization"), "Basic abc");
    assert!(seen.headers.keys().all(|name| !name.as_str().starts_with("enroute-")), "{seen:?}");

    let peer = format!("http://{}", cluster.node("top").peer().await);
    for offered in ["", "Bearer wrong"] {
        for path in ["/peer/v1/ping", "/peer/v1/object:/a", "/peer/v1/deliver:0"] {
            let call = request("GET", &format!("{peer}{path}")).header("enroute-token", offered);
            assert_eq!(call.send().await.status, 401);
        }
        let purge =
            request("PURGE", &cluster.node("edge").url("/a")).header("authorization", offered);
        assert_eq!(purge.send().await.status, 401);
    }
    get(&format!("{peer}/healthz")).await.ok();

    let join = ["node", "--name", "edge", "--coordinator", &cluster.address()];
    let intruder = enroute!().token("wrong").run(&join).await;
    assert!(intruder.code == Some(1) && intruder.stderr.contains("token"), "{intruder:?}");
    for server in [cluster.node("top"), cluster.node("edge"), cluster.coordinator()] {
        assert!(!server.process.log().contains(TOKEN));
    }
}

#[tokio::test]
async fn the_client_listener_believes_no_cluster_header() {
    let origin = origin_saying("hello").await;
    origin.set("/private", Reply::new(200, "passed through").header("enroute-answer", "no-origin"));
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["top", "edge"]).start().await;
    cluster.get("top", "/a").await.ok();
    let claims = [
        ("enroute-position", "0/999"),
        ("enroute-wanted", "0 - via top"),
        ("enroute-to", "elsewhere"),
        ("enroute-token", &format!("Bearer {TOKEN}")),
    ];
    let claiming = |target| {
        let call = request("GET", &cluster.node("edge").url(target));
        claims.into_iter().fold(call, |call, (name, value)| call.header(name, value)).send()
    };
    let answer = claiming("/a").await.ok();
    assert_eq!(answer.trail()[0], "top; hit");
    assert!(answer.headers.keys().all(|name| !name.as_str().starts_with("enroute-")), "{answer:?}");
    assert_eq!(claiming("/peer/v1/ping").await.text(), "hello");
    assert_eq!(way(&claiming("/private").await), ["top", "edge"]);
    assert_eq!(request("PURGE", &cluster.node("edge").url("/a")).send().await.status, 403);
}

#[tokio::test]
async fn a_peer_address_beyond_loopback_needs_a_token() {
    let origin = origin_saying("hello").await;
    let url = origin.url();
    let args = ["node", "--origin", &url, "--listen", "127.0.0.1:0", "--peer", "0.0.0.0:0"];
    let output = enroute!().run(&args).await;
    assert!(output.code == Some(1) && output.stderr.contains("ENROUTE_TOKEN"), "{output:?}");
}

#[tokio::test]
async fn under_tls_a_cluster_works_and_nothing_crosses_a_link_in_the_clear() {
    let origin = origin_saying("old").await;
    let builder = Cluster::builder(enroute!().token(TOKEN), &origin).tls();
    let builder =
        builder.node(NodeSpec::new("top").proxied()).node(NodeSpec::new("edge").under("top"));
    let cluster = builder.append(&keep_at("/secret", "original", &["edge"])).start().await;
    let links = [cluster.peer_link("top"), cluster.control_link("edge")];
    links.iter().for_each(|link| link.record());
    replan(&cluster).await;
    assert_eq!(way(&cluster.get("edge", "/secret/b").await.ok()), ["top", "edge"]);
    origin.set("*", Reply::cacheable("new"));
    assert_eq!(cluster.ask(&["update", "/secret"]).await["hops"][1]["error"], "");
    assert_eq!(cluster.get("edge", "/secret").await.text(), "new");
    for link in links {
        let sent = String::from_utf8_lossy(&link.recorded()).into_owned();
        assert!(!sent.is_empty() && !sent.contains("secret") && !sent.contains(TOKEN));
    }
}
