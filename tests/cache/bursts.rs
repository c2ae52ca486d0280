//! A burst waits its turn, and multiplies no work.

use enroute_test_support::{Gate, Picture, Reply, pattern, photo, until};

use crate::rig::{Rig, answers};

const MIB: usize = 1 << 20;
const VERSIONS: [&str; 4] = ["large", "medium", "small", "thumb"];
/// Room for two sources of 2 MiB, none of which the cache could keep.
const TIGHT: &str = "capacity = '1MiB'\n[limits]\nsource_size = '3MiB'\ntranscode_memory = '10MiB'";

/// Few pixels in many bytes.
fn heavy_photo(bytes: usize) -> Reply {
    let mut body = photo(200, 16, 90).to_vec();
    body.resize(bytes, 0);
    Reply::jpeg(body)
}

#[tokio::test]
async fn sources_wait_for_memory_and_each_is_fetched_once() {
    for reply in [heavy_photo(2 * MIB), heavy_photo(2 * MIB).chunked()] {
        let (rig, gate) = (Rig::with(TIGHT).await, Gate::new());
        rig.origin.set("*", reply.hold(&gate));
        let targets = (0..12).flat_map(|n| VERSIONS.map(|version| format!("/{n}?as={version}")));
        let asked = targets.map(|target| rig.ask(&target)).collect();
        rig.reaches("fill_followers_total", 36).await;
        gate.open();
        for answer in answers(asked).await {
            assert!(Picture::of(&answer.ok().body).width <= 200);
        }
        assert_eq!(rig.origin.count("*"), 12);
        rig.reaches("source_bytes", 0).await;
    }
}

#[tokio::test]
async fn no_more_sources_are_read_than_have_room() {
    let (rig, gate) = (Rig::with(TIGHT).await, Gate::new());
    rig.origin.set("*", heavy_photo(2 * MIB).hold_body(100, &gate));
    let asked = (0..6).map(|n| rig.ask(&format!("/{n}?as=thumb"))).collect();
    gate.reached(6).await;
    rig.reaches("fills_waiting", 4).await;
    assert_eq!(rig.metric("source_bytes").await, 4 << 20);
    gate.open();
    assert!(answers(asked).await.iter().all(|answer| answer.status == 200));
}

#[tokio::test]
async fn sources_that_outgrow_their_guess_do_not_wait_for_each_other() {
    let limits = "[limits]\nsource_size = '8MiB'\ntranscode_memory = '32MiB'";
    let (rig, gate) = (Rig::with(limits).await, Gate::new());
    rig.origin.set("*", heavy_photo(7 * MIB).chunked().hold_body(100, &gate));
    let asked = (0..6).map(|n| rig.ask(&format!("/{n}?as=thumb"))).collect();
    rig.reaches("fills_waiting", 4).await;
    gate.open();
    assert!(answers(asked).await.iter().all(|answer| answer.status == 200));
    assert_eq!(rig.origin.count("*"), 6);
}

/// Room for one body of 3 MiB to arrive at a time.
async fn one_at_a_time() -> (Rig, Gate, Vec<u8>) {
    let rig = Rig::with("capacity = '16MiB'\n[limits]\nobject_size = '4MiB'").await;
    let (gate, body) = (Gate::new(), pattern(3 * MIB).to_vec());
    rig.origin.set("/slow", Reply::cacheable(body.clone()).hold_body(100, &gate));
    rig.origin.set("*", Reply::cacheable(body.clone()));
    (rig, gate, body)
}

#[tokio::test]
async fn a_large_body_waits_for_room_with_its_followers() {
    let (rig, gate, body) = one_at_a_time().await;
    let _slow = rig.call("/slow").start().await;
    let mut asked = vec![rig.ask("/a")];
    rig.reaches("fills_waiting", 1).await;
    asked.extend(rig.followers("/a", 3).await);
    gate.open();
    assert!(answers(asked).await.iter().all(|answer| answer.body == body));
    assert!(rig.get("/a").await.is_hit());
    // One more only if this machine stood still for as long as a client's patience.
    assert!(rig.origin.count("/a") <= 2);
}

#[tokio::test]
async fn a_body_that_found_no_room_is_kept_as_soon_as_there_is_some() {
    let (rig, gate, body) = one_at_a_time().await;
    let slow = rig.call("/slow").start().await;
    let from_start = async || rig.call("/a").header("range", "bytes=0-").send().await;
    assert!(from_start().await.body == body);
    gate.open();
    slow.finish().await.unwrap();
    for is_hit in [false, true] {
        assert_eq!(from_start().await.is_hit(), is_hit);
    }
}

#[tokio::test]
async fn chunked_sources_that_may_not_be_stored_wait_their_turn_too() {
    let (rig, gate) = (Rig::with(TIGHT).await, Gate::new());
    let private = heavy_photo(2 * MIB).header("cache-control", "private");
    rig.origin.set("*", private.chunked().hold_body(MIB, &gate));
    let asked = (0..12).map(|n| rig.ask(&format!("/{n}?as=thumb"))).collect();
    rig.reaches("fills_waiting", 11).await;
    gate.open();
    assert!(answers(asked).await.iter().all(|answer| answer.status == 200));
}

#[tokio::test]
async fn a_source_that_the_disk_fails_to_take_blocks_no_later_one() {
    let (dir, gate) = (tempfile::TempDir::new().unwrap(), Gate::new());
    let limits = "[limits]\nobject_size = '1MiB'\nsource_size = '8MiB'\ntranscode_memory = '16MiB'";
    let rig = Rig::with_disk(&dir, limits).await;
    // Files where the tier wants its subdirectories.
    (0..64).for_each(|n| std::fs::write(dir.path().join(format!("{n:02x}")), "").unwrap());
    rig.origin.set("/large", heavy_photo(5 * MIB).hold(&gate));
    rig.origin.set("/small", heavy_photo(MIB / 2));
    let asked = vec![rig.ask("/large?as=thumb"), rig.ask("/large?as=small")];
    rig.reaches("fill_followers_total", 1).await;
    gate.open();
    assert!(answers(asked).await.iter().any(|answer| answer.status == 200));
    rig.get("/small?as=thumb").await.ok();
}

#[tokio::test]
async fn chunked_bodies_that_fill_the_room_together_are_all_kept() {
    let rig = Rig::with("capacity = '64MiB'\n[limits]\nobject_size = '8MiB'").await;
    let (gate, body) = (Gate::new(), pattern(6 * MIB));
    rig.origin.set("*", Reply::cacheable(body.clone()).chunked().hold_body(3 * MIB, &gate));
    let asked = (0..6).map(|n| rig.ask(&format!("/{n}"))).collect();
    until("one waits", async || rig.metric("fills_waiting").await > 0).await;
    gate.open();
    assert!(answers(asked).await.iter().all(|answer| answer.body == body));
    rig.reaches("store_copies", 6).await;
}
