//! Requests that miss together.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use enroute_test_support::{Gate, Picture, Reply, photo, request};

use crate::rig::{Rig, answers, status};

/// Answers with each of `replies` in turn, and with the last from then on.
fn in_turn(rig: &Rig, path: &str, replies: Vec<Reply>) {
    let next = AtomicUsize::new(0);
    rig.origin
        .script(path, move |_| replies[next.fetch_add(1, SeqCst).min(replies.len() - 1)].clone());
}

#[tokio::test]
async fn twenty_cold_requests_cause_one_fetch_and_one_transcode() {
    let (rig, gate) = (Rig::start().await, Gate::new());
    rig.origin.set("/a.jpg", Reply::jpeg(photo(400, 40, 90)).hold(&gate));
    let leader = rig.ask("/a.jpg?as=small");
    gate.reached(1).await;
    let followers = rig.followers("/a.jpg?as=small", 19).await;
    gate.open();
    assert_eq!(status(&leader.await.unwrap()), "fwd=uri-miss; detail=transcoded");
    for answer in answers(followers).await {
        Picture::of(&answer.body).assert_shows(320, 90);
        assert_eq!(status(&answer), "fwd=uri-miss; collapsed");
    }
    assert_eq!((rig.origin.count("*"), rig.metric("transcodes_total").await), (1, 1));
}

#[tokio::test]
async fn versions_that_miss_together_share_the_fetch_of_their_original() {
    let (rig, gate) = (Rig::start().await, Gate::new());
    rig.origin.set("/a.jpg", Reply::jpeg(photo(400, 40, 90)).hold(&gate));
    let original = rig.ask("/a.jpg");
    gate.reached(1).await;
    let small = rig.followers("/a.jpg?as=small", 1).await;
    let thumb = rig.followers("/a.jpg?as=thumb", 1).await;
    gate.open();
    let all = answers([original].into_iter().chain(small).chain(thumb).collect()).await;
    let widths: Vec<_> = all.iter().map(|answer| Picture::of(&answer.body).width).collect();
    assert_eq!((widths, rig.origin.count("*")), (vec![400, 320, 160], 1));
}

#[tokio::test]
async fn a_second_client_reads_while_the_fill_runs() {
    let rig = Rig::start().await;
    for (path, reply) in [
        ("/sized", Reply::cacheable("first rest")),
        ("/chunked", Reply::cacheable("first rest").chunked()),
    ] {
        let gate = Gate::new();
        rig.origin.set(path, reply.hold_body(5, &gate));
        let mut first = rig.call(path).start().await;
        assert_eq!(first.chunk().await.unwrap().unwrap(), "first");
        let mut second = rig.call(path).start().await;
        assert_eq!(second.chunk().await.unwrap().unwrap(), "first");
        gate.open();
        for reader in [first, second] {
            assert_eq!(reader.finish().await.unwrap().text(), " rest");
        }
        let third = rig.get(path).await;
        assert_eq!(
            (status(&third), third.text(), rig.origin.count(path)),
            ("hit".into(), "first rest".into(), 1)
        );
    }
}

#[tokio::test]
async fn ranges_and_heads_are_cut_from_a_running_fill() {
    let (rig, gate) = (Rig::start().await, Gate::new());
    rig.origin
        .set("/a", Reply::cacheable("0123456789").header("etag", "\"1\"").hold_body(5, &gate));
    let early = rig.call("/a").header("range", "bytes=1-3").send().await;
    assert_eq!((early.status.as_u16(), early.text()), (206, "123".into()));
    assert_eq!(request("HEAD", &rig.node.url("/a")).send().await.header("content-length"), "10");
    assert_eq!(rig.call("/a").header("if-none-match", "\"1\"").send().await.status, 304);
    let across = rig.call("/a").header("range", "bytes=3-6").start().await;
    let late = rig.call("/a").header("range", "bytes=7-").start().await;
    gate.open();
    assert_eq!(across.finish().await.unwrap().text(), "3456");
    assert_eq!(late.finish().await.unwrap().text(), "789");
    let asked = rig.origin.requests("/a");
    assert_eq!((asked.len(), asked[0].header("range")), (1, String::new()));
}

#[tokio::test]
async fn the_first_client_leaving_strands_no_one() {
    let (rig, gate) = (Rig::start().await, Gate::new());
    rig.origin.set("/a", Reply::cacheable("whole").hold(&gate));
    let leader = rig.ask("/a");
    gate.reached(1).await;
    let followers = rig.followers("/a", 3).await;
    leader.abort();
    assert!(leader.await.unwrap_err().is_cancelled());
    gate.open();
    assert!(answers(followers).await.iter().all(|answer| answer.text() == "whole"));
    assert_eq!(rig.origin.count("/a"), 1);
}

#[tokio::test]
async fn one_follower_takes_the_place_of_a_failed_leader() {
    let (rig, first, second) = (Rig::start().await, Gate::new(), Gate::new());
    in_turn(
        &rig,
        "/a",
        vec![Reply::new(503, "later").hold(&first), Reply::cacheable("whole").hold(&second)],
    );
    let leader = rig.ask("/a");
    first.reached(1).await;
    let followers = rig.followers("/a", 5).await;
    first.open();
    assert_eq!(leader.await.unwrap().status, 503);
    rig.reaches("fill_followers_total", 5 + 4).await;
    second.open();
    assert!(answers(followers).await.iter().all(|answer| answer.text() == "whole"));
    assert_eq!(rig.origin.count("/a"), 2);
}

