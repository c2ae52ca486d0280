//! The caching rules as a client sees them. Their fine points are tested beside the rules.

use enroute_test_support::{Origin, Reply, pattern, request, until};

use crate::start;

#[tokio::test]
async fn a_hit_repeats_the_origins_fields_and_adds_its_age() {
    let (origin, node) = start().await;
    let reply =
        Reply::cacheable("hello").header("age", "100").header("link", "<a>").header("link", "<b>");
    origin.set("/a", reply);
    assert_eq!(node.get("/a").await.ok().trail(), ["edge; fwd=uri-miss"]);

    let hit = node.get("/a").await.ok();
    assert_eq!((hit.text(), hit.header("cache-status")), ("hello".into(), "edge; hit".into()));
    assert_eq!((hit.header("link"), hit.header("via")), ("<a>, <b>".into(), "1.1 edge".into()));
    assert!((100..200).contains(&hit.header("age").parse::<u32>().unwrap()), "{hit:?}");
    for name in ["date", "content-length", "age"] {
        assert_eq!(hit.headers.get_all(name).iter().count(), 1, "{name}");
    }
}

#[tokio::test]
async fn conditions_work_towards_the_client_and_towards_the_origin() {
    let (origin, node) = start().await;
    origin.set(
        "/a",
        Reply::new(200, "hello").header("cache-control", "no-cache").header("etag", "\"1\""),
    );
    node.get("/a").await.ok();

    assert_eq!(node.get("/a").await.ok().text(), "hello");
    assert_eq!(origin.requests("/a")[1].header("if-none-match"), "\"1\"");
    let held = request("GET", &node.url("/a")).header("if-none-match", "\"1\"").send().await;
    assert_eq!((held.status.as_u16(), held.body.len()), (304, 0));
}

#[tokio::test]
async fn head_and_ranges_come_from_the_stored_copy() {
    let (origin, node) = start().await;
    let body = pattern(1 << 20);
    origin.set("/a", Reply::cacheable(body.clone()).header("etag", "\"1\""));
    node.get("/a").await.ok();

    let head = request("HEAD", &node.url("/a")).send().await.ok();
    assert_eq!(head.header("content-length"), body.len().to_string());
    // A large body that is asked for often comes to be sent from a memory file.
    for start in (0..20).map(|n| n * 1001) {
        let range = format!("bytes={start}-{}", start + 499_999);
        let call =
            request("GET", &node.url("/a")).header("range", &range).header("if-range", "\"1\"");
        let part = call.send().await;
        assert_eq!(part.status, 206);
        assert!(part.body == body[start..start + 500_000], "{range}");
        assert!(node.get("/a").await.body == body);
    }
    assert_eq!(origin.count("/a"), 1);
}

#[tokio::test]
async fn each_variant_is_stored_for_its_own_clients() {
    let (origin, node) = start().await;
    origin.script("/a", |seen| Reply::cacheable(seen.header("x-theme")).header("vary", "X-Theme"));
    for theme in ["dark", "light", "dark", "light"] {
        assert_eq!(
            request("GET", &node.url("/a")).header("x-theme", theme).send().await.text(),
            theme
        );
    }
    assert_eq!(origin.count("/a"), 2);
}

#[tokio::test]
async fn cookies_and_authorized_answers_stay_with_their_client() {
    let (origin, node) = start().await;
    origin.set("/a", Reply::cacheable("all").header("set-cookie", "id=1"));
    assert_eq!(node.get("/a").await.header("set-cookie"), "id=1");
    let second = node.get("/a").await;
    assert!(second.is_hit() && second.header("set-cookie").is_empty(), "{second:?}");

    origin.script("/me", |seen| Reply::cacheable(seen.header("authorization")));
    for user in ["Bearer a", "Bearer b"] {
        assert_eq!(
            request("GET", &node.url("/me")).header("authorization", user).send().await.text(),
            user
        );
    }
    assert_eq!(node.get("/me").await.text(), "");
}

/// Its lifetime has passed by the time it arrives.
fn set_stale(origin: &Origin, directive: &str) {
    let reply = Reply::new(200, "old").header("cache-control", "max-age=1").header("age", "5");
    origin.set("/a", reply.header("cache-control", directive));
}

#[tokio::test]
async fn a_stale_copy_is_served_while_it_is_refreshed() {
    let (origin, node) = start().await;
    set_stale(&origin, "stale-while-revalidate=3600");
    node.get("/a").await.ok();
    origin.set("/a", Reply::cacheable("new"));

    assert_eq!(node.get("/a").await.text(), "old");
    until("the copy is refreshed", async || node.get("/a").await.text() == "new").await;
    assert_eq!(origin.count("/a"), 2);
}

#[tokio::test]
async fn a_stale_copy_stands_in_for_an_error() {
    let (origin, node) = start().await;
    set_stale(&origin, "stale-if-error=3600");
    node.get("/a").await.ok();
    origin.set("/a", Reply::new(500, "broken"));
    assert_eq!(node.get("/a").await.ok().text(), "old");
    origin.stop().await;
    assert_eq!(node.get("/a").await.ok().text(), "old");
}

#[tokio::test]
async fn another_method_passes_through_and_invalidates_what_it_changes() {
    let (origin, node) = start().await;
    origin.script("*", |seen| match seen.method.as_str() {
        "GET" => Reply::cacheable("page"),
        _ => Reply::new(201, seen.body.clone()).header("location", "/b"),
    });
    for path in ["/a", "/b", "/c"] {
        node.get(path).await.ok();
    }
    let upload = pattern(3 << 20);
    let created = request("POST", &node.url("/a")).body(upload.clone()).send().await;
    assert!(created.status == 201 && created.body == upload, "{created:?}");
    for (path, kept) in [("/a", false), ("/b", false), ("/c", true)] {
        assert_eq!(node.get(path).await.is_hit(), kept, "{path}");
    }
}
