//! What background fills send, and who gets what they fetch.

use enroute_test_support::{Cluster, Gate, NodeSpec, Origin, Reply, enroute, until};

use crate::{chain, get_with, holds, keep_at, placement, replan};

const GZIP: (&str, &str) = ("accept-encoding", "gzip");
const BROTLI: (&str, &str) = ("accept-encoding", "gzip, br");
const SHOP: (&str, &str) = ("origin", "https://shop.test");

async fn origin_that_compresses() -> Origin {
    let origin = Origin::start().await;
    origin.script("*", |seen| {
        Reply::cacheable(seen.header("accept-encoding")).header("vary", "Accept-Encoding")
    });
    origin
}

#[tokio::test]
async fn plans_and_updates_fill_the_variants_that_clients_ask_for_and_no_other() {
    let origin = origin_that_compresses().await;
    let with_disk = NodeSpec::new("edge").under("mid").set("disk", "{ capacity = \"8MiB\" }");
    let mut cluster = chain(&origin).node(with_disk).start().await;
    // Both tiers of `edge` hold a variant, but one that hardly anybody wants.
    cluster.get("edge", "/a").await.ok();
    for coding in [GZIP, BROTLI].repeat(10) {
        get_with(&cluster, "top", "/a", &[coding]).await.ok();
    }
    cluster.replace_appended(&keep_at("/a", "original", &["edge"])).await;
    replan(&cluster).await;
    for coding in [GZIP, BROTLI] {
        assert!(holds(&cluster, "edge", "/a", &[coding]).await, "{coding:?}");
    }
    origin.forget();
    cluster.ask(&["update", "/a"]).await;
    for coding in [GZIP, BROTLI] {
        assert!(holds(&cluster, "edge", "/a", &[coding]).await, "{coding:?}");
    }
    assert_eq!(origin.count("/a"), 2);
}

#[tokio::test]
async fn a_fill_repeats_a_request_without_its_secrets_after_everything_has_restarted() {
    let origin = Origin::start().await;
    origin.set("*", Reply::new(200, "a").header("cache-control", "public, max-age=3600"));
    let mut cluster = chain(&origin).start().await;
    let secrets = [
        ("cookie", "secret"),
        ("authorization", "Bearer secret"),
        ("x-api-key", "secret"),
        ("referer", "https://shop.test/secret?secret"),
    ];
    get_with(&cluster, "edge", "/a", &[&secrets[..], &[SHOP]].concat()).await.ok();
    replan(&cluster).await;
    cluster.coordinator().process.terminate().await;
    ["top", "mid", "edge"].into_iter().for_each(|node| cluster.kill_node(node));
    origin.forget();
    cluster.start_coordinator().await;
    for node in ["top", "mid", "edge"] {
        cluster.start_node(node).await;
    }
    cluster.connected().await;
    replan(&cluster).await;
    cluster.ask(&["update", "/a"]).await;
    assert!(holds(&cluster, "edge", "/a", &[SHOP]).await);
    for fill in origin.requests("/a") {
        let sent =
            ["origin", "referer", "x-forwarded-proto", "x-forwarded-for"].map(|it| fill.header(it));
        assert_eq!(sent, [SHOP.1, "https://shop.test/", "http", ""]);
        assert!(!format!("{:?}", fill.headers).contains("secret"), "{fill:?}");
    }
}

#[tokio::test]
async fn fills_follow_the_clients_even_while_all_their_requests_are_hits() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::cacheable("a"));
    let builder = Cluster::builder(enroute!(), &origin).chain(&["edge"]);
    let cluster = builder.append(&keep_at("/a", "original", &["edge"])).start().await;
    replan(&cluster).await;
    assert!(get_with(&cluster, "edge", "/a", &[("accept-language", "fr")]).await.is_hit());
    replan(&cluster).await;
    cluster.ask(&["update", "/a"]).await;
    assert_eq!(origin.requests("/a")[1].header("accept-language"), "fr");
}

#[tokio::test]
async fn what_a_guess_fetched_is_replaced_once_a_clients_request_is_known() {
    let origin = Origin::start().await;
    origin.script("/a", |seen| Reply::cacheable(format!("for {}", seen.header("referer"))));
    let cluster = chain(&origin).append(&keep_at("/a", "original", &["edge"])).start().await;
    replan(&cluster).await;
    let page = [("referer", "https://shop.test/")];
    get_with(&cluster, "edge", "/a", &page).await.ok();
    replan(&cluster).await;
    for node in ["edge", "top"] {
        until("it is replaced", async || {
            get_with(&cluster, node, "/a", &page).await.text() == "for https://shop.test/"
        })
        .await;
    }
}

