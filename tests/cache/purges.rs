//! Purges, and the work that they overtake.

use enroute_test_support::{
    Call, Gate, Origin, Picture, Reply, TOKEN, enroute, photo, request, until,
};
use tempfile::TempDir;

use crate::rig::{Rig, aged, answers, status};

fn shoe(shade: u8) -> Reply {
    Reply::jpeg(photo(400, 40, shade)).header("surrogate-key", "sale shoes")
}

/// Each way to purge `/shop/a`.
fn each_kind(rig: &Rig) -> [Call; 4] {
    let by_tag = rig.node.purge("/").header("surrogate-key", "shoes");
    [rig.node.purge("/shop/a"), rig.node.purge("/shop/*"), by_tag, rig.node.purge("/*")]
}

#[tokio::test]
async fn a_purge_takes_every_version_and_variant_and_nothing_else() {
    let dir = TempDir::new().unwrap();
    for rig in [Rig::start().await, Rig::with_disk(&dir, "").await] {
        rig.origin.set("/other", Reply::cacheable("other").header("surrogate-key", "hats"));
        let shades = async || {
            let mut shades = Vec::new();
            for (target, language) in
                [("/shop/a", "en"), ("/shop/a?as=small", "en"), ("/shop/a?as=small", "fr")]
            {
                let answer = rig.call(target).header("accept-language", language).send().await;
                shades.push((Picture::of(&answer.body).shade + 5) / 10);
            }
            shades
        };
        for (round, purge) in (5..).zip(each_kind(&rig)) {
            rig.origin.set("/shop/a", shoe(round * 10).header("vary", "accept-language"));
            rig.get("/other").await;
            if round > 5 {
                assert_eq!(shades().await, [round - 1; 3]);
            }
            purge.send().await.ok();
            assert_eq!(shades().await, [round; 3]);
            assert_eq!(rig.get("/other").await.is_hit(), round < 8);
        }
    }
}

#[tokio::test]
async fn a_purge_overtakes_a_fill_that_waits_for_its_head() {
    let rig = Rig::start().await;
    for (target, width) in [("/shop/a", 400), ("/shop/a?as=small", 320)] {
        for (purge, by_tag) in each_kind(&rig).into_iter().zip([false, false, true, false]) {
            let gate = Gate::new();
            rig.node.purge("/*").send().await.ok();
            rig.origin.set("/shop/a", shoe(90).hold(&gate));
            let early = rig.ask(target);
            gate.reached(1).await;
            rig.origin.set("/shop/a", shoe(200));
            purge.send().await.ok();
            // Only the head can tell whether a tag covers the fill, so a later request waits for it.
            let mut waiting = rig.followers(target, by_tag.into()).await;
            if !by_tag {
                rig.picture(target).await.assert_shows(width, 200);
            }
            gate.open();
            waiting.push(early);
            for answer in answers(waiting).await {
                Picture::of(&answer.body).assert_shows(width, 200);
            }
            rig.reaches("fills_running", 0).await;
            rig.picture(target).await.assert_shows(width, 200);
            rig.picture("/shop/a?as=thumb").await.assert_shows(160, 200);
        }
    }
}

#[tokio::test]
async fn a_purge_overtakes_a_body_on_its_way_to_memory_or_disk() {
    let dir = TempDir::new().unwrap();
    for rig in [Rig::start().await, Rig::with_disk(&dir, "[limits]\nobject_size = '1KiB'").await] {
        for purge in each_kind(&rig) {
            let gate = Gate::new();
            rig.node.purge("/*").send().await.ok();
            rig.origin.set("/shop/a", shoe(90).hold_body(100, &gate));
            let early = rig.call("/shop/a").start().await;
            rig.origin.set("/shop/a", shoe(200));
            purge.send().await.ok();
            rig.picture("/shop/a").await.assert_shows(400, 200);
            gate.open();
            Picture::of(&early.finish().await.unwrap().body).assert_shows(400, 90);
            let later = rig.get("/shop/a").await;
            Picture::of(&later.body).assert_shows(400, 200);
            assert_eq!(status(&later), "hit");
        }
    }
}

#[tokio::test]
async fn a_purge_overtakes_a_revalidation_and_a_stale_stand_in() {
    let rig = Rig::start().await;
    let old = shoe(90).header("etag", "\"1\"").header("cache-control", "stale-if-error=600");
    for (target, width) in [("/shop/a", 400), ("/shop/a?as=small", 320)] {
        for late in [old.clone(), Reply::new(503, "later")] {
            let gate = Gate::new();
            rig.node.purge("/*").send().await.ok();
            rig.origin.set("/shop/a", aged(old.clone()));
            rig.get(target).await;
            rig.origin.set("/shop/a", late.hold(&gate));
            let early = rig.ask(target);
            gate.reached(1).await;
            rig.origin.set("/shop/a", shoe(200));
            rig.node.purge("/shop/a").send().await.ok();
            gate.open();
            Picture::of(&early.await.unwrap().body).assert_shows(width, 200);
            rig.picture(target).await.assert_shows(width, 200);
        }
    }
}

