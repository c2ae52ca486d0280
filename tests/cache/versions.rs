//! Which version a request gets, and what it is made from.

use enroute_test_support::{Picture, Reply, photo};

use crate::rig::{Rig, status};

/// An original is too large to be kept, so a version comes from a wider one or from the origin.
const NO_ORIGINALS: &str = "[limits]\nobject_size = '1KiB'\n";

fn version(name: &str, width: u32, more: &str) -> String {
    format!("[[version]]\nname = '{name}'\nwidth = {width}\n{more}\n")
}

#[tokio::test]
async fn cache_status_tells_how_each_answer_came_about() {
    let rig = Rig::start().await;
    rig.origin.set("/a.jpg", Reply::jpeg(photo(400, 40, 90)));
    for (target, expected) in [
        ("/a.jpg?v=1", "n; fwd=uri-miss"),
        ("/a.jpg?as=original&v=1", "n; hit"),
        ("/a.jpg?v=1&as=small", "n; hit; detail=transcoded"),
        ("/a.jpg?as=small&v=1", "n; hit"),
        ("/a.jpg?as=small&v=2", "n; fwd=uri-miss; detail=transcoded"),
        ("/a.jpg?v=2", "n; hit"),
    ] {
        assert_eq!(rig.get(target).await.ok().header("cache-status"), expected, "{target}");
    }
    let targets: Vec<_> = rig.origin.requests("*").into_iter().map(|seen| seen.target).collect();
    assert_eq!(targets, ["/a.jpg?v=1", "/a.jpg?v=2"]);
}

#[tokio::test]
async fn an_unknown_version_is_refused_with_the_known_ones() {
    let rig = Rig::start().await;
    let answer = rig.get("/a.jpg?as=huge").await;
    assert_eq!((answer.status.as_u16(), rig.origin.count("*")), (400, 0));
    assert!(answer.text().contains("original, large, medium, small, thumb"), "{answer:?}");
}

#[tokio::test]
async fn a_derived_version_has_one_weak_tag_whatever_its_source_and_no_ranges() {
    let (direct, stepwise) = (Rig::start().await, Rig::with(NO_ORIGINALS).await);
    for rig in [&direct, &stepwise] {
        rig.origin.set(
            "/a",
            Reply::jpeg(photo(800, 64, 90)).header("etag", "\"1\"").header("age", "100"),
        );
    }
    stepwise.get("/a?as=medium").await;
    let (one, other) = (direct.get("/a?as=thumb").await, stepwise.get("/a?as=thumb").await);
    assert_eq!((status(&other), stepwise.origin.count("*")), ("hit; detail=transcoded".into(), 1));
    let tag = one.header("etag");
    assert!(tag.starts_with("W/") && tag == other.header("etag") && one.body != other.body);
    assert_ne!(tag, direct.get("/a?as=small").await.header("etag"));
    assert!(other.header("age").parse::<u32>().unwrap() >= 100);
    assert!(!format!("{:?}", other.headers).contains("enroute-"), "{other:?}");
    assert_eq!(direct.call("/a?as=thumb").header("if-none-match", &tag).send().await.status, 304);
    assert_eq!(
        direct.call("/a?as=thumb").header("range", "bytes=0-9").send().await.ok().body,
        one.body
    );
}

#[tokio::test]
async fn nothing_is_enlarged_and_a_lossy_source_must_really_be_twice_as_wide() {
    let rig = Rig::with(NO_ORIGINALS).await;
    rig.origin.set("/a", Reply::jpeg(photo(500, 64, 90)));
    rig.picture("/a?as=large").await.assert_shows(500, 90);
    assert_eq!(status(&rig.get("/a?as=thumb").await), "hit; detail=transcoded");
    assert_eq!(status(&rig.get("/a?as=small").await), "fwd=uri-miss; detail=transcoded");
}

