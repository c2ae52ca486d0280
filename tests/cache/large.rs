//! Bodies that are too large for memory.

use enroute_test_support::{Gate, Reply, Streaming, pattern, photo};
use tempfile::TempDir;

use crate::rig::{Rig, answers, status};

const MIB: usize = 1 << 20;
const SMALL_OBJECTS: &str = "[limits]\nobject_size = '64KiB'";

async fn count_bytes(mut download: Streaming) -> usize {
    let mut total = 0;
    while let Some(piece) = download.chunk().await.unwrap() {
        total += piece.len();
    }
    total
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn two_gibibytes_pass_through_in_bounded_memory() {
    let rig = Rig::with("[limits]\nobject_size = '8MiB'").await;
    let block = Reply::cacheable(pattern(4 * MIB));
    rig.origin.set("/sized", block.clone().repeated(512));
    rig.origin.set("/chunked", block.repeated(64).chunked());
    assert_eq!(count_bytes(rig.call("/sized").start().await).await, 2048 * MIB);
    assert_eq!(count_bytes(rig.call("/chunked?as=small").start().await).await, 256 * MIB);
    let report =
        std::fs::read_to_string(format!("/proc/{}/status", rig.node.process.id())).unwrap();
    let peak = report.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let peak_kib: usize = peak.trim_end_matches("kB").trim().parse().unwrap();
    assert!(peak_kib < 128 << 10, "{peak}");
    assert_eq!(rig.metric("store_copies").await, 0);
}

#[tokio::test]
async fn a_body_that_takes_all_the_room_for_arrivals_evicts_ahead() {
    let settings = "capacity = '32MiB'\n[cache]\npolicy = 'lru'\n[limits]\nobject_size = '8MiB'";
    let (rig, gate, body) = (Rig::with(settings).await, Gate::new(), pattern(8 * MIB));
    rig.origin.set("/large", Reply::cacheable(body.clone()).hold_body(MIB, &gate));
    rig.origin.set("*", Reply::cacheable(pattern(MIB)));
    for n in 0..32 {
        rig.get(&format!("/{n}")).await.ok();
    }
    assert_eq!(rig.metric("store_copies").await, 31);
    let download = rig.call("/large").start().await;
    rig.reaches("store_copies", 29).await;
    gate.open();
    assert!(download.finish().await.unwrap().body == body);
    assert_eq!(rig.metric("store_copies").await, 24);
    assert!(rig.get("/large").await.is_hit());
}

#[tokio::test]
async fn slow_readers_of_evicted_bodies_hold_bounded_memory() {
    let settings = "capacity = '40MiB'\n[cache]\npolicy = 'lru'\n[limits]\nobject_size = '24MiB'";
    let (rig, body) = (Rig::with(settings).await, pattern(20 * MIB));
    rig.origin.set("/small", Reply::cacheable(pattern(MIB)));
    rig.origin.set("*", Reply::cacheable(body.clone()));
    let mut slow = Vec::new();
    for n in 0..6 {
        slow.push(rig.call(&format!("/{n}")).start().await);
        rig.reaches("fills_running", 0).await;
    }
    // One is stored, two have been evicted, and the rest pass through.
    assert_eq!(rig.metric("loose_bytes").await, 40 << 20);
    rig.get("/small").await;
    assert!(rig.get("/small").await.is_hit());

    for download in slow {
        assert!(download.finish().await.unwrap().body == body);
    }
    rig.reaches("loose_bytes", 0).await;
    rig.get("/5").await;
    assert!(rig.get("/5").await.is_hit());
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_body_that_moves_to_a_memory_file_is_counted_in_both_places() {
    let (rig, body) = (Rig::start().await, pattern(20 * MIB));
    rig.origin.set("/a", Reply::cacheable(body.clone()));
    let from_before = rig.call("/a").start().await;
    rig.reaches("fills_running", 0).await;
    for _ in 0..5 {
        rig.get("/a").await.ok();
    }
    // The gauge alone cannot tell a move that is under way from one that is done.
    let maps = format!("/proc/{}/maps", rig.node.process.id());
    let is_view = |line: &str| line.contains(" r--p ") && line.contains("enroute-body");
    let has_moved = async || std::fs::read_to_string(&maps).unwrap().lines().any(is_view);
    enroute_test_support::until("the file is written and mapped", has_moved).await;
    rig.reaches("loose_bytes", 20 << 20).await;
    let later = rig.call("/a").start().await;
    rig.node.purge("/a").send().await.ok();
    rig.reaches("loose_bytes", 40 << 20).await;
    for download in [from_before, later] {
        assert!(download.finish().await.unwrap().body == body);
    }
    rig.reaches("loose_bytes", 0).await;
}

#[tokio::test]
async fn every_reader_gets_all_of_a_body_that_outgrows_memory() {
    let (rig, gate, body) = (Rig::with(SMALL_OBJECTS).await, Gate::new(), pattern(3 * MIB));
    rig.origin.set("/a", Reply::cacheable(body.clone()).chunked().hold_body(1000, &gate));
    let leaver = rig.call("/a").start().await;
    let readers = rig.followers("/a", 3).await;
    gate.open();
    drop(leaver);
    assert!(answers(readers).await.iter().all(|answer| answer.body == body));
    assert_eq!((rig.origin.count("/a"), rig.metric("store_copies").await), (1, 0));
}

#[tokio::test]
async fn a_download_that_cannot_be_kept_ends_with_its_last_reader() {
    let rig = Rig::with(SMALL_OBJECTS).await;
    rig.origin.set("/a", Reply::cacheable(pattern(MIB)).repeated(1 << 30).chunked());
    let mut download = rig.call("/a").start().await;
    download.chunk().await.unwrap();
    drop(download);
    rig.reaches("fills_running", 0).await;
}

#[tokio::test]
async fn a_range_far_into_a_large_body_is_asked_for_by_itself() {
    let (rig, gate) = (Rig::with(SMALL_OBJECTS).await, Gate::new());
    rig.origin.script("/a", move |seen| match seen.header("range").as_str() {
        "" => Reply::cacheable(pattern(MIB)).repeated(1024).hold_body(10, &gate),
        _ => {
            Reply::new(206, "end").header("content-range", "bytes 1073741821-1073741823/1073741824")
        }
    });
    let end = rig.call("/a").header("range", "bytes=-3").send().await;
    assert_eq!((end.status.as_u16(), end.text()), (206, "end".into()));
}

#[tokio::test]
async fn an_image_over_the_object_size_still_has_versions() {
    let rig = Rig::with("[limits]\nobject_size = '8KiB'").await;
    let original = photo(640, 200, 90);
    assert!(original.len() > 16 << 10);
    rig.origin.set("/sized", Reply::jpeg(original.clone()));
    rig.origin.set("/chunked", Reply::jpeg(original).chunked());
    for path in ["/sized?as=thumb", "/chunked?as=thumb"] {
        rig.picture(path).await.assert_shows(160, 90);
        assert_eq!(status(&rig.get(path).await), "hit");
    }
}

#[tokio::test]
async fn with_a_disk_readers_follow_the_file_at_their_own_pace() {
    let dir = TempDir::new().unwrap();
    let (rig, body) = (Rig::with_disk(&dir, SMALL_OBJECTS).await, pattern(16 * MIB));
    for (path, reply) in [
        ("/sized", Reply::cacheable(body.clone())),
        ("/chunked", Reply::cacheable(body.clone()).chunked()),
    ] {
        let gate = Gate::new();
        rig.origin.set(path, reply.hold_body(MIB, &gate));
        let mut slow = rig.call(path).start().await;
        let mut read = Vec::new();
        while read.len() < MIB {
            read.extend_from_slice(&slow.chunk().await.unwrap().unwrap());
        }
        let quick = rig.followers(path, 1).await;
        gate.open();
        assert!(answers(quick).await[0].body == body, "{path}");
        read.extend_from_slice(&slow.finish().await.unwrap().body);
        assert!(read == body, "{path}");
        let part = rig.call(path).header("range", "bytes=5000000-5000099").send().await;
        assert_eq!((status(&part), &part.body[..]), ("hit".into(), &body[5_000_000..5_000_100]));
        assert_eq!(rig.origin.count(path), 1);
    }
}
