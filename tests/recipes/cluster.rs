//! Recipes between nodes, and under a plan.

use std::{fs, path::Path};

use enroute_test_support::{Cluster, ClusterBuilder, Origin, Picture, Reply, photo, request};
use serde_json::Value;

use crate::rig::{KEY, SIGNED, UNSIGNED, all_at_once, fifty_sizes, origin, signed, size, with_key};

const CROP: &str = "/i/a.jpg?w=200&h=100&fit=min&q=80";
const CROP_RECIPE: &str = "w=200,h=100,fit=cover,f=source";

fn pair(origin: &Origin, dialect: &str) -> ClusterBuilder {
    Cluster::builder(with_key(), origin).chain(&["top", "edge"]).append(dialect)
}

async fn decodes(cluster: &Cluster) -> f64 {
    let of = async |node| cluster.metric(node, "enroute_original_decodes_total").await;
    of("top").await + of("edge").await
}

async fn replan(cluster: &Cluster) {
    let outcome = cluster.ask(&["replan"]).await;
    assert!(outcome["missing_copies"] == 0 && outcome["unreached"][0].is_null(), "{outcome}");
}

/// A rule that puts a recipe of `/a.jpg` on `edge` itself.
fn keep_at_edge(recipe: &str) -> String {
    format!(
        "[[qos]]\nprefix = '/a.jpg'\npaths = ['/a.jpg']\nversions = ['{recipe}']\n\
         nodes = ['edge']\nwithin = '0.1ms'\n"
    )
}

fn mentions(path: &Path, text: &str) -> bool {
    match fs::read_dir(path) {
        Ok(mut entries) => entries.any(|entry| mentions(&entry.unwrap().path(), text)),
        Err(_) => String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).contains(text),
    }
}

#[tokio::test]
async fn fifty_sizes_through_a_parent_cost_one_fetch_and_three_decodes() {
    let origin = origin().await;
    let cluster = pair(&origin, UNSIGNED).start().await;
    all_at_once(cluster.node("edge"), &fifty_sizes()).await;
    assert_eq!(origin.count("*"), 1);
    assert!(decodes(&cluster).await <= 3.0);

    origin.set("/a.jpg", Reply::jpeg(photo(2600, 520, 200)));
    cluster.ask(&["purge", "/i/a.jpg?w=5"]).await;
    for (target, (width, _)) in fifty_sizes().into_iter().step_by(3).skip(5) {
        Picture::of(&cluster.get("edge", &target).await.ok().body).assert_shows(width, 200);
    }
    assert_eq!(origin.count("*"), 2);
    assert!(decodes(&cluster).await <= 6.0);
}

#[tokio::test]
async fn a_recipe_that_a_parent_cannot_make_is_no_fact_about_the_object() {
    let origin = origin().await;
    let cluster = pair(&origin, UNSIGNED).set("limits", "output_pixels", "1000000").start().await;
    let fail = async || {
        for (query, status, named) in [("rect=9000,0,5,5", 400, "`rect`"), ("w=8000", 413, "`w`")] {
            let answer = cluster.get("edge", &format!("/i/a.jpg?{query}")).await;
            assert!(answer.status == status && answer.text().contains(named), "{answer:?}");
        }
    };
    fail().await;
    for _ in 0..20 {
        assert_eq!(size(cluster.get("edge", CROP).await), (200, 100));
    }
    fail().await;
    replan(&cluster).await;
    let explanation = cluster.ask(&["explain", "/a.jpg"]).await;
    let is_crop = |copy: &Value| copy["node"] == "edge" && copy["version"] == CROP_RECIPE;
    assert!(explanation["placement"].as_array().unwrap().iter().any(is_crop), "{explanation}");
    assert!(!explanation.to_string().contains("rect="), "{explanation}");
    assert_eq!(origin.count("*"), 1);
}

#[tokio::test]
async fn an_assigned_recipe_is_filled_updated_and_filled_again_from_a_saved_plan() {
    let origin = origin().await;
    let mut cluster = pair(&origin, SIGNED).append(&keep_at_edge(CROP_RECIPE)).start().await;
    let held = async |cluster: &Cluster| {
        let call = request("GET", &cluster.node("edge").url(&signed(CROP)));
        let answer = call.header("cache-control", "only-if-cached").send().await;
        (answer.header("cache-status") == "edge; hit").then(|| Picture::of(&answer.body))
    };
    replan(&cluster).await;
    enroute_test_support::eventually("it is filled", async || held(&cluster).await)
        .await
        .assert_shows(200, 90);

    origin.set("/a.jpg", Reply::jpeg(photo(2600, 520, 200)));
    origin.forget();
    let outcome = cluster.ask(&["update", &signed(CROP)]).await;
    assert!(outcome["hops"].as_array().unwrap().iter().all(|hop| hop["error"] == ""), "{outcome}");
    held(&cluster).await.unwrap().assert_shows(200, 200);
    assert_eq!(origin.count("*"), 1);

    cluster.saved("edge").await;
    cluster.kill_coordinator();
    cluster.kill_node("edge");
    cluster.start_node("edge").await;
    enroute_test_support::until("it is pinned", async || {
        cluster.metric("edge", "enroute_store_assigned_bytes").await > 0.0
    })
    .await;
    assert!(
        mentions(&cluster.data_dir("edge"), CROP_RECIPE)
            && !mentions(&cluster.data_dir("edge"), KEY)
    );
}

#[tokio::test]
async fn an_assigned_copy_is_made_anew_if_a_clients_could_not_yield_smart_crops() {
    let origin = origin().await;
    let cluster = pair(&origin, UNSIGNED).append(&keep_at_edge("w=1300")).start().await;
    cluster.get("edge", "/i/a.jpg?w=1300&fit=max&q=80").await.ok();
    replan(&cluster).await;
    let before = decodes(&cluster).await;
    let call =
        request("GET", &cluster.node("edge").url("/i/a.jpg?w=99&h=99&fit=crop&crop=entropy"));
    let answer = call.header("cache-control", "only-if-cached").send().await;
    assert_eq!((size(answer), decodes(&cluster).await), ((99, 99), before));
}
