//! Whole clusters of real processes: planning, updates, failures, reloads and trust.

mod back_off;
mod bursts;
mod coordinator_loss;
mod failover;
mod full_disk;
mod habits;
mod origins;
mod planning;
mod ports;
mod purges;
mod recipe_plans;
mod reload;
mod reports;
mod samples;
mod scripted;
mod security;
mod sideways;
mod start;
mod steady;
mod swap;
mod twins;
mod updates;
mod upgrade;
mod watermarks;

use enroute_test_support::{
    Answer, Cluster, ClusterBuilder, NodeSpec, Origin, Reply, enroute, request, until,
};
use serde_json::Value;

/// `top`, `mid` below it, and `edge` below that.
fn chain(origin: &Origin) -> ClusterBuilder {
    Cluster::builder(enroute!(), origin).chain(&["top", "mid", "edge"])
}

/// `top`, with `left` and `right` below it.
fn fork(builder: ClusterBuilder) -> ClusterBuilder {
    builder.chain(&["top", "left"]).node(NodeSpec::new("right").under("top"))
}

/// An origin that answers every path with `text`, fresh for an hour.
async fn origin_saying(text: &'static str) -> Origin {
    let origin = Origin::start().await;
    origin.set("*", Reply::cacheable(text));
    origin
}

/// The nodes that an answer came through, the one nearest the origin first.
fn way(answer: &Answer) -> Vec<String> {
    answer.trail().iter().map(|member| member.split(';').next().unwrap().to_owned()).collect()
}

/// Waits until a miss at `node` comes through exactly these nodes.
async fn misses_come_through(cluster: &Cluster, node: &str, nodes: &[&str]) {
    until(&format!("a miss at {node} comes through {nodes:?}"), async || {
        way(&cluster.get(node, &format!("/probe?{}", rand::random::<u64>())).await.ok()) == nodes
    })
    .await;
}

/// Where the plan has `path`, as `node version`, sorted.
async fn placement(cluster: &Cluster, path: &str) -> Vec<String> {
    let explanation = cluster.ask(&["explain", path]).await;
    let mut copies = each(&explanation["placement"], |copy| {
        format!("{} {}", copy["node"].as_str().unwrap(), copy["version"].as_str().unwrap())
    });
    copies.sort();
    copies
}

fn each<T>(list: &Value, read: impl Fn(&Value) -> T) -> Vec<T> {
    list.as_array().unwrap().iter().map(read).collect()
}

/// Plans, and checks that every node holds its copies.
async fn replan(cluster: &Cluster) -> Value {
    let outcome = cluster.ask(&["replan"]).await;
    assert!(outcome["missing_copies"] == 0 && outcome["unreached"][0].is_null(), "{outcome}");
    outcome
}

/// Whether `node` answers `target` from what it holds, to a client that sends `fields`.
async fn holds(cluster: &Cluster, node: &str, target: &str, fields: &[(&str, &str)]) -> bool {
    let held_only = [&[("cache-control", "only-if-cached")], fields].concat();
    get_with(cluster, node, target, &held_only).await.status == 200
}

async fn get_with(cluster: &Cluster, node: &str, target: &str, fields: &[(&str, &str)]) -> Answer {
    let call = request("GET", &cluster.node(node).url(target));
    fields.iter().fold(call, |call, (name, value)| call.header(name, value)).send().await
}

/// A rule that puts `version` of `path` on each of `nodes` itself.
fn keep_at(path: &str, version: &str, nodes: &[&str]) -> String {
    format!(
        "[[qos]]\nprefix = {path:?}\npaths = [{path:?}]\nversions = [{version:?}]\n\
         nodes = {nodes:?}\nwithin = \"0.1ms\"\n"
    )
}
