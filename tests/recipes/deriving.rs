//! What many sizes of one photo cost.

use enroute_test_support::{Gate, Picture, Reply, photo};
use rand::{SeedableRng, rngs::StdRng, seq::SliceRandom};

use crate::rig::{DECODES, Rig, UNSIGNED, all_at_once, fifty_sizes, size};

#[tokio::test]
async fn fifty_sizes_in_any_order_cost_one_fetch_and_three_decodes_of_the_original() {
    let rig = Rig::with(UNSIGNED).await;
    let (growing, mut shuffled) = (fifty_sizes(), fifty_sizes());
    shuffled.shuffle(&mut StdRng::seed_from_u64(1));
    for (round, order) in (1..).zip([growing.iter().rev().cloned().collect(), shuffled, growing]) {
        rig.node.purge("/a.jpg").send().await.ok();
        let before = rig.metric(DECODES).await;
        for (target, expected) in order {
            assert_eq!(size(rig.get(&target).await), expected, "{target}");
        }
        let decodes = rig.metric(DECODES).await - before;
        assert!(decodes <= 3 && rig.origin.count("*") == round, "{decodes} in round {round}");
    }
}

#[tokio::test]
async fn so_do_fifty_at_once_whether_or_not_the_store_keeps_anything() {
    // Under the last, sources have to queue for memory.
    let tight =
        "[limits]\ntranscode_memory = '24MiB'\nsource_size = '2MiB'\ntranscode_workers = 2\n";
    for settings in ["", "capacity = '64KiB'\n", tight] {
        let (rig, gate) = (Rig::with(&format!("{settings}{UNSIGNED}")).await, Gate::new());
        rig.origin.set("/a.jpg", Reply::jpeg(photo(2600, 520, 90)).hold(&gate));
        let sizes = fifty_sizes();
        tokio::join!(all_at_once(&rig.node, &sizes), async {
            rig.node.reaches("enroute_fill_followers_total", 49.0).await;
            gate.open();
        });
        assert_eq!((rig.origin.count("*"), rig.metric(DECODES).await), (1, 3), "{settings}");
    }
}

#[tokio::test]
async fn a_rung_on_disk_is_a_source_after_a_restart() {
    let mut rig = Rig::with(&format!("disk = {{ capacity = '64MiB' }}\n{UNSIGNED}")).await;
    let sizes = fifty_sizes();
    all_at_once(&rig.node, &sizes[..6]).await;
    rig.restart().await;
    all_at_once(&rig.node, &sizes).await;
    assert_eq!((rig.origin.count("*"), rig.metric(DECODES).await), (1, 0));
}

#[tokio::test]
async fn a_smart_crop_shows_the_same_from_the_original_and_from_a_rung() {
    // Flat, with a ramp that tells where a window lies, and one patch of detail far from the middle.
    let pixel = |at: u32| match (at % 2600, at / 2600) {
        (x @ 1900..2100, y @ 200..400) => {
            if (x / 16 + y / 16) % 2 == 0 {
                0
            } else {
                255
            }
        }
        (x, _) => (x / 11) as u8,
    };
    let (pixels, mut jpeg) = (Vec::from_iter((0..2600 * 520).map(pixel)), Vec::new());
    let encoder = jpeg_encoder::Encoder::new(&mut jpeg, 90);
    encoder.encode(&pixels, 2600, 520, jpeg_encoder::ColorType::Luma).unwrap();

    let rig = Rig::with(UNSIGNED).await;
    rig.origin.set("*", Reply::jpeg(jpeg));
    let crop = async |path| {
        Picture::of(&rig.get(&format!("/i/{path}?w=96&h=96&fit=crop&crop=entropy")).await.ok().body)
    };
    let direct = crop("x.jpg").await;
    for width in [20, 21, 22] {
        rig.get(&format!("/i/y.jpg?w={width}")).await.ok();
    }
    let decodes = rig.metric(DECODES).await;
    let stepwise = crop("y.jpg").await;
    assert_eq!(rig.metric(DECODES).await, decodes);
    assert!(
        direct.shade > 140 && direct.shade.abs_diff(stepwise.shade) <= 1,
        "{direct:?} {stepwise:?}"
    );
}

#[tokio::test]
async fn a_purge_that_overtakes_a_crowd_leaves_no_old_rung() {
    let (rig, gate) = (Rig::with(UNSIGNED).await, Gate::new());
    rig.origin.set("/a.jpg", Reply::jpeg(photo(2600, 520, 90)).hold_body(1000, &gate));
    let sizes = fifty_sizes();
    tokio::join!(all_at_once(&rig.node, &sizes[..10]), async {
        rig.node.reaches("enroute_fill_followers_total", 9.0).await;
        gate.reached(1).await;
        rig.origin.set("/a.jpg", Reply::jpeg(photo(2600, 520, 200)));
        rig.node.purge("/a.jpg").send().await.ok();
        gate.open();
    });
    for width in [300, 500, 900] {
        Picture::of(&rig.get(&format!("/i/a.jpg?w={width}")).await.ok().body)
            .assert_shows(width, 200);
    }
}

#[tokio::test]
async fn a_private_photo_gets_no_rung_and_one_fetch_for_each_request() {
    let rig = Rig::with(UNSIGNED).await;
    rig.origin.set("/a.jpg", Reply::jpeg(photo(2600, 520, 90)).header("cache-control", "private"));
    for (target, expected) in &fifty_sizes()[..5] {
        assert_eq!(size(rig.get(target).await), *expected);
    }
    let made = (rig.metric("transcodes_total").await, rig.metric("store_copies").await);
    assert_eq!((rig.origin.count("*"), made), (5, (5, 0)));
}
