//! Past a limit the answer is quick, and names it.

use enroute_test_support::{Answer, Gate, Reply, pattern, photo};

use crate::rig::{Rig, answers, status};

#[track_caller]
fn assert_names(answer: &Answer, code: u16, limit: &str) {
    assert!(answer.status == code && answer.text().contains(&format!("`{limit}`")), "{answer:?}");
}

#[tokio::test]
async fn an_image_over_a_limit_has_no_versions_but_is_still_served() {
    for (limit, value) in
        [("pixels", "15999"), ("source_size", "'1KiB'"), ("transcode_memory", "'1MiB'")]
    {
        let rig = Rig::with(&format!("[limits]\n{limit} = {value}")).await;
        rig.origin.set("/sized", Reply::jpeg(photo(400, 40, 90)));
        rig.origin.set("/chunked", Reply::jpeg(photo(400, 40, 90)).chunked());
        for path in ["/sized", "/chunked"] {
            assert_names(&rig.get(&format!("{path}?as=small")).await, 422, limit);
            rig.picture(path).await.assert_shows(400, 90);
        }
        assert_eq!(rig.metric("transcodes_total").await, 0);
    }
}

#[tokio::test]
async fn a_source_that_is_too_large_is_refused_before_it_has_arrived() {
    let (rig, never) = (Rig::with("[limits]\nsource_size = '64KiB'").await, Gate::new());
    let endless = [&photo(400, 40, 90)[..], &pattern(200_000)].concat();
    rig.origin.set("/sized", Reply::jpeg(endless.clone()).hold_body(100, &never));
    rig.origin.set("/chunked", Reply::jpeg(endless).chunked().hold_body(100_000, &never));
    assert_names(&rig.get("/sized?as=small").await, 422, "source_size");
    assert_names(&rig.get("/chunked?as=small").await, 422, "source_size");
}

#[tokio::test]
async fn a_full_transcode_queue_refuses_the_rest_while_hits_flow() {
    let rig = Rig::with("[limits]\ntranscode_workers = 1\ntranscode_queue = 1").await;
    let gate = Gate::new();
    rig.origin.set("/page", Reply::cacheable("page"));
    rig.get("/page").await;
    let picture = photo(1400, 1000, 90);
    rig.origin.set("*", Reply::jpeg(picture.clone()).hold_body(picture.len() - 1, &gate));
    let asked = (0..12).map(|n| rig.ask(&format!("/{n}?as=large"))).collect();
    gate.reached(12).await;
    gate.open();
    assert_eq!(status(&rig.get("/page").await), "hit");
    let (made, refused): (Vec<_>, Vec<_>) =
        answers(asked).await.into_iter().enumerate().partition(|(_, answer)| answer.status == 200);
    assert!(made.len() >= 2 && !refused.is_empty(), "{} made", made.len());
    for (_, answer) in &refused {
        assert_names(answer, 503, "transcode_queue");
        assert_eq!(answer.header("retry-after"), "1");
    }
    rig.picture(&format!("/{}?as=thumb", refused[0].0)).await.assert_shows(160, 90);
}

#[tokio::test]
async fn an_origin_that_hangs_times_out_for_all_who_wait() {
    let (rig, never) = (Rig::with("[limits]\norigin_timeout = '200ms'").await, Gate::new());
    rig.origin.set("/a", Reply::cacheable("late").hold(&never));
    for answer in answers((0..10).map(|_| rig.ask("/a?as=small")).collect()).await {
        assert_names(&answer, 504, "origin_timeout");
    }
}
