//! Copies whose lifetime has run out.

use enroute_test_support::{Gate, Picture, Reply, photo, until};

use crate::rig::{Rig, aged, answers, status};

fn tagged(reply: Reply, tag: &str) -> Reply {
    reply.header("etag", &format!("\"{tag}\""))
}

fn allowing(directive: &str, body: impl Into<bytes::Bytes>) -> Reply {
    Reply::cacheable(body).header("cache-control", directive)
}

#[tokio::test]
async fn requests_for_a_stale_copy_share_one_revalidation() {
    let (rig, gate) = (Rig::start().await, Gate::new());
    rig.origin.set("/a", aged(tagged(Reply::cacheable("kept"), "1")));
    rig.get("/a").await;
    rig.origin.set("/a", tagged(Reply::cacheable("never sent"), "1").hold(&gate));
    let leader = rig.ask("/a");
    gate.reached(1).await;
    let followers = rig.followers("/a", 5).await;
    gate.open();
    assert_eq!(status(&leader.await.unwrap()), "fwd=stale; fwd-status=304");
    assert!(answers(followers).await.iter().all(|answer| answer.text() == "kept"));
    assert_eq!((status(&rig.get("/a").await), rig.origin.count("/a")), ("hit".into(), 2));
}

#[tokio::test]
async fn one_304_makes_every_derived_version_fresh_without_a_transcode() {
    // The original is held in the first case, and too large for that in the second.
    for (settings, originals) in [("", 1), ("[limits]\nobject_size = '16KiB'", 2)] {
        let rig = Rig::with(settings).await;
        let reply = tagged(Reply::jpeg(photo(640, 160, 90)), "1");
        rig.origin.set("/a", aged(reply.clone()));
        let before = [rig.get("/a?as=small").await, rig.get("/a?as=thumb").await];
        let conditional =
            |seen: &&enroute_test_support::Seen| seen.header("if-none-match").is_empty();
        assert_eq!(rig.origin.requests("/a").iter().filter(conditional).count(), originals);
        rig.origin.set("/a", reply);
        rig.origin.forget();
        let after = [rig.get("/a?as=small").await, rig.get("/a?as=thumb").await];
        assert_eq!(after.each_ref().map(status), ["fwd=stale; fwd-status=304", "hit"]);
        for (before, after) in before.iter().zip(&after) {
            assert_eq!((&before.body, before.header("etag")), (&after.body, after.header("etag")));
        }
        assert_eq!(status(&rig.get("/a?as=small").await), "hit");
        assert_eq!((rig.origin.count("/a"), rig.metric("transcodes_total").await), (1, 2));
    }
}

#[tokio::test]
async fn the_same_bytes_under_a_new_tag_cost_no_transcode_and_new_bytes_do() {
    let rig = Rig::start().await;
    let mut tags = Vec::new();
    for (tag, shade, transcodes) in [("1", 90, 1), ("2", 90, 1), ("3", 200, 2)] {
        rig.origin.set("/a", aged(tagged(Reply::jpeg(photo(400, 40, shade)), tag)));
        let answer = rig.get("/a?as=small").await;
        Picture::of(&answer.body).assert_shows(320, shade);
        assert_eq!(rig.metric("transcodes_total").await, transcodes);
        tags.push(answer.header("etag"));
    }
    assert!(tags[0] == tags[1] && tags[1] != tags[2], "{tags:?}");
}

#[tokio::test]
async fn a_new_original_takes_the_old_ones_versions_with_it() {
    let rig = Rig::start().await;
    rig.origin.set("/a", Reply::jpeg(photo(400, 40, 90)));
    rig.picture("/a?as=small").await.assert_shows(320, 90);
    rig.origin.set("/a", Reply::jpeg(photo(400, 40, 200)));
    rig.call("/a").header("cache-control", "no-cache").send().await;
    rig.picture("/a?as=small").await.assert_shows(320, 200);
}