#[tokio::test]
async fn a_source_that_is_cut_off_is_fetched_again_for_those_who_waited() {
    let (rig, gate) = (Rig::start().await, Gate::new());
    let whole = Reply::jpeg(photo(400, 40, 90));
    in_turn(&rig, "/a.jpg", vec![whole.clone().cut_body(700, &gate), whole]);
    let leader = rig.ask("/a.jpg?as=small");
    gate.reached(1).await;
    let followers = rig.followers("/a.jpg?as=small", 3).await;
    gate.open();
    assert_eq!(leader.await.unwrap().status, 502);
    for answer in answers(followers).await {
        Picture::of(&answer.body).assert_shows(320, 90);
    }
    assert_eq!(rig.origin.count("*"), 2);
}

#[tokio::test]
async fn a_body_that_is_cut_off_is_neither_stored_nor_passed_off_as_whole() {
    let rig = Rig::start().await;
    for (path, whole) in [
        ("/sized", Reply::cacheable("first rest")),
        ("/chunked", Reply::cacheable("first rest").chunked()),
    ] {
        let gate = Gate::new();
        in_turn(&rig, path, vec![whole.clone().cut_body(5, &gate), whole]);
        let readers = [rig.call(path).start().await, rig.call(path).start().await];
        gate.open();
        for reader in readers {
            assert!(reader.finish().await.is_err(), "{path}");
        }
        let again = rig.get(path).await;
        assert_eq!((status(&again), again.text()), ("fwd=uri-miss".into(), "first rest".into()));
    }
}

#[tokio::test]
async fn requests_for_an_uncacheable_url_do_not_queue() {
    let (rig, first, rest) = (Rig::start().await, Gate::new(), Gate::new());
    let private = Reply::new(200, "mine").header("cache-control", "private");
    in_turn(&rig, "/a", vec![private.clone().hold(&first), private.hold(&rest)]);
    let mut asked = vec![rig.ask("/a")];
    first.reached(1).await;
    asked.extend(rig.followers("/a", 3).await);
    first.open();
    rest.reached(3).await;
    asked.extend((0..3).map(|_| rig.ask("/a")));
    rest.reached(6).await;
    rest.open();
    assert!(answers(asked).await.iter().all(|answer| answer.text() == "mine"));
    assert_eq!(rig.metric("fill_followers_total").await, 3);

    rig.origin.set("/a", Reply::cacheable("everyone's"));
    rig.get("/a").await;
    assert_eq!(status(&rig.get("/a").await), "hit");
}

#[tokio::test]
async fn an_uncacheable_url_still_has_ranges_and_conditions() {
    let rig = Rig::start().await;
    let reply =
        Reply::new(200, "0123456789").header("cache-control", "no-store").header("etag", "\"1\"");
    rig.origin.set("*", reply);
    let part = rig.call("/a").header("range", "bytes=2-4").send().await;
    assert_eq!((part.status.as_u16(), part.text()), (206, "234".into()));
    assert_eq!(rig.call("/b").header("if-none-match", "\"1\"").send().await.status, 304);
    rig.call("/a").header("range", "bytes=2-4").send().await;
    let ranges: Vec<_> =
        rig.origin.requests("/a").iter().map(|seen| seen.header("range")).collect();
    assert_eq!(ranges, ["", "bytes=2-4"]);
}

#[tokio::test]
async fn only_the_client_whose_request_went_upstream_gets_the_cookie() {
    let rig = Rig::start().await;
    for (first, second) in [("/a", "/a"), ("/b?as=thumb", "/b?as=thumb"), ("/c", "/c?as=thumb")] {
        let gate = Gate::new();
        rig.origin
            .set("*", Reply::jpeg(photo(200, 16, 90)).header("set-cookie", "id=1").hold(&gate));
        let leader = rig.ask(first);
        gate.reached(1).await;
        let follower = rig.followers(second, 1).await;
        gate.open();
        assert_eq!(leader.await.unwrap().header("set-cookie"), "id=1");
        assert_eq!(answers(follower).await.remove(0).ok().header("set-cookie"), "");
        assert_eq!(rig.get(second).await.header("set-cookie"), "");
    }
}

#[tokio::test]
async fn followers_that_need_another_variant_share_a_fill_of_their_own() {
    let (rig, english, french) = (Rig::start().await, Gate::new(), Gate::new());
    let gates = (english.clone(), french.clone());
    rig.origin.script("/a", move |seen| {
        let language = seen.header("accept-language");
        let gate = if language == "en" { &gates.0 } else { &gates.1 };
        Reply::cacheable(language).header("vary", "accept-language").hold(gate)
    });
    let ask = |language| tokio::spawn(rig.call("/a").header("accept-language", language).send());
    let mut asked = vec![ask("en")];
    english.reached(1).await;
    asked.extend(["fr", "en", "fr", "fr"].map(ask));
    rig.reaches("fill_followers_total", 4).await;
    english.open();
    rig.reaches("fill_followers_total", 4 + 2).await;
    french.open();
    let texts: Vec<_> = answers(asked).await.iter().map(|answer| answer.text()).collect();
    assert_eq!(texts, ["en", "fr", "en", "fr", "fr"]);
    assert_eq!(rig.origin.count("/a"), 2);
}

#[tokio::test]
async fn a_request_with_credentials_shares_no_fill() {
    let (rig, gate) = (Rig::start().await, Gate::new());
    let held = gate.clone();
    rig.origin.script("/a", move |seen| Reply::cacheable(seen.header("authorization")).hold(&held));
    let own = tokio::spawn(rig.call("/a").header("authorization", "Basic eA==").send());
    gate.reached(1).await;
    let anonymous = rig.ask("/a");
    gate.reached(2).await;
    gate.open();
    assert_eq!(own.await.unwrap().text(), "Basic eA==");
    assert_eq!(anonymous.await.unwrap().text(), "");
    assert_eq!(rig.get("/a").await.text(), "");
}
