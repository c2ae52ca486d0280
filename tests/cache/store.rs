//! What stays in memory and on disk.

use enroute_test_support::{Reply, pattern, photo};
use tempfile::TempDir;

use crate::rig::{Rig, aged, status};

#[tokio::test]
async fn every_policy_stays_within_the_capacity_and_keeps_what_is_asked_for() {
    for policy in ["resp", "lru", "s3fifo", "gdsf"] {
        let rig = Rig::with(&format!("capacity = '128KiB'\n[cache]\npolicy = '{policy}'")).await;
        rig.origin.set("*", Reply::cacheable(pattern(10_000)));
        for n in 0..30 {
            rig.get("/popular").await;
            rig.get(&format!("/once/{n}")).await;
        }
        assert!((100_000..=128 << 10).contains(&rig.metric("store_used_bytes").await), "{policy}");
        assert_eq!(rig.origin.count("/popular"), 1, "{policy}");
        rig.node.purge("/*").send().await.ok();
        assert_eq!(rig.metric("store_used_bytes").await, 0, "{policy}");
    }
}

#[tokio::test]
async fn by_default_a_scan_does_not_push_out_what_was_popular() {
    for (settings, survives) in [("", true), ("[cache]\npolicy = 'lru'", false)] {
        let rig = Rig::with(&format!("capacity = '256KiB'\n{settings}")).await;
        rig.origin.set("/popular", Reply::cacheable(pattern(100)));
        rig.origin.set("*", Reply::cacheable(pattern(50_000)));
        for _ in 0..20 {
            rig.get("/popular").await;
        }
        for n in 0..10 {
            rig.get(&format!("/once/{n}")).await;
        }
        assert_eq!(rig.get("/popular").await.is_hit(), survives, "{settings}");
    }
}

#[tokio::test]
async fn long_names_and_heads_count_against_the_capacity() {
    let rig = Rig::start().await;
    rig.origin.set("*", Reply::cacheable("").header("x-long", &"h".repeat(10_000)));
    rig.get(&format!("/{}", "p".repeat(10_000))).await.ok();
    rig.reaches("store_copies", 1).await;
    assert!(rig.metric("store_used_bytes").await > 20_000);
}

#[tokio::test]
async fn scattered_survivors_do_not_keep_memory_from_large_copies() {
    const CAPACITY: u64 = 24 << 20;
    let rig = Rig::with(&format!("capacity = {CAPACITY}")).await;
    let small = |path: &str| path.repeat(5000 / path.len());
    rig.origin.script("*", move |seen| Reply::cacheable(small(&seen.target)));
    let paths = (0..4000).map(|n| format!("/{}/{n}", if n % 3 == 0 { "kept" } else { "gone" }));
    for path in paths.clone() {
        rig.get(&path).await.ok();
    }
    rig.node.purge("/gone/*").send().await.ok();
    rig.origin.set("*", Reply::cacheable(pattern(1 << 20)));
    for n in 0..15 {
        rig.get(&format!("/large/{n}")).await.ok();
    }
    let taken = rig.metric("store_arena_bytes").await;
    assert!((rig.metric("store_used_bytes").await * 9 / 10..CAPACITY * 5 / 4).contains(&taken));
    for path in paths.step_by(3) {
        let answer = rig.get(&path).await;
        assert!(answer.is_hit() && answer.text() == small(&path), "{path}");
    }
}

#[tokio::test]
async fn clients_cannot_make_variants_without_bound() {
    let rig = Rig::start().await;
    rig.origin
        .script("/a", |seen| Reply::cacheable(seen.header("x-taste")).header("vary", "x-taste"));
    let taste = async |n: u32| rig.call("/a").header("x-taste", &n.to_string()).send().await;
    for n in 0..50 {
        let answer = taste(n).await;
        assert_eq!(answer.text(), n.to_string());
        assert_eq!(status(&answer), if n == 0 { "fwd=uri-miss" } else { "fwd=vary-miss" });
    }
    assert_eq!(rig.metric("store_copies").await, 32);
    for n in 18..50 {
        let answer = taste(n).await;
        assert_eq!((status(&answer), answer.text()), ("hit".into(), n.to_string()));
    }
}

#[tokio::test]
async fn only_if_cached_derives_but_never_asks_upstream() {
    let rig = Rig::start().await;
    rig.origin.set("/a", Reply::jpeg(photo(400, 40, 90)));
    let held =
        async |target| rig.call(target).header("cache-control", "only-if-cached").send().await;
    assert_eq!(held("/a?as=small").await.status, 504);
    rig.get("/a").await;
    assert_eq!(status(&held("/a?as=small").await), "hit; detail=transcoded");
    assert_eq!(rig.origin.count("*"), 1);
}

#[tokio::test]
async fn what_memory_has_no_room_for_is_served_derived_and_revalidated_from_disk() {
    let dir = TempDir::new().unwrap();
    let rig = Rig::with_disk(&dir, "capacity = '1KiB'").await;
    let padded = [&photo(400, 40, 90)[..], &vec![0; 200_000]].concat();
    for (path, body) in [("/small", photo(400, 40, 90)), ("/large", padded.into())] {
        let reply = Reply::jpeg(body.clone()).header("etag", "\"1\"");
        rig.origin.set(path, aged(reply.clone()));
        rig.get(path).await;
        rig.origin.set(path, reply);
        assert_eq!(status(&rig.get(path).await), "fwd=stale; fwd-status=304");
        let whole = rig.get(path).await;
        assert_eq!((status(&whole), whole.body), ("hit".into(), body));
        for expected in ["hit; detail=transcoded", "hit"] {
            assert_eq!(status(&rig.get(&format!("{path}?as=small")).await), expected);
        }
        assert_eq!(rig.origin.count(path), 2);
    }
    assert_eq!(rig.metric("store_copies").await, 0);
}

#[tokio::test]
async fn a_disk_tier_never_answers_for_another_origin() {
    let dir = TempDir::new().unwrap();
    // Both origins run to the end, so that they cannot get the same port.
    let mut rigs = Vec::new();
    for content in ["one site", "another site"] {
        let rig = Rig::with_disk(&dir, "").await;
        rig.origin.set("/a", Reply::cacheable(content));
        assert_eq!(rig.get("/a").await.text(), content);
        rig.node.process.terminate().await;
        rigs.push(rig);
    }
}