#[tokio::test]
async fn a_stale_copy_is_served_while_one_refresh_runs() {
    let rig = Rig::start().await;
    for (target, width) in [("/a", 400), ("/b?as=small", 320)] {
        let gate = Gate::new();
        rig.origin.set("*", aged(allowing("stale-while-revalidate=600", photo(400, 40, 90))));
        rig.get(target).await;
        rig.origin.set("*", Reply::jpeg(photo(400, 40, 200)).hold(&gate));
        rig.origin.forget();
        for _ in 0..3 {
            let answer = rig.get(target).await;
            Picture::of(&answer.body).assert_shows(width, 90);
            assert_eq!(status(&answer), "hit; detail=stale");
        }
        gate.open();
        until("the refresh ends", async || status(&rig.get(target).await) == "hit").await;
        rig.picture(target).await.assert_shows(width, 200);
        assert_eq!(rig.origin.count("*"), 1);
    }
}

#[tokio::test]
async fn a_stale_copy_stands_in_for_an_error_where_it_allows_that() {
    let rig = Rig::start().await;
    let picture = photo(400, 40, 90);
    rig.origin.set("/lenient", aged(allowing("stale-if-error=600", picture.clone())));
    rig.origin.set("/plain", aged(tagged(Reply::jpeg(picture.clone()), "1")));
    rig.origin.set("/strict", aged(tagged(allowing("must-revalidate", picture), "1")));
    let statuses = async || {
        let mut statuses = Vec::new();
        for target in ["/lenient", "/lenient?as=small", "/plain?as=small", "/strict?as=small"] {
            statuses.push(rig.get(target).await.status.as_u16());
        }
        statuses
    };
    assert_eq!(statuses().await, [200; 4]);
    for path in ["/lenient", "/plain", "/strict"] {
        rig.origin.set(path, Reply::new(500, "broken").header("cache-control", "no-store"));
    }
    assert_eq!(statuses().await, [200, 200, 500, 500]);
    rig.origin.stop().await;
    assert_eq!(statuses().await, [200, 200, 200, 502]);
    assert_eq!(status(&rig.get("/lenient?as=small").await), "fwd=stale; detail=stale-if-error");
    rig.picture("/lenient?as=thumb").await.assert_shows(160, 90);
}

#[tokio::test]
async fn those_who_wait_for_a_failing_revalidation_all_get_the_stale_copy() {
    let (rig, gate) = (Rig::start().await, Gate::new());
    rig.origin.set("/a", aged(allowing("stale-if-error=600", "kept")));
    rig.get("/a").await;
    rig.origin
        .set("/a", Reply::new(503, "later").header("cache-control", "max-age=60").hold(&gate));
    let mut asked = vec![rig.ask("/a")];
    gate.reached(1).await;
    asked.extend(rig.followers("/a", 5).await);
    gate.open();
    assert!(answers(asked).await.iter().all(|answer| answer.text() == "kept"));
    assert_eq!(rig.origin.count("/a"), 2);
    assert_eq!(rig.get("/a").await.text(), "kept");
}

#[tokio::test]
async fn a_copy_that_has_become_private_does_not_stand_in_later() {
    let rig = Rig::start().await;
    rig.origin.set("/a", aged(allowing("stale-if-error=600", photo(400, 40, 90))));
    rig.get("/a?as=small").await;
    rig.origin.set("/a", allowing("private", photo(400, 40, 90)));
    rig.get("/a?as=small").await.ok();
    rig.origin.stop().await;
    assert_eq!(rig.get("/a").await.status, 502);
    assert_eq!(rig.get("/a?as=small").await.status, 502);
}

#[tokio::test]
async fn one_clients_bad_request_costs_the_others_nothing() {
    let rig = Rig::start().await;
    rig.origin.set("/a", Reply::cacheable("kept"));
    rig.get("/a").await;
    rig.origin.set("/a", Reply::new(400, "the cookie is too long"));
    assert_eq!(rig.call("/a").header("cache-control", "no-cache").send().await.status, 400);
    assert_eq!(rig.get("/a").await.text(), "kept");
}