#[tokio::test]
async fn a_purge_overtakes_a_transcode() {
    let rig = Rig::start().await;
    rig.origin.set("/a", Reply::jpeg(photo(1600, 1600, 90)));
    rig.get("/a").await;
    rig.reaches("fills_running", 0).await;
    rig.origin.set("/a", shoe(200));
    let early = rig.ask("/a?as=large");
    let has_begun = async || early.is_finished() || rig.metric("fills_running").await == 1;
    until("the transcode begins", has_begun).await;
    rig.node.purge("/a").send().await.ok();
    early.await.unwrap().ok();
    rig.picture("/a?as=large").await.assert_shows(400, 200);
}

#[tokio::test]
async fn thousands_of_purges_of_something_else_leave_a_fill_alone() {
    let (rig, gate) = (Rig::start().await, Gate::new());
    rig.origin.set("/shop/a", shoe(90).hold(&gate));
    let early = rig.ask("/shop/a");
    gate.reached(1).await;
    rig.node.purge("/blog/*").send().await.ok();
    for batch in 0..20 {
        let tags = Vec::from_iter((0..250).map(|n| format!("hats-{batch}-{n}"))).join(" ");
        rig.node.purge("/").header("surrogate-key", &tags).send().await.ok();
    }
    gate.open();
    early.await.unwrap().ok();
    assert_eq!((status(&rig.get("/shop/a").await), rig.origin.count("*")), ("hit".into(), 1));
}

#[tokio::test]
async fn a_change_by_a_client_drops_every_version() {
    let rig = Rig::start().await;
    rig.origin.set("/a", shoe(90));
    rig.picture("/a?as=small").await.assert_shows(320, 90);
    rig.origin.set("/a", shoe(200));
    request("PUT", &rig.node.url("/a")).body("new").send().await.ok();
    rig.picture("/a?as=small").await.assert_shows(320, 200);
}

#[tokio::test]
async fn spellings_and_queries_are_stored_apart_and_purged_together() {
    let rig = Rig::start().await;
    rig.origin.script("*", |seen| Reply::cacheable(seen.target.clone()).header("xkey", "a,b c"));
    let targets = ["/%c3%a9/@", "/%C3%A9/%40", "/%C3%A9/@?v=1", "/%C3%A9%2F@"];
    let hits = async || {
        let mut hits = Vec::new();
        for target in targets {
            let answer = rig.get(target).await;
            assert_eq!(answer.text(), target);
            hits.push(answer.is_hit());
        }
        hits
    };
    assert_eq!(hits().await, [false; 4]);
    for (purge, left) in [
        (request("POST", &rig.node.url(targets[1])), [true, false, true, true]),
        (rig.node.purge("/%C3%a9/@").header("purge-exact", "true"), [false, false, true, true]),
        (rig.node.purge("/%C3%a9/@"), [false, false, false, true]),
        (rig.node.purge("/").header("xkey", "a,b"), [false; 4]),
    ] {
        purge.send().await.ok();
        assert_eq!(hits().await, left);
    }
}

#[tokio::test]
async fn a_purge_overtakes_a_fill_of_another_spelling_and_query() {
    let (rig, gate) = (Rig::start().await, Gate::new());
    rig.origin.set("/%61", Reply::cacheable("old").hold_body(1, &gate));
    let early = rig.call("/%61?v=1").start().await;
    rig.origin.set("/%61", Reply::cacheable("new"));
    rig.node.purge("/a").send().await.ok();
    gate.open();
    assert_eq!(early.finish().await.unwrap().text(), "old");
    assert_eq!(rig.get("/%61?v=1").await.text(), "new");
}

#[tokio::test]
async fn a_prefix_covers_every_origin_that_its_host_has_under_it() {
    let origin = Origin::start().await;
    origin.set("*", Reply::cacheable("hello"));
    let url = origin.url();
    let file = format!(
        "[[origin]]\nurl = '{url}'\nhost = 'img.test'\nprefix = '/new/'\n\
         [[origin]]\nurl = '{url}'\nhost = 'other.test'\n[[origin]]\nurl = '{url}'\n[[node]]\nname = 'n'"
    );
    let enroute = enroute!().token(TOKEN);
    let node = enroute.configured_node(&file, &[]).await;
    let hits = async || {
        let mut hits = Vec::new();
        for (host, path) in [("img.test", "/new/a"), ("img.test", "/a"), ("other.test", "/a")] {
            let call = request("GET", &node.url(path)).header("host", host);
            hits.push(call.send().await.ok().is_hit());
        }
        hits
    };
    hits().await;
    node.purge("/*").header("host", "IMG.test:8080").send().await.ok();
    assert_eq!(hits().await, [false, false, true]);
}
