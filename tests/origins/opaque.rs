//! Versions that the origin makes, and may have cropped or marked.

use enroute_test_support::{Cluster, Origin, Picture, Reply, Server, enroute, photo, until};

use crate::Home;

const ORIGINAL: u8 = 60;
const MARKED: u8 = 200;

/// `sources` is a key for each of the two versions.
fn versions(sources: [&str; 2]) -> String {
    format!(
        "[[version]]\nname = 'marked'\nwidth = 400\norigin_path = '/marked{{path}}'\n{}\n\
         [[version]]\nname = 'tiny'\nwidth = 100\n{}\n",
        sources[0], sources[1]
    )
}

async fn origin() -> Origin {
    let origin = Origin::start().await;
    origin.script("*", |seen| match seen.path().starts_with("/marked") {
        true => Reply::jpeg(photo(400, 120, MARKED)),
        false => Reply::jpeg(photo(800, 240, ORIGINAL)),
    });
    origin
}

async fn assert_shows(node: &Server, target: &str, width: usize, shade: u8) {
    Picture::of(&node.get(target).await.ok().body).assert_shows(width, shade);
}

#[tokio::test]
async fn it_is_neither_derived_nor_a_source_in_any_tier() {
    let origin = origin().await;
    let builder = Cluster::builder(enroute!(), &origin).chain(&["shield", "edge"]);
    let cluster = builder.append(&versions(["", ""])).start().await;
    let edge = cluster.node("edge");
    edge.get("/a").await.ok();
    assert_shows(edge, "/a?as=marked", 400, MARKED).await;
    assert_shows(edge, "/b?as=marked", 400, MARKED).await;
    assert_shows(edge, "/b?as=tiny", 100, ORIGINAL).await;
}

#[tokio::test]
async fn stored_copies_that_sources_no_longer_allow_are_not_served_and_the_rest_stay_warm() {
    let origin = origin().await;
    // What the first release assumed.
    let home = Home::new(&origin, &versions(["sources = ['original']", "sources = ['marked']"]));
    let node = home.start().await;
    node.get("/a").await.ok();
    assert_shows(&node, "/a?as=marked", 400, ORIGINAL).await;
    assert_shows(&node, "/b?as=tiny", 100, MARKED).await;
    node.process.terminate().await;

    home.write(&origin, &versions(["", ""]));
    let node = home.start().await;
    for _ in 0..2 {
        assert_shows(&node, "/a?as=marked", 400, MARKED).await;
        assert_shows(&node, "/b?as=tiny", 100, ORIGINAL).await;
        assert_shows(&node, "/b?as=marked", 400, MARKED).await;
        node.get("/a").await.ok();
    }
    assert_eq!(["/a", "/marked/a", "/b", "/marked/b"].map(|path| origin.count(path)), [1; 4]);
}

#[tokio::test]
#[ignore = "needs the first release's binary; run tests/upgrade"]
async fn what_the_first_release_derived_is_not_served_from_its_disk() {
    let origin = origin().await;
    let home = Home::new(&origin, &versions(["", ""]));
    let old = home.start_with(crate::released(), &[]).await;
    old.get("/a").await.ok();
    assert_shows(&old, "/a?as=marked", 400, ORIGINAL).await;
    assert_shows(&old, "/b?as=tiny", 100, MARKED).await;
    old.process.terminate().await;
    let node = home.start().await;
    assert_shows(&node, "/a?as=marked", 400, MARKED).await;
    assert_shows(&node, "/b?as=tiny", 100, ORIGINAL).await;
    assert!(node.get("/b?as=marked").await.is_hit() && node.get("/a").await.is_hit());
}

#[tokio::test]
#[ignore = "needs the first release's binary; run tests/upgrade"]
async fn what_the_first_release_derived_is_not_taken_from_it_as_a_parent() {
    let origin = origin().await;
    let builder = Cluster::builder(enroute!(), &origin).chain(&["old", "edge"]);
    let mut cluster =
        builder.append(&versions(["sources = ['original']", ""])).start_coordinator().await;
    for (node, binary) in [("old", crate::released()), ("edge", enroute!())] {
        cluster.switch_to(binary);
        cluster.start_node(node).await;
        cluster.connected().await;
    }
    cluster.get("old", "/a").await.ok();
    assert_shows(cluster.node("old"), "/a?as=marked", 400, ORIGINAL).await;
    cluster.replace_appended(&(versions(["", ""]) + "[[version]]\nname = 'new'\nwidth = 9")).await;
    until("the edge has the file", async || cluster.get("edge", "/b?as=new").await.status == 200)
        .await;
    assert_shows(cluster.node("edge"), "/a?as=marked", 400, MARKED).await;
}
