//! Recipes in a URL: who may ask, what is shared, and what is refused.

use std::{fs, time::SystemTime};

use enroute_test_support::{Reply, enroute, photo, until};

use crate::rig::{KEY, Rig, SIGNED, UNSIGNED, signed, size};

#[tokio::test]
async fn nothing_is_fetched_or_served_without_the_signature_not_even_a_hit() {
    let rig = Rig::with(SIGNED).await;
    let good = signed("/i/b.jpg?w=100");
    let refused =
        ["/i/b.jpg?w=100", "/i/b.jpg", "/i/b.jpg?as=small", &good.replace("b.jpg", "c.jpg")];
    for fetches in [0, 1] {
        for target in refused {
            assert_eq!(rig.get(target).await.status, 403, "{target}");
        }
        assert_eq!(rig.origin.count("*"), fetches);
        assert_eq!(size(rig.get(&good).await), (100, 50));
    }
    assert_eq!(rig.get("/b.jpg?as=w=100,f=source,q=75").await.status, 400);
    assert_eq!(size(rig.get("/b.jpg?w=100").await), (400, 200));
    let as_a_peer = rig.call("/b.jpg").header("enroute-recipe", "w=100,f=source");
    assert_eq!(size(as_a_peer.send().await), (400, 200));
    assert!(!rig.node.process.log().contains(KEY) && !rig.node.metrics().await.contains(KEY));
}

#[tokio::test]
async fn a_key_that_this_machine_lacks_rejects_the_configuration() {
    let rig = Rig::with(SIGNED).await;
    let file = rig.path("node.toml").display().to_string();
    let output = enroute!().run(&["node", "--config", &file]).await;
    assert!(output.code != Some(0) && output.stderr.contains("IMGIX_KEY is not set"), "{output:?}");

    let key_file = rig.path("key");
    let from_file = SIGNED.replace("env = 'IMGIX_KEY'", &format!("file = {key_file:?}"));
    rig.rewrite(&from_file.replace("/i/", "/j/"));
    rig.node.process.logged("cannot read the key in").await;
    rig.get(&signed("/i/b.jpg?w=100")).await.ok();

    fs::write(key_file, format!("{KEY}\n")).unwrap();
    rig.rewrite(&from_file.replace("/i/", "/k/"));
    until("the key is read", async || rig.get("/k/b.jpg?w=100").await.status == 403).await;
    assert!(rig.get(&signed("/k/b.jpg?w=100")).await.ok().is_hit());
}

#[tokio::test]
async fn requests_that_mean_the_same_share_one_copy_also_with_a_named_version() {
    let rig = Rig::with(UNSIGNED).await;
    for same in [
        &["/i/b.jpg?w=100&h=60&fit=crop", "/i/b.jpg?fit=crop&dpr=2&h=30&w=50&ixlib=x&other=1"],
        &["/b.jpg?as=thumb", "/i/b.jpg?w=160&fit=max&q=80"],
    ] {
        let (first, second) = (rig.get(same[0]).await.ok(), rig.get(same[1]).await.ok());
        assert_eq!((second.header("cache-status"), second.body), ("n; hit".into(), first.body));
    }
    let targets: Vec<_> = rig.origin.requests("*").into_iter().map(|seen| seen.target).collect();
    assert_eq!((targets, rig.metric("store_copies").await), (vec!["/b.jpg".to_owned()], 3));
}

#[tokio::test]
async fn one_purge_covers_every_recipe_in_both_tiers_under_any_of_their_urls() {
    let rig = Rig::with(&format!("disk = {{ capacity = '64MiB' }}\n{SIGNED}")).await;
    let targets =
        [signed("/i/b.jpg?w=100"), signed("/i/b.jpg?w=40&blur=20"), "/b.jpg?as=thumb".into()];
    for (shade, purged) in [(40, "/b.jpg"), (80, "/i/b.jpg?w=7"), (120, "/i/b.jpg"), (160, "/i/b*")]
    {
        rig.origin.set("/b.jpg", Reply::jpeg(photo(400, 800, shade)));
        rig.node.purge(purged).send().await.ok();
        for target in &targets {
            let seen = enroute_test_support::Picture::of(&rig.get(target).await.ok().body).shade;
            assert!(seen.abs_diff(shade) < 5, "{target} shows {seen} after a purge of {purged}");
        }
    }
}

