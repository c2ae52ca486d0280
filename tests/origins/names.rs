//! URLs and file names in what the origin sends.

use enroute_test_support::{Cluster, Origin, Reply, enroute, photo, request};

use crate::{Home, get_with};

fn moved_to(url: &str) -> Reply {
    Reply::new(301, "moved").header("cache-control", "max-age=3600").header("location", url)
}

#[tokio::test]
async fn one_stored_redirect_leads_each_client_to_its_own_host_and_version() {
    let origin = Origin::start().await;
    let base = format!("{}/site", origin.url());
    origin.set(
        "/site/old",
        moved_to(&format!("{base}/new?v=2")).header("content-location", "http://www.test/site/old"),
    );
    origin.set("/site/away", moved_to("http://elsewhere.test/a?signed=1"));
    let builder = Cluster::builder(enroute!(), &origin).chain(&["shield", "edge"]);
    let builder = builder.set("origin", "url", &format!("{base:?}")).set(
        "origin",
        "host_header",
        "'www.test'",
    );
    let cluster = builder.start().await;
    for (node, host, query, kept) in [
        ("edge", "one.test", "?as=small", "&as=small"),
        ("edge", "two.test:81", "", ""),
        ("edge", "one.test", "?as=thumb", "&as=thumb"),
        ("shield", "three.test", "", ""),
    ] {
        let answer = get_with(cluster.node(node), &format!("/old{query}"), &[("host", host)]).await;
        assert_eq!(answer.header("location"), format!("http://{host}/new?v=2{kept}"));
        assert_eq!(answer.header("content-location"), format!("http://{host}/old"));
    }
    assert_eq!(origin.count("/site/old"), 1);
    let away = cluster.get("edge", "/away?as=small").await;
    assert_eq!(away.header("location"), "http://elsewhere.test/a?signed=1");
}

#[tokio::test]
async fn the_redirect_of_a_version_that_the_origin_makes_leads_to_that_version() {
    let origin = Origin::start().await;
    origin.set("/crop/old", moved_to("new"));
    let home = Home::new(&origin, "[[version]]\nname = 'crop'\norigin_path = '/crop{path}'");
    assert_eq!(home.start().await.get("/old?as=crop").await.header("location"), "/crop/new");
}

#[tokio::test]
async fn what_a_post_names_by_the_origins_address_is_rewritten_and_invalidated() {
    let origin = Origin::start().await;
    origin.set("/item", Reply::cacheable("before"));
    origin.set("/form", Reply::new(303, "").header("location", &format!("{}/item", origin.url())));
    let node = Home::new(&origin, "").start().await;
    node.get("/item").await.ok();
    origin.set("/item", Reply::cacheable("after"));
    let posted = request("POST", &node.url("/form")).body("a").send().await;
    assert_eq!(posted.header("location"), node.url("/item"));
    assert_eq!(node.get("/item").await.text(), "after");
}

#[tokio::test]
async fn a_download_is_named_for_its_format_on_a_miss_a_hit_a_304_and_from_disk() {
    let named = |extension| {
        format!("attachment; filename=\"e.{extension}\"; filename*=UTF-8''%C3%A9.{extension}")
    };
    let origin = Origin::start().await;
    origin.set("/a", Reply::jpeg(photo(400, 40, 90)).header("content-disposition", &named("jpeg")));
    let home = Home::new(&origin, "[[version]]\nname = 'small'\nwidth = 100\nformat = 'auto'");
    for _ in 0..2 {
        let node = home.start().await;
        for (fields, extension) in [
            (&[("accept", "image/webp")][..], "webp"),
            (&[("accept", "image/webp")], "webp"),
            (&[("accept", "image/webp"), ("if-none-match", "*")], "webp"),
            (&[], "jpeg"),
        ] {
            let answer = get_with(&node, "/a?as=small", fields).await;
            assert_eq!(answer.header("content-disposition"), named(extension));
        }
        node.process.terminate().await;
    }
    assert_eq!(origin.count("/a"), 1);
}
