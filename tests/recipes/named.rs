//! Recipes with a name from the cluster file.

use enroute_test_support::{Reply, photo, until};

use crate::rig::{DECODES, Rig, UNSIGNED, size};

fn version(name: &str, settings: &str) -> String {
    format!("[[version]]\nname = '{name}'\n{settings}\n")
}

fn square(side: u32, scope: &str) -> String {
    version("square", &format!("width = {side}\nheight = {side}\nfit = 'cover'\n{scope}"))
}

#[tokio::test]
async fn there_may_be_hundreds_and_each_is_derived_from_whatever_can_yield_it() {
    let widths = (101..400).map(|width| version(&format!("w{width}"), &format!("width = {width}")));
    let rig = Rig::with(&(widths.collect::<String>() + &square(30, ""))).await;
    assert_eq!(size(rig.get("/b.jpg?as=w398").await), (398, 199));
    assert_eq!(size(rig.get("/b.jpg?as=w102").await), (102, 51));
    assert_eq!(size(rig.get("/b.jpg?as=square").await), (30, 30));
    assert_eq!((rig.origin.count("*"), rig.metric(DECODES).await), (1, 1));
    assert_eq!(rig.get("/b.jpg?as=w102").await.header("cache-status"), "n; hit");
    assert!(rig.get("/b.jpg?as=w7").await.text().trim_end().ends_with("and 237 more"));
}

#[tokio::test]
async fn the_most_specific_scope_wins_and_others_stay_unknown() {
    let versions = [
        square(10, ""),
        square(20, "prefix = '/shop/'"),
        square(30, "host = 'a.test'"),
        version("wide", "width = 100"),
        version("slim", "width = 50\nhost = 'a.test'"),
    ];
    let rig = Rig::with(&format!("[cache]\nwidth_parameter = true\n{}", versions.concat())).await;
    let get = async |host, target| rig.call(target).header("host", host).send().await;
    for (host, target, width) in [
        ("b.test", "/x.jpg?as=square", 10),
        ("b.test", "/shop/x.jpg?as=square", 20),
        ("A.test:8080", "/shop/x.jpg?as=square", 30),
        ("a.test", "/x.jpg?w=5", 50),
        ("b.test", "/x.jpg?w=5", 100),
    ] {
        assert_eq!(size(get(host, target).await).0, width, "{host}{target}");
    }
    for target in ["/x.jpg?as=slim", "/x.jpg?as=square@a.test"] {
        let answer = get("b.test", target).await;
        assert_eq!(answer.status, 400);
        assert!(answer.text().trim_end().ends_with("are original, wide, square"), "{answer:?}");
    }
}

#[tokio::test]
async fn copies_from_before_the_file_had_recipes_are_still_served_from_both_tiers() {
    const DISK: &str = "disk = { capacity = '64MiB' }\n";
    let mut rig = Rig::with(DISK).await;
    let before = rig.get("/a.jpg?as=large").await.ok();
    rig.rewrite(&format!("{DISK}{UNSIGNED}"));
    until("the dialect is known", async || rig.get("/i/b.jpg?fit=clamp").await.status == 400).await;
    for restarts in [false, true] {
        if restarts {
            rig.restart().await;
        }
        let after = rig.get("/a.jpg?as=large").await.ok();
        assert_eq!(after.header("cache-status"), "n; hit");
        assert!(after.body == before.body && after.header("etag") == before.header("etag"));
    }
    assert_eq!(size(rig.get("/i/a.jpg?w=50&h=50&fit=crop").await), (50, 50));
    assert_eq!(rig.origin.count("/a.jpg"), 1);
}

#[tokio::test]
async fn a_reload_keeps_per_request_copies_and_drops_a_version_that_has_changed() {
    let rig = Rig::with(&(square(10, "") + UNSIGNED)).await;
    for target in ["/b.jpg?as=square", "/i/b.jpg?w=77"] {
        rig.get(target).await.ok();
    }
    rig.rewrite(&(square(20, "") + UNSIGNED));
    until("the version has changed", async || size(rig.get("/b.jpg?as=square").await) == (20, 20))
        .await;
    assert_eq!(rig.get("/i/b.jpg?w=77").await.header("cache-status"), "n; hit");
    assert_eq!(rig.metric("store_copies").await, 3);

    rig.rewrite("");
    until("the recipes have gone", async || rig.metric("store_copies").await == 1).await;
}

#[tokio::test]
async fn what_is_no_image_stands_in_only_for_a_version_that_just_scales() {
    let versions = "[[version]]\nname = 'small'\nwidth = 50\n\
        [[version]]\nname = 'blurred'\nwidth = 50\nblur = 9\n\
        [[version]]\nname = 'marked'\nwidth = 50\nwatermark = { path = '/logo' }\n";
    let rig = Rig::with(versions).await;
    rig.origin.set("/a.tif", Reply::cacheable("II*\0 a whole picture"));
    rig.origin.set("/a.svg", Reply::cacheable("<svg/>").header("content-type", "image/svg+xml"));
    for _miss_and_hit in 0..2 {
        for (path, statuses) in [("/a.tif", [422, 422, 200]), ("/a.svg", [200, 422, 200])] {
            for (version, status) in ["blurred", "marked", "small"].into_iter().zip(statuses) {
                let target = format!("{path}?as={version}");
                assert_eq!(rig.get(&target).await.status, status, "{target}");
            }
        }
    }
}

#[tokio::test]
async fn a_width_picks_no_version_that_does_more_than_scale() {
    let versions = "[cache]\nwidth_parameter = true\n[[version]]\nname = 'plain'\nwidth = 100\n\
        [[version]]\nname = 'teaser'\nwidth = 200\nblur = 30\n\
        [[version]]\nname = 'hash'\nwidth = 40\nformat = 'blurhash'\n";
    let rig = Rig::with(versions).await;
    rig.origin.set("/w.jpg", Reply::jpeg(photo(400, 200, 90)));
    let plain = rig.get("/w.jpg?as=plain").await.ok().body;
    for width in [30, 150, 2000] {
        assert!(rig.get(&format!("/w.jpg?w={width}")).await.body == plain, "{width}");
    }
}