#[tokio::test]
async fn format_download_and_expiry_belong_to_the_response_and_not_to_the_copy() {
    let rig = Rig::with(UNSIGNED).await;
    for (accept, kind) in [("image/webp,*/*", "image/webp"), ("*/*", "image/jpeg")] {
        for _miss_and_hit in 0..2 {
            let answer =
                rig.call("/i/b.jpg?w=50&auto=format").header("accept", accept).send().await;
            assert_eq!([answer.header("content-type"), answer.header("vary")], [kind, "Accept"]);
        }
    }
    for (name, field) in [
        ("", "attachment; filename=\"b.jpg\""),
        ("%22%C3%A9%0D.jpg", "attachment; filename=\"___.jpg\"; filename*=UTF-8''%22%C3%A9_.jpg"),
    ] {
        let answer = rig.get(&format!("/i/b.jpg?w=50&dl={name}")).await.ok();
        assert_eq!((answer.is_hit(), answer.header("content-disposition")), (true, field.into()));
    }
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let soon = rig.get(&format!("/i/b.jpg?w=50&expires={}", now + 600)).await.ok();
    let seconds = |text: &str| text.parse::<u64>().unwrap();
    let max_age = seconds(soon.header("cache-control").rsplit_once("max-age=").unwrap().1);
    assert!((1..=600).contains(&(max_age - seconds(&soon.header("age")))), "{soon:?}");
    assert_eq!(rig.get(&format!("/i/b.jpg?w=50&expires={}", now - 1)).await.status, 404);

    let plain = rig.get("/i/b.jpg?w=50").await.ok();
    assert!(plain.header("cache-control").contains("max-age=3600"), "{plain:?}");
    assert_eq!([plain.header("content-disposition"), plain.header("vary")], ["", ""]);
    assert_eq!(rig.metric("transcodes_total").await, 2);
}

#[tokio::test]
async fn an_error_names_its_parameter_and_costs_a_fetch_only_if_it_depends_on_the_image() {
    let limits = "[limits]\noutput_pixels = 1000000\npixels = 1000000\nobject_size = '4KiB'\n";
    let rig = Rig::with(&format!("{limits}{UNSIGNED}")).await;
    let check = async |target: &str, status: u16, named: &str, fetches: usize| {
        let answer = rig.get(target).await;
        assert!(answer.status == status && answer.text().contains(named), "{target}: {answer:?}");
        assert_eq!(rig.origin.count("*"), fetches, "{target}");
    };
    check("/i/b.jpg?w=2000&h=2000&fit=crop", 413, "`output_pixels`", 0).await;
    check("/i/b.jpg?rect=0,0,0,10", 400, "`rect`", 0).await;
    check("/i/b.jpg?fit=clamp", 400, "`fit`", 0).await;
    check("/i/b.jpg?rect=400,0,10,10", 400, "`rect`", 1).await;
    check("/i/b.jpg?rect=400,0,10,10", 400, "`rect`", 1).await;
    // The original is too large to keep, but this copy knows its size.
    assert_eq!(size(rig.get("/i/b.jpg?w=20").await), (20, 10));
    check("/i/b.jpg?rect=500,0,10,10", 400, "400x200", 2).await;
    check("/i/b.jpg?w=4000", 413, "4000x2000", 2).await;
    check("/i/a.jpg?w=10", 413, "`pixels`", 3).await;
}

#[tokio::test]
async fn what_is_no_image_is_refused_but_drawings_errors_and_redirects_pass() {
    let rig = Rig::with(SIGNED).await;
    let get = async |target: &str| rig.get(&signed(target)).await;
    rig.origin.set("/text.jpg", Reply::cacheable("private notes"));
    rig.origin.set("/logo.svg", Reply::cacheable("<svg/>").header("content-type", "image/svg+xml"));
    rig.origin.set("/gone.jpg", Reply::new(404, "gone"));
    for _miss_and_hit in 0..2 {
        assert_eq!(get("/i/text.jpg?w=10").await.status, 422);
        assert_eq!(get("/i/logo.svg?w=10").await.text(), "<svg/>");
        assert_eq!(get("/i/gone.jpg?w=10").await.status, 404);
    }
    assert_eq!(rig.get("/text.jpg").await.ok().text(), "private notes");
    let (origin, site) = (rig.origin.url(), rig.node.url(""));
    for (location, start) in [
        ("b.jpg".into(), ""),
        ("/old/b.jpg".into(), ""),
        (format!("{origin}/old/b.jpg"), &site),
        (format!("{site}/old/b.jpg"), &site),
        (format!("{}/old/b.jpg", origin.replace("http:", "https:")), "https://127.0.0.1"),
    ] {
        rig.origin.set("/old/a.jpg", Reply::new(302, "").header("location", &location));
        let next = get("/i/old/a.jpg?w=10").await.header("location");
        assert_eq!(next, format!("{start}{}", signed("/i/old/b.jpg?w=10")), "{location}");
    }
}

#[tokio::test]
async fn a_trim_with_one_side_needs_no_memory_for_the_largest_picture_there_could_be() {
    let rig = Rig::with(SIGNED).await;
    rig.origin.set("/t.jpg", Reply::jpeg(enroute_test_support::photo(200, 100, 90)));
    let answer = rig.get(&signed("/i/t.jpg?w=300&trim=auto")).await.ok();
    assert_eq!(enroute_test_support::Picture::of(&answer.body).width, 300);
}

#[tokio::test]
async fn a_download_under_the_sources_name_takes_the_versions_extension() {
    let rig = Rig::with(SIGNED).await;
    rig.origin.set("/d.jpg", Reply::jpeg(enroute_test_support::photo(200, 100, 90)));
    let answer = rig.get(&signed("/i/d.jpg?w=50&fm=webp&dl=")).await.ok();
    assert_eq!(answer.header("content-disposition"), "attachment; filename=\"d.webp\"");
}
