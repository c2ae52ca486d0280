//! A version that bears another object, and goes when that does.

use enroute_test_support::{
    Cluster, Gate, NodeSpec, Origin, Picture, Reply, photo, request, until,
};

use crate::{chain, holds, keep_at, replan};

/// The mark covers the middle, which is where a picture's shade is read.
const MARKED: &str = "[[version]]\nname = 'marked'\nwidth = 200\n\
    watermark = { path = '/logo', gravity = 'centre', scale = 1.0 }\n";
const PLAIN: &str = "[[version]]\nname = 'plain'\nwidth = 200\n";

fn logo(shade: u8) -> Reply {
    Reply::jpeg(photo(80, 40, shade)).header("cache-tag", "brand assets")
}

async fn origin() -> Origin {
    let origin = Origin::start().await;
    origin.set("/a", Reply::jpeg(photo(800, 400, 30)));
    origin.set("/logo", logo(100));
    origin
}

async fn shows(cluster: &Cluster, version: &str, shade: u8) -> String {
    let answer = cluster.get("edge", &format!("/a?as={version}")).await.ok();
    Picture::of(&answer.body).assert_shows(200, shade);
    assert!(answer.headers.keys().all(|name| !name.as_str().starts_with("enroute-")));
    answer.header("etag")
}

#[tokio::test]
async fn any_purge_of_the_watermark_takes_the_copies_that_bear_it_and_no_other() {
    let origin = origin().await;
    let cluster = chain(&origin).append(MARKED).append(PLAIN).start().await;
    let mut tags = vec![shows(&cluster, "marked", 100).await];
    shows(&cluster, "plain", 30).await;
    let purges: [&[&str]; 3] = [&["/log%6F"], &["--prefix", "/lo"], &["--tag", "brand assets"]];
    for (purge, shade) in purges.into_iter().zip([140, 180, 220]) {
        origin.set("/logo", logo(shade));
        let outcome = cluster.ask(&[&["purge"], purge].concat()).await;
        assert!(outcome["removed"].as_u64() > Some(1) && outcome["unmatched"][0].is_null());
        let tag = shows(&cluster, "marked", shade).await;
        assert!(!tags.contains(&tag), "a browser would keep the old picture");
        tags.push(tag);
    }
    assert!(holds(&cluster, "edge", "/a?as=plain", &[]).await);
    assert_eq!((origin.count("/a"), origin.count("/logo")), (1, 4));
}

#[tokio::test]
async fn an_assigned_copy_is_made_again_with_the_new_watermark() {
    let origin = origin().await;
    let rule = keep_at("/a", "marked", &["edge"]);
    let cluster = chain(&origin).append(MARKED).append(&rule).start().await;
    replan(&cluster).await;
    origin.set("/logo", logo(200));
    cluster.ask(&["update", "/logo"]).await;
    until("the copy is back", async || holds(&cluster, "edge", "/a?as=marked", &[]).await).await;
    shows(&cluster, "marked", 200).await;
}

#[tokio::test]
async fn a_purge_overtakes_a_fill_that_has_read_the_old_watermark() {
    let (origin, gate) = (origin().await, Gate::new());
    origin.set("/a", Reply::jpeg(photo(800, 400, 30)).hold(&gate));
    let cluster = chain(&origin).append(MARKED).start().await;
    let early = tokio::spawn(request("GET", &cluster.node("edge").url("/a?as=marked")).send());
    gate.reached(1).await;
    origin.set("/logo", logo(200));
    cluster.ask(&["purge", "/logo"]).await;
    gate.open();
    early.await.unwrap().ok();
    shows(&cluster, "marked", 200).await;
}

#[tokio::test]
async fn a_stale_copy_takes_the_watermark_of_the_day() {
    let origin = origin().await;
    let stale = |reply: Reply| reply.header("age", "3601");
    origin.script("/a", move |seen| match seen.header("if-none-match").is_empty() {
        true => stale(Reply::jpeg(photo(800, 400, 30))).header("etag", "\"a\""),
        false => stale(Reply::new(304, "")).header("etag", "\"a\""),
    });
    origin.set("/logo", stale(logo(100)));
    let cluster = chain(&origin).append(MARKED).start().await;
    shows(&cluster, "marked", 100).await;
    origin.set("/logo", stale(logo(200)));
    shows(&cluster, "marked", 200).await;
}

#[tokio::test]
async fn without_its_watermark_a_picture_is_not_served() {
    let origin = origin().await;
    origin.set("/logo", Reply::new(404, ""));
    origin.set("/gone", Reply::new(410, ""));
    let cluster = chain(&origin).append(MARKED).start().await;
    let url = cluster.node("top").url("/a?as=marked");
    let answer = request("GET", &url).header("cookie", "mine").send().await;
    assert!(answer.status == 502 && answer.text().contains("watermark /logo"), "{answer:?}");
    assert_eq!(origin.requests("/logo")[0].header("cookie"), "");
    assert_eq!(cluster.get("edge", "/gone?as=marked").await.status, 410);
    origin.set("/logo", Reply::cacheable("no picture"));
    cluster.ask(&["purge", "/logo"]).await;
    let answer = cluster.get("edge", "/a?as=marked").await;
    assert!(answer.status == 422 && answer.text().contains("watermark"), "{answer:?}");
    origin.set("/logo", logo(100));
    cluster.ask(&["purge", "/logo"]).await;
    shows(&cluster, "marked", 100).await;
}

#[tokio::test]
async fn a_copy_on_disk_does_not_return_with_its_version_past_a_purge() {
    let origin = origin().await;
    let edge = NodeSpec::new("edge").under("mid").set("disk", "{ capacity = '64MiB' }");
    let mut cluster = chain(&origin).node(edge).append(MARKED).start().await;
    shows(&cluster, "marked", 100).await;
    for (versions, known) in [(PLAIN, "plain"), (MARKED, "marked")] {
        cluster.replace_appended(versions).await;
        for node in ["top", "mid", "edge"] {
            let lists = async || cluster.get(node, "/a?as=none").await.text().contains(known);
            until("the node has the new versions", lists).await;
        }
        if versions == PLAIN {
            origin.set("/logo", logo(200));
            cluster.ask(&["purge", "/logo"]).await;
        }
    }
    shows(&cluster, "marked", 200).await;
}
