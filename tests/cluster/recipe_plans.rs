//! Plans for objects whose versions are recipes.

use enroute_test_support::{Cluster, NodeSpec, Origin, Picture, Reply, enroute, photo, until};

use crate::{chain, each, holds, keep_at, placement, replan};

const DIALECT: &str = "[[dialect]]\nkind = 'imgix'\nprefix = '/img/'\nunsigned = true\n";

fn crop(side: usize) -> String {
    format!("/img/a.jpg?w={side}&h={side}&fit=crop")
}

/// Of the sizes in [`plan_for_crops`], only sources have this.
fn is_source(copy: &str) -> bool {
    copy.contains(" w=") && !copy.contains("h=")
}

/// An edge with room for a few crops, under a node with room for a source but not for the original.
async fn tight(origin: &Origin, strategy: &str) -> Cluster {
    origin.set("/a.jpg", Reply::jpeg(photo(2000, 1500, 50)));
    let builder = Cluster::builder(enroute!(), origin).set("planner", "strategy", strategy);
    let top = NodeSpec::new("top").capacity("100KiB").latency("100ms");
    let edge = NodeSpec::new("edge").under("top").capacity("32KiB").latency("10ms");
    builder.node(top).node(edge).append(DIALECT).start().await
}

/// Asks for two small crops often, and for more large ones than the nodes can hold.
/// Those are flipped, so that none is a source of the others.
async fn plan_for_crops(cluster: &Cluster) {
    let large = (180..190).map(|side| crop(side) + "&fm=png&flip=h");
    for target in large.chain([100, 110].repeat(10).into_iter().map(crop)) {
        cluster.get("edge", &target).await.ok();
    }
    // A source may turn out larger than predicted, and not fit. The next round knows its size.
    until("a plan is filled", async || {
        cluster.run(&["replan"]).await.json()["missing_copies"] == 0
    })
    .await;
}

#[tokio::test]
async fn crops_and_a_source_are_filled_outlive_the_coordinator_and_are_updated() {
    // Made first, since the control links pass through this thread and must not fall silent.
    let (origin, revised) = (Origin::start().await, photo(2000, 1500, 200));
    let mut cluster = tight(&origin, "'auto'").await;
    plan_for_crops(&cluster).await;
    let explanation = cluster.ask(&["explain", &crop(100)]).await;
    assert_eq!(
        [&explanation["object"], &explanation["original"]],
        ["/a.jpg", "2000x1500:jpeg:opaque:1"]
    );
    assert!(each(&explanation["placement"], |copy| copy["held"] == true).iter().all(|&held| held));
    let hot = format!("edge {}", explanation["version"].as_str().unwrap());
    let placed = placement(&cluster, "/a.jpg").await;
    assert!(placed.contains(&hot) && placed.iter().any(|copy| is_source(copy)), "{placed:?}");
    let text = enroute!().spawn(&["explain", &crop(100), "--coordinator", &cluster.address()]);
    let text = text.finish().await.stdout;
    assert!(text.contains("which is assigned to") && text.contains("w=100,h=100"), "{text}");

    origin.forget();
    Picture::of(&cluster.get("edge", &crop(77)).await.ok().body).assert_shows(77, 50);
    assert_eq!(origin.count("*"), 0, "a new size comes from the source");

    cluster.kill_coordinator();
    cluster.start_coordinator().await;
    cluster.connected().await;
    replan(&cluster).await;
    let placed = placement(&cluster, "/a.jpg").await;
    assert!(placed.contains(&hot) && placed.iter().any(|copy| is_source(copy)), "{placed:?}");
    assert_eq!(origin.count("*"), 0, "the source has stayed");

    origin.set("/a.jpg", Reply::jpeg(revised));
    let outcome = cluster.ask(&["update", &crop(100)]).await;
    assert_eq!(each(&outcome["hops"], |hop| hop["error"] == ""), [true, true], "{outcome}");
    assert!(holds(&cluster, "edge", &crop(100), &[]).await);
    for side in [100, 78] {
        Picture::of(&cluster.get("edge", &crop(side)).await.ok().body).assert_shows(side, 200);
    }
    assert_eq!(origin.count("/a.jpg"), 1);
}

#[tokio::test]
async fn the_block_strategy_places_crops_and_a_source() {
    let origin = Origin::start().await;
    let cluster = tight(&origin, "'block'").await;
    plan_for_crops(&cluster).await;
    assert_eq!(cluster.ask(&["explain", "/a.jpg"]).await["solver"], "block");
    let placed = placement(&cluster, "/a.jpg").await;
    assert!(placed.iter().any(|copy| is_source(copy)), "{placed:?}");
    assert!(holds(&cluster, "edge", &crop(100), &[]).await, "{placed:?}");
}

#[tokio::test]
async fn a_bound_on_a_crop_makes_its_first_request_a_hit_until_its_url_is_purged() {
    let origin = Origin::start().await;
    origin.set("*", Reply::jpeg(photo(800, 400, 90)));
    let square = |side, prefix| {
        format!(
            "[[version]]\nname = 'square'\nwidth = {side}\nheight = {side}\nfit = 'cover'\nprefix = '{prefix}'\n"
        )
    };
    let rules = keep_at("/a.jpg", "?w=120&h=120&fit=crop", &["edge"])
        + &keep_at("/shop/b.jpg", "square", &["edge"]);
    let builder = chain(&origin).append(DIALECT).append(&square(60, "/shop/"));
    let cluster = builder.append(&square(70, "/blog/")).append(&rules).start().await;
    replan(&cluster).await;
    assert_eq!(placement(&cluster, "/shop/b.jpg").await, ["edge square@/shop/"]);
    for (target, side) in [(&*crop(120), 120), ("/shop/b.jpg?as=square", 60)] {
        let first = cluster.get("edge", target).await.ok();
        assert_eq!(first.trail(), ["edge; hit"]);
        assert_eq!((Picture::of(&first.body).width, Picture::of(&first.body).height), (side, side));
    }
    let status = cluster.ask(&["status"]).await;
    assert_eq!(each(&status["qos"], |rule| rule["met"] == true), [true, true], "{status}");
    assert_eq!(status["versions"], serde_json::json!(["original", "square"]));

    origin.set("*", Reply::jpeg(photo(800, 400, 30)));
    assert_ne!(cluster.ask(&["purge", &crop(5)]).await["removed"], 0);
    Picture::of(&cluster.get("edge", &crop(120)).await.ok().body).assert_shows(120, 30);
}
