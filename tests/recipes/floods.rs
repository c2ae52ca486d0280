//! Distinct unsigned recipes without end.

use enroute_test_support::{Reply, pattern, photo};
use futures_util::{StreamExt, future::join_all, stream};

use crate::rig::{Rig, UNSIGNED};

const FILES: usize = 40;

/// Nearly fills 1 MiB with files, then asks for recipes of as many `objects` that are three times that.
async fn files_that_outlast_a_flood(rig: &Rig, objects: usize) -> usize {
    rig.origin.set("/file", Reply::cacheable(pattern(19_000)));
    rig.origin.set("*", Reply::jpeg(photo(96, 48, 90)));
    for file in 0..FILES {
        rig.get(&format!("/file?{file}")).await.ok();
    }
    let recipe =
        |n| format!("/i/{}.jpg?w={}&h={}&fit=scale&fm=png", n % objects, 80 + n % 20, 40 + n / 20);
    let answers = stream::iter(0..400).map(async |n| rig.get(&recipe(n)).await.ok().body.len());
    assert!(answers.buffered(4).collect::<Vec<_>>().await.iter().sum::<usize>() > 2 << 20);
    let mut held = 0;
    for file in 0..FILES {
        held += usize::from(rig.holds(&format!("/file?{file}")).await);
    }
    held
}

#[tokio::test]
async fn under_any_policy_a_flood_takes_only_its_share_of_memory() {
    for policy in ["resp", "lru", "s3fifo", "gdsf"] {
        for objects in [1, 20] {
            let settings = format!("capacity = '1MiB'\n[cache]\npolicy = '{policy}'\n{UNSIGNED}");
            let held = files_that_outlast_a_flood(&Rig::with(&settings).await, objects).await;
            assert!(held >= FILES * 9 / 10, "{held} under {policy}, with {objects} objects");
        }
    }
}

#[tokio::test]
async fn and_only_its_share_of_the_disk() {
    let tiers = "capacity = '16KiB'\ndisk = { capacity = '1MiB' }\n[cache]\npolicy = 'lru'\n";
    let held = files_that_outlast_a_flood(&Rig::with(&format!("{tiers}{UNSIGNED}")).await, 5).await;
    assert!(held >= FILES * 9 / 10, "{held}");
}

#[tokio::test]
async fn one_object_has_a_bounded_number_of_copies_and_keeps_the_one_in_demand() {
    let rig =
        Rig::with(&format!("disk = {{ capacity = '64MiB' }}\n[cache]\npolicy = 'lru'\n{UNSIGNED}"))
            .await;
    rig.origin.set("*", Reply::jpeg(photo(32, 16, 90)));
    for _ in 0..2 {
        rig.get("/i/b.jpg?w=3").await.ok();
    }
    let series = rig.node.metrics().await.lines().count();
    for n in 0..400 {
        rig.get(&format!("/i/b.jpg?w={}&h={}&fit=scale", 4 + n % 20, 4 + n / 20)).await.ok();
    }
    assert_eq!(rig.metric("store_copies").await, 1 + 128);
    // Each of these files takes one block.
    assert_eq!(rig.metric("disk_used_bytes").await, (1 + 256) * 4096);
    assert_eq!(rig.get("/i/b.jpg?w=3").await.header("cache-status"), "n; hit");
    assert_eq!(rig.node.metrics().await.lines().count(), series);
}

#[tokio::test]
async fn a_named_version_gets_its_turn_while_a_flood_is_being_refused() {
    let rig =
        Rig::with(&format!("[limits]\ntranscode_workers = 1\ntranscode_queue = 16\n{UNSIGNED}"))
            .await;
    rig.get("/b.jpg").await.ok();
    let slow = |n| format!("/i/b.jpg?w={}&blur=300&fm=png", 1200 + n);
    let mut flood =
        stream::iter(0..1000).map(async |n| rig.get(&slow(n)).await).buffer_unordered(12);
    let is_refused =
        |answer: &enroute_test_support::Answer| answer.text().contains("`transcode_queue`");
    while !is_refused(&flood.next().await.unwrap()) {}

    let named = ["large", "medium", "small", "thumb"].map(|name| format!("/b.jpg?as={name}"));
    tokio::select! {
        answers = join_all(named.iter().map(|target| rig.get(target))) => {
            assert!(answers.iter().all(|answer| answer.status == 200), "{answers:?}");
        }
        _ = async { while flood.next().await.is_some() {}; std::future::pending::<()>().await } => {}
    }
}