#[tokio::test]
async fn a_copy_three_lossy_steps_old_is_no_source() {
    let step = |name, width, source| version(name, width, &format!("sources = ['{source}']"));
    let ladder =
        [version("a", 400, ""), step("b", 200, "a"), step("c", 100, "b"), step("d", 50, "c")];
    let rig = Rig::with(&format!("{NO_ORIGINALS}{}", ladder.concat())).await;
    rig.origin.set("/p", Reply::jpeg(photo(800, 64, 90)));
    let mut derived_here = Vec::new();
    for name in ["a", "b", "c", "d"] {
        derived_here.push(rig.get(&format!("/p?as={name}")).await.ok().is_hit());
    }
    assert_eq!(derived_here, [false, true, true, false]);
}

#[tokio::test]
async fn a_version_is_made_only_from_the_sources_that_it_lists() {
    let versions = [
        version("wide", 400, ""),
        version("near", 300, "sources = ['wide']"),
        version("pure", 100, "sources = ['original']"),
    ];
    let rig = Rig::with(&format!("{NO_ORIGINALS}{}", versions.concat())).await;
    rig.origin.set("/a", Reply::jpeg(photo(800, 64, 90)));
    rig.get("/a?as=wide").await;
    assert!(rig.get("/a?as=near").await.ok().is_hit());
    assert!(!rig.get("/a?as=pure").await.ok().is_hit());
}

#[tokio::test]
async fn versions_that_the_origin_holds_are_fetched_and_may_be_listed_as_sources() {
    let video = "[[version]]\nname = '720p'\norigin_path = '{dir}/{stem}-720p.{ext}'\n";
    let wide = version("wide", 400, "origin_path = '/wide{path}'");
    let rig =
        Rig::with(&format!("{video}{wide}{}", version("tiny", 100, "sources = ['wide']"))).await;
    rig.origin.set("/v/a.mp4", Reply::cacheable("full video"));
    rig.origin.set("/v/a-720p.mp4", Reply::cacheable("smaller video"));
    assert_eq!(rig.get("/v/a.mp4").await.text(), "full video");
    assert_eq!(rig.get("/v/a.mp4?as=720p").await.text(), "smaller video");
    let part = rig.call("/v/a.mp4?as=720p").header("range", "bytes=0-4").send().await;
    assert_eq!((status(&part), part.text()), ("hit".into(), "small".into()));

    rig.origin.set("/wide/a.jpg", Reply::jpeg(photo(400, 120, 90)));
    rig.picture("/a.jpg?as=tiny").await.assert_shows(100, 90);
    assert_eq!(
        (status(&rig.get("/a.jpg?as=wide").await), rig.origin.count("/a.jpg")),
        ("hit".into(), 0)
    );

    rig.origin.set("/b.jpg", Reply::jpeg(photo(800, 240, 200)));
    rig.picture("/b.jpg?as=tiny").await.assert_shows(100, 200);
}

#[tokio::test]
async fn a_hundred_accept_strings_make_one_copy_of_each_format() {
    let rig = Rig::with(&version("small", 100, "format = 'auto'")).await;
    rig.origin.set("/a", Reply::jpeg(photo(400, 40, 90)).header("vary", "accept, accept-encoding"));
    for n in 0..100 {
        let (accept, kind) = match n % 4 {
            0 => (format!("image/x-{n},image/webp,*/*;q=0.8"), "image/webp"),
            1 => (format!("IMAGE/WEBP;q=0.{n}"), "image/webp"),
            2 => (format!("image/x-{n},image/*"), "image/jpeg"),
            _ => (format!("image/webp;q=0,image/x-{n}"), "image/jpeg"),
        };
        let call = rig.call("/a?as=small").header("accept", &accept);
        let answer = call.header("accept-encoding", &format!("x-{n}")).send().await.ok();
        assert_eq!(answer.header("content-type"), kind, "{accept}");
        assert_eq!(answer.body.starts_with(b"RIFF"), kind == "image/webp");
        assert!(answer.header("vary").contains("Accept"));
    }
    assert_eq!((rig.metric("store_copies").await, rig.origin.count("*")), (3, 1));
}

