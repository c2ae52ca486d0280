//! A whole body is fetched for a range only if it will be kept.

use std::time::Duration;

use enroute_test_support::{Gate, Reply, Seen, pattern, until};
use tempfile::TempDir;

use crate::rig::Rig;

const LENGTH: usize = 6 << 20;

fn film(seen: &Seen) -> Reply {
    let range = seen.header("range");
    let Some((first, last)) = range.strip_prefix("bytes=").and_then(|it| it.split_once('-')) else {
        return Reply::cacheable(pattern(LENGTH));
    };
    let (first, last) = (first.parse().unwrap(), last.parse::<usize>().unwrap());
    Reply::new(206, pattern(last + 1)[first..].to_vec())
        .header("cache-control", "max-age=3600")
        .header("content-range", &format!("bytes {first}-{last}/{LENGTH}"))
}

/// Fills the node with copies that are dear to fetch, and often asked for.
async fn crowd(rig: &Rig) {
    rig.origin.script("/film", film);
    rig.origin.set("*", Reply::cacheable(pattern(250_000)).after(Duration::from_millis(500)));
    for _ in 0..6 {
        crate::rig::answers((0..32).map(|n| rig.ask(&format!("/{n}"))).collect()).await;
    }
}

async fn ask_for_ranges(rig: &Rig) {
    for first in (0..5).map(|n| n << 20) {
        let range = format!("bytes={first}-{}", first + 999);
        let part = rig.call("/film").header("range", &range).send().await;
        assert!(part.status == 206 && part.body == pattern(first + 1000)[first..], "{part:?}");
    }
}

fn whole_fetches(rig: &Rig) -> usize {
    rig.origin.requests("/film").iter().filter(|seen| seen.header("range").is_empty()).count()
}

#[tokio::test]
async fn a_full_node_fetches_only_the_ranges_of_a_file_that_it_would_refuse() {
    let rig = Rig::with("capacity = '8MiB'").await;
    crowd(&rig).await;
    ask_for_ranges(&rig).await;
    assert_eq!((rig.origin.count("/film"), whole_fetches(&rig)), (5, 0));
}

#[tokio::test]
async fn a_file_that_a_tier_wants_is_fetched_whole_once() {
    let dir = TempDir::new().unwrap();
    for rig in [
        Rig::with("capacity = '8MiB'\n[cache]\npolicy = 'lru'").await,
        Rig::with_disk(&dir, "capacity = '8MiB'").await,
    ] {
        crowd(&rig).await;
        ask_for_ranges(&rig).await;
        until("it is kept", async || {
            rig.call("/film").header("range", "bytes=9-9").send().await.is_hit()
        })
        .await;
        assert_eq!(whole_fetches(&rig), 1);
    }
}

#[tokio::test]
async fn a_file_over_the_capacity_is_asked_for_in_ranges_after_its_first_head() {
    let rig = Rig::with("capacity = '4MiB'").await;
    rig.origin.script("/film", film);
    ask_for_ranges(&rig).await;
    assert_eq!((rig.origin.count("/film"), whole_fetches(&rig)), (5, 1));
}

#[tokio::test]
async fn a_crowd_of_ranges_shares_the_whole_from_an_origin_that_ignores_them() {
    let (rig, gate) = (Rig::with("capacity = '8MiB'\n[cache]\npolicy = 'lru'").await, Gate::new());
    crowd(&rig).await;
    rig.origin.set("/film", Reply::cacheable(pattern(LENGTH)).hold(&gate));
    let ask = |n| tokio::spawn(rig.call("/film").header("range", &format!("bytes={n}-{n}")).send());
    let asked = (0..12).map(ask).collect();
    rig.reaches("fill_followers_total", 11).await;
    gate.open();
    for (n, part) in crate::rig::answers(asked).await.into_iter().enumerate() {
        assert!(part.status == 206 && part.body == pattern(n + 1)[n..], "{part:?}");
    }
    assert_eq!(rig.origin.count("/film"), 1);
}
