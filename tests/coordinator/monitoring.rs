//! Metrics and alert rules, as Prometheus reads them.

use std::fs;

use enroute_test_support::{Cluster, Origin, Reply, enroute, promtool};

const DEPLOY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy");

#[tokio::test]
async fn metrics_are_well_formed_and_have_what_the_alerts_and_the_manual_name() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::cacheable("a"));
    let rule = "[[qos]]\nprefix = '/back\\slash/'\nwithin = '1s'\n";
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["edge"]).append(rule).append(rule);
    let cluster = cluster.start().await;
    cluster.get("edge", "/a").await.ok();
    cluster.ask(&["replan"]).await;
    let pages = [
        cluster.coordinator().get("/metrics").await.ok().text(),
        cluster.node("edge").metrics().await,
    ];
    for sample in ["coordinator_rounds_total 1\n", "member_connected{node=\"edge\"} 1\n"] {
        assert!(pages[0].contains(sample), "{}", pages[0]);
    }

    for file in ["alerts.yml", "../docs/monitoring.md"] {
        let text = fs::read_to_string(format!("{DEPLOY}/{file}")).unwrap();
        let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        for name in words.filter(|word| word.starts_with("enroute_")) {
            assert!(pages.iter().any(|page| page.contains(name)), "{file} names {name}");
        }
    }
    pages.iter().for_each(|page| promtool(&["check", "metrics"], page));
}

#[test]
fn the_alert_rules_are_valid_and_fire_when_they_should() {
    promtool(&["check", "rules", &format!("{DEPLOY}/alerts.yml")], "");
    let cases = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/coordinator/alerts.test.yml");
    promtool(&["test", "rules", cases], "");
}