#[tokio::test]
async fn a_path_that_nobody_has_asked_for_is_fetched_as_others_of_its_kind_are() {
    let origin = origin_that_compresses().await;
    let mut cluster = chain(&origin).start().await;
    get_with(&cluster, "top", "/old.woff2", &[SHOP, GZIP]).await.ok();
    for _ in 0..3 {
        get_with(&cluster, "top", "/hotter.css", &[BROTLI]).await.ok();
    }
    replan(&cluster).await;
    cluster.replace_appended(&keep_at("/new.woff2", "original", &["edge"])).await;
    replan(&cluster).await;
    assert!(holds(&cluster, "edge", "/new.woff2", &[SHOP, GZIP]).await);
}

#[tokio::test]
async fn a_copy_fetched_without_origin_takes_no_cors_fields_from_clients() {
    let origin = Origin::start().await;
    origin.script("/a", |seen| match &*seen.header("origin") {
        "" => Reply::cacheable("a"),
        site => Reply::cacheable("a").header("access-control-allow-origin", site),
    });
    let cluster = chain(&origin).append(&keep_at("/a", "original", &["edge"])).start().await;
    replan(&cluster).await;
    let plain = cluster.get("edge", "/a").await.ok();
    assert!(plain.is_hit() && !format!("{plain:?}").contains("enroute-"), "{plain:?}");
    let answer = get_with(&cluster, "edge", "/a", &[SHOP]).await.ok();
    assert_eq!(answer.header("access-control-allow-origin"), SHOP.1);
}

#[tokio::test]
async fn refreshes_do_not_prolong_a_clients_copy_for_those_who_need_cors_fields() {
    let origin = Origin::start().await;
    origin.script("/a", |seen| {
        let reply =
            Reply::new(200, "a").header("cache-control", "max-age=6").header("etag", "\"a\"");
        match &*seen.header("origin") {
            "" => reply,
            site => reply.header("access-control-allow-origin", site),
        }
    });
    let builder = Cluster::builder(enroute!(), &origin).chain(&["edge"]);
    let cluster = builder.append(&keep_at("/a", "original", &["edge"])).start().await;
    cluster.get("edge", "/a").await.ok();
    replan(&cluster).await;
    until("one refresh is over and another has begun", async || origin.count("/a") >= 3).await;
    let answer = get_with(&cluster, "edge", "/a", &[SHOP]).await.ok();
    assert_eq!(answer.header("access-control-allow-origin"), SHOP.1);
}

#[tokio::test]
async fn clients_that_wait_for_a_background_fill_share_a_new_one_and_not_its_redirect() {
    let (origin, gate) = (Origin::start().await, Gate::new());
    let held = gate.clone();
    origin.script("/a", move |seen| match &*seen.header("cookie") {
        "" => Reply::new(302, "")
            .header("location", "/login")
            .header("cache-control", "max-age=99")
            .hold(&held),
        _ => Reply::cacheable("a"),
    });
    let builder = Cluster::builder(enroute!(), &origin).chain(&["edge"]);
    let cluster = builder.append(&keep_at("/a", "original", &["edge"])).start().await;
    let _planning = cluster.spawn(&["replan"]);
    gate.reached(1).await;
    let client = async || get_with(&cluster, "edge", "/a", &[("cookie", "in")]).await.ok();
    let release = async {
        until("all wait", async || {
            cluster.metric("edge", "enroute_fill_followers_total").await >= 3.0
        })
        .await;
        gate.open();
    };
    tokio::join!(client(), client(), client(), release);
    assert_eq!(
        origin.requests("/a").iter().filter(|seen| seen.header("cookie") == "in").count(),
        1
    );
}

#[tokio::test]
async fn a_refresh_that_is_turned_away_leaves_the_held_copy_to_clients() {
    let origin = Origin::start().await;
    origin.script("/a", |seen| match &*seen.header("cookie") {
        "" => Reply::new(403, "no").header("cache-control", "no-store"),
        // It is due for a refresh at once, and may be served for an hour.
        _ => Reply::new(200, "a").header("cache-control", "max-age=1, stale-while-revalidate=3600"),
    });
    let mut cluster = chain(&origin).start().await;
    get_with(&cluster, "edge", "/a", &[("cookie", "in")]).await.ok();
    cluster.replace_appended(&keep_at("/a", "original", &["edge"])).await;
    cluster.run(&["replan"]).await;
    until("two refreshes have failed", async || origin.count("/a") >= 3).await;
    for node in ["top", "mid", "edge"] {
        assert!(holds(&cluster, node, "/a", &[]).await, "{node}");
    }
}

#[tokio::test]
async fn an_object_that_varies_on_cookies_is_not_planned() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::cacheable("a").header("vary", "Cookie"));
    let cluster = chain(&origin).start().await;
    get_with(&cluster, "edge", "/a", &[("cookie", "in")]).await.ok();
    replan(&cluster).await;
    assert_eq!(placement(&cluster, "/a").await, [""; 0]);
    assert!(cluster.ask(&["explain", "/a"]).await["why_unplaced"].to_string().contains("cookies"));
    assert_eq!(origin.count("/a"), 1);
}
