//! Reports that name recipes.

use enroute_proto::{EncodingRates, ObjectReport, VersionReport};
use serde_json::Value;

use crate::{
    fixture::{Coordinator, Files, chain, entry},
    node::Node,
};

const DIALECT: &str = "[[dialect]]\nkind = 'imgix'\nunsigned = true\n";
const CROP: &str = "w=400,h=400,fit=cover,f=webp";

fn report(node: &Node, object: &str, versions: impl IntoIterator<Item = (String, u64)>) {
    let version = |(version, requests)| VersionReport { version, requests, bytes: 5000 };
    let report = ObjectReport {
        object: object.into(),
        versions: versions.into_iter().map(version).collect(),
        original_bytes: 1_000_000,
        original: "3000x2000:jpeg:opaque:1".into(),
        ..ObjectReport::default()
    };
    node.set(|state| state.report.objects.push(report));
}

fn reach<'a>(explanation: &'a Value, version: &str) -> &'a Value {
    let mut versions = entry(explanation, "edge")["versions"].as_array().unwrap().iter();
    versions.find(|reach| reach["version"] == version).unwrap()
}

#[tokio::test]
async fn a_flood_of_recipes_and_nonsense_moves_no_copy_and_a_restart_none_either() {
    let files = Files::new(&(chain(&["edge"]) + DIALECT));
    let coordinator = files.start().await;
    let edge = coordinator.join("edge").await;
    report(&edge, "/hot", [(CROP.into(), 500)]);
    coordinator.replan().await;

    report(&edge, "/hot", [(CROP.into(), 500)]);
    let nonsense = ["w=<b>", "nameless", "w=1,f=png\n"].map(|name| (name.into(), 900));
    report(&edge, "/hot", nonsense);
    for width in 1..100 {
        report(&edge, "/hot", (1..200).map(|height| (format!("w={width},h={height},f=png"), 1)));
    }
    coordinator.replan().await;
    let explanation = coordinator.explain("/hot").await;
    assert_eq!(reach(&explanation, CROP)["requests"], 1000);
    assert_eq!(reach(&explanation, CROP)["cost_ms"], 0.0);
    assert!(entry(&explanation, "edge")["versions"].as_array().unwrap().len() <= 32);
    assert!(!explanation.to_string().contains("<b>"));

    let before = edge.leave();
    coordinator.process.terminate().await;
    let coordinator = files.start().await;
    let edge = coordinator.rejoin(before).await;
    edge.until("a round, unasked", |it| !it.plans.is_empty()).await;
    assert_eq!(coordinator.explain("/hot").await["placement"][0]["node"], "edge");
    assert_eq!(coordinator.status().await["plan"]["moved_bytes"], 0);
}

#[tokio::test]
async fn a_recipe_that_nobody_has_asked_for_costs_what_the_nodes_rates_say() {
    let coordinator = Coordinator::of(&(chain(&["edge"]) + DIALECT)).await;
    let edge = coordinator.join("edge").await;
    let cost = async || {
        let explanation = coordinator.explain("/new.jpg%3Fw=1500%26fm=webp").await;
        reach(&explanation, explanation["version"].as_str().unwrap())["cost_ms"].as_f64().unwrap()
    };
    let assumed = cost().await;
    let slow = EncodingRates { encoding: "webp".into(), encode: 20.0, ..EncodingRates::default() };
    edge.set(|state| state.report.rates.push(slow));
    coordinator.replan().await;
    assert!(cost().await > assumed + 1000.0);
}