#[tokio::test]
async fn a_width_rounds_up_to_a_version_where_that_is_on() {
    let (on, off) = (Rig::with("[cache]\nwidth_parameter = true").await, Rig::start().await);
    for rig in [&on, &off] {
        rig.origin.set("/a", Reply::jpeg(photo(800, 160, 90)));
    }
    for (asked, width) in [(500, 640), (640, 640), (161, 320), (1, 160), (5000, 800)] {
        on.picture(&format!("/a?w={asked}")).await.assert_shows(width, 90);
    }
    assert_eq!((on.origin.count("*"), on.metric("transcodes_total").await), (1, 4));
    off.picture("/a?w=500").await.assert_shows(800, 90);
    assert_eq!(off.origin.requests("*")[0].target, "/a?w=500");
}

#[tokio::test]
async fn what_is_no_raster_image_answers_for_every_version_as_one_copy() {
    let rig = Rig::start().await;
    let replies = [
        ("/named.jpg", Reply::jpeg("<svg xmlns='http://www.w3.org/2000/svg'/>")),
        ("/empty", Reply::cacheable("")),
        ("/untouchable", Reply::jpeg(photo(400, 40, 90)).header("cache-control", "no-transform")),
        ("/missing", Reply::new(404, "gone").header("cache-control", "max-age=60")),
        (
            "/moved",
            Reply::new(301, "").header("location", "/b").header("cache-control", "max-age=60"),
        ),
    ];
    for (path, reply) in &replies {
        rig.origin.set(path, reply.clone());
        let first = rig.get(&format!("{path}?as=small")).await;
        for query in ["?as=thumb", ""] {
            let next = rig.get(&format!("{path}{query}")).await;
            assert_eq!(
                (status(&next), next.status, &next.body),
                ("hit".into(), first.status, &first.body)
            );
        }
    }
    assert_eq!((rig.origin.count("*"), rig.metric("store_copies").await), (5, 5));

    rig.origin.set(
        "/named.txt",
        Reply::cacheable(photo(400, 40, 90)).header("content-type", "text/plain"),
    );
    assert_eq!(rig.get("/named.txt?as=small").await.header("content-type"), "image/jpeg");
}

#[tokio::test]
async fn a_private_image_is_derived_for_its_own_client_alone() {
    let rig = Rig::start().await;
    rig.origin.script("/me", |seen| {
        Reply::jpeg(photo(400, 40, seen.header("cookie").parse().unwrap()))
            .header("cache-control", "private")
    });
    for shade in [90, 200] {
        let answer = rig.call("/me?as=small").header("cookie", &shade.to_string()).send().await;
        Picture::of(&answer.body).assert_shows(320, shade);
        assert!(answer.header("cache-control").contains("private"));
    }
    assert_eq!(rig.metric("store_copies").await, 0);
}

#[tokio::test]
async fn a_corrupt_image_is_an_error_that_is_remembered_until_a_purge() {
    let rig = Rig::with(NO_ORIGINALS).await;
    let whole = photo(400, 64, 90);
    rig.origin.set("/a", Reply::jpeg(whole.slice(..whole.len() / 2)));
    for _ in 0..2 {
        let answer = rig.get("/a?as=small").await;
        assert_eq!(
            (answer.status.as_u16(), answer.header("cache-control")),
            (422, "no-store".into())
        );
        assert!(answer.text().contains("truncated"), "{answer:?}");
    }
    assert_eq!(rig.origin.count("/a"), 1);
    rig.origin.set("/a", Reply::jpeg(whole));
    rig.node.purge("/a").send().await.ok();
    rig.picture("/a?as=small").await.assert_shows(320, 90);
}
