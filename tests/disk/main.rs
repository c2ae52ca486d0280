//! The disk tier in real nodes, which are killed, starved of space and given damaged files.

mod planned;
mod purges;
mod rig;

use std::{fs, os::unix::fs::FileExt};

use enroute_test_support::{Gate, Picture, Reply, enroute, pattern, photo, request, until};
use rig::Rig;

const KIB: usize = 1 << 10;

#[tokio::test]
async fn hits_outlive_kill_9() {
    let mut rig = Rig::start().await;
    rig.origin.set("/a.jpg", Reply::jpeg(photo(800, 600, 90)));
    // One for memory, one that is sent from its file, and one that never fits in memory.
    let lengths = [KIB, 200 * KIB, 3000 * KIB];
    for length in lengths {
        rig.expect(&format!("/{length}"), false).await;
    }
    let medium = rig.node.get("/a.jpg?as=medium").await.ok();
    rig.written(5).await;
    rig.restart().await;
    rig.origin.forget();

    for length in lengths {
        rig.expect(&format!("/{length}"), true).await;
        let url = rig.node.url(&format!("/{length}"));
        let part = request("GET", &url).header("range", "bytes=100-899").send().await;
        assert!(part.status == 206 && part.body == pattern(length)[100..900], "{part:?}");
    }
    let again = rig.node.get("/a.jpg?as=medium").await.ok();
    assert!(again.body == medium.body && again.header("etag") == medium.header("etag"));
    Picture::of(&rig.node.get("/a.jpg?as=thumb").await.ok().body).assert_shows(160, 90);
    assert_eq!(rig.origin.count("*"), 0);
}

#[tokio::test]
async fn a_working_set_larger_than_memory_is_all_hits_and_outlives_sigterm() {
    let mut rig = Rig::start().await;
    for round in 0..3 {
        if round == 2 {
            rig.node.process.terminate().await;
            rig.restart().await;
        }
        for n in 0..30 {
            rig.expect(&format!("/{}", 100 * KIB + n), round > 0).await;
        }
    }
}

#[tokio::test]
async fn a_torn_or_corrupt_entry_is_fetched_again() {
    let mut rig = Rig::start().await;
    let targets = [KIB, KIB + 1, 3000 * KIB, 3000 * KIB + 1].map(|length| format!("/{length}"));
    for target in &targets {
        rig.expect(target, false).await;
    }
    for path in rig.written(4).await {
        let file = fs::File::options().write(true).open(path).unwrap();
        let length = file.metadata().unwrap().len();
        if length.is_multiple_of(2) {
            file.set_len(length - 9)
        } else {
            file.write_all_at(b"rot", length / 2)
        }
        .unwrap();
    }
    rig.restart().await;
    for target in &targets {
        rig.expect(target, false).await;
        rig.expect(target, true).await;
    }
}

#[tokio::test]
async fn a_download_that_a_crash_cut_short_leaves_nothing() {
    let (mut rig, gate) = (Rig::start().await, Gate::new());
    let target = format!("/{}", 3000 * KIB);
    rig.origin.set(&target, Reply::cacheable(pattern(3000 * KIB)).hold_body(2000 * KIB, &gate));
    let mut download = request("GET", &rig.node.url(&target)).start().await;
    download.chunk().await.unwrap();
    until("its file is there", async || rig.files().len() == 1).await;
    rig.restart().await;
    gate.open();
    until("its file is gone", async || rig.files().is_empty()).await;
    rig.expect(&target, false).await;
}

#[tokio::test]
async fn a_purge_outlives_kill_9() {
    let mut rig = Rig::start().await;
    let purged: Vec<_> = (0..40).map(|n| format!("/{}?tagged", KIB + n)).collect();
    for target in purged.iter().map(String::as_str).chain(["/7", "/8", "/9"]) {
        rig.expect(target, false).await;
    }
    rig.written(43).await;
    request("POST", &rig.node.url("/7")).send().await.ok();
    rig.node.purge("/8").send().await.ok();
    rig.node.purge("/").header("surrogate-key", "tagged").send().await.ok();
    rig.restart().await;
    for target in purged.iter().map(String::as_str).chain(["/7", "/8"]) {
        rig.expect(target, false).await;
    }
    rig.expect("/9", true).await;
}

#[tokio::test]
async fn a_disk_that_takes_no_more_costs_no_request() {
    let mut rig = Rig::start().await;
    rig.expect("/9", false).await;
    rig.written(1).await;
    // Writes fail part of the way through a large body, and then at once.
    for most_kib in [1500, 0] {
        rig.restart_with_file_limit(most_kib).await;
        rig.expect(&format!("/{}", 3000 * KIB), false).await;
        rig.node.process.logged("carrying on without it").await;
    }
    rig.expect("/1000", false).await;
    rig.expect("/1000", true).await;
    rig.expect("/9", true).await;
    rig.node.purge("/9").send().await.ok();
    assert!(rig.files().iter().all(|file| !file.metadata().is_ok_and(|it| it.len() > 0)));
    rig.restart().await;
    rig.expect("/9", false).await;
}

#[tokio::test]
async fn a_directory_that_another_node_has_is_refused_by_name() {
    let rig = Rig::start().await;
    let second = enroute!().run(&["node", "--config", &rig.config()]).await;
    assert_eq!(second.code, Some(1));
    assert!(
        second.stderr.contains("cache for the disk tier: another node is using it"),
        "{second:?}"
    );
}
