//! The fault run: reads, updates and purges on real processes, while nodes and coordinators are
//! killed, paused, restarted and cut off. docs/failures.md says how to run it at length.
//!
//! A seed fixes the faults, their order and what each client asks for. It cannot fix how the
//! processes interleave, so a fault that one run finds may take several to show again.

mod connection;
mod content;
mod history;
mod nemesis;
mod reader;
mod writer;

use std::{env, sync::Arc, time::Duration};

use enroute_test_support::{Cluster, Enroute, Etcd, NodeSpec, Origin, TOKEN, enroute, until};
use futures_util::future::join_all;
use rand::{SeedableRng, rngs::StdRng};
use tokio::task::{JoinSet, block_in_place};

use crate::{
    content::{Content, OBJECTS},
    history::History,
    reader::Reader,
    writer::Writer,
};

/// Each with its parent.
const NODES: [(&str, Option<&str>); 6] = [
    ("top", None),
    ("east", Some("top")),
    ("west", Some("top")),
    ("east-1", Some("east")),
    ("east-2", Some("east")),
    ("west-1", Some("west")),
];
const READERS: u32 = 24;
const WRITERS: u64 = 6;

/// A run lasts until it has had this many of each.
#[derive(Clone, Copy)]
struct Length {
    requests: u64,
    faults: u64,
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_fault_brings_old_or_wrong_bytes_or_fails_a_request() {
    let setting = |name, default| {
        env::var(name).map_or(default, |text| text.parse().expect("a whole number"))
    };
    let first = setting("FAULT_SEED", 1);
    let length =
        Length { requests: setting("FAULT_REQUESTS", 2000), faults: setting("FAULT_COUNT", 9) };
    let mut requests = 0;
    for seed in first..first + setting("FAULT_RUNS", 1) {
        requests += run(seed, length).await;
    }
    println!("{requests} requests in all");
}

/// Ends the readers' threads if the test panics, since the runtime waits for them.
struct StopOnDrop<'a>(&'a History);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.stop();
    }
}

/// Returns how many answers it checked.
async fn run(seed: u64, length: Length) -> u64 {
    let random = |stream| StdRng::seed_from_u64(seed << 8 | stream);
    let (origin, content) = (Origin::start().await, Arc::new(Content::new()));
    content.publish_at(&origin, random(0));
    // Every other seed has two coordinators.
    let etcd = if seed.is_multiple_of(2) { Etcd::start().await } else { None };
    let binary = env::var_os("FAULT_BINARY").map_or(enroute!(), Enroute::new).token(TOKEN);
    let mut cluster = start(binary.clone(), &origin, etcd.as_ref()).await;
    let history = Arc::new(History::new(content, &cluster));

    let (mut readers, _stop) = (JoinSet::new(), StopOnDrop(&history));
    // A fault comes about every second, and the requests should last as long.
    let interval = Duration::from_secs(length.faults).div_f64(length.requests as f64) * READERS;
    for stream in 0..READERS {
        let reader = Reader::new(&history, stream as usize % NODES.len());
        let random = random(10 + u64::from(stream));
        readers.spawn_blocking(move || reader.run(interval, random));
    }
    let writer = Writer { history: Arc::clone(&history), binary, coordinator: cluster.address() };
    let writers = join_all((0..WRITERS).map(|stream| writer.run(random(100 + stream))));
    let coordinators = 1 + usize::from(etcd.is_some());
    let faults = nemesis::run(&mut cluster, coordinators, &origin, &history, length, random(1));
    tokio::join!(faults, writers, readers.join_all());
    history.assert_sound(seed);

    converge(&cluster, &writer).await;
    history.assert_sound(seed);
    println!("seed {seed}, {coordinators} coordinator(s): {}", history.summary());
    history.requests()
}

/// Three tiers with less memory than the working set, a disk tier, both kinds of QoS rule, and a
/// sideways link between the branches.
async fn start(binary: Enroute, origin: &Origin, etcd: Option<&Etcd>) -> Cluster {
    let mut builder = Cluster::builder(binary, origin)
        .set("planner", "interval", "\"1s\"")
        .set("limits", "peer_timeout", "\"500ms\"")
        .set("limits", "drain_timeout", "\"2s\"")
        .append(
            r#"
            [[version]]
            name = "small"
            width = 128
            [[version]]
            name = "thumb"
            width = 48
            [[link]]
            between = ["east-2", "west-1"]
            latency = "2ms"
            [[qos]]
            prefix = "/0/"
            nodes = ["east-2", "west-1"]
            within = "10ms"
            replica_aware = true
            [[qos]]
            prefix = "/1/"
            nodes = ["east-1"]
            within = "25ms"
            "#,
        );
    for (name, parent) in NODES {
        let node = NodeSpec::new(name).capacity("1MiB").proxied();
        let node = parent.into_iter().fold(node, NodeSpec::under);
        let has_disk = name == "east" || name == "west-1";
        builder =
            builder.node(if has_disk { node.set("disk", "{ capacity = \"8MiB\" }") } else { node });
    }
    etcd.into_iter()
        .fold(builder, |builder, etcd| builder.highly_available(etcd.address))
        .start()
        .await
}

/// With every fault healed: all nodes are back with one plan and one log, go through their parents
/// again, and serve nothing but the newest revisions.
async fn converge(cluster: &Cluster, writer: &Writer) {
    cluster.connected().await;
    writer.finish_unacknowledged().await;
    until("every node holds the plan", async || {
        let outcome = cluster.run(&["replan"]).await;
        outcome.code == Some(0) && outcome.json()["missing_copies"] == 0
    })
    .await;
    until("the nodes agree", async || {
        let status = cluster.ask(&["status"]).await;
        let agrees = |node: &serde_json::Value| {
            node["epoch"] == status["epoch"] && node["sequence"] == status["sequence"]
        };
        status["nodes"].as_array().unwrap().iter().all(agrees)
    })
    .await;
    for (node, (name, _)) in NODES.into_iter().enumerate() {
        until("nobody is gone round", async || {
            cluster.metric(name, "enroute_ancestors_down").await == 0.0
        })
        .await;
        let mut reader = Reader::new(&writer.history, node);
        for object in 0..OBJECTS {
            writer.history.require(node, object, writer.history.content.newest(object));
            for &version in content::versions(object) {
                block_in_place(|| reader.read(object, version));
            }
        }
    }
}

/// A time between these numbers of milliseconds.
fn millis(random: &mut StdRng, range: std::ops::Range<u64>) -> Duration {
    Duration::from_millis(rand::Rng::random_range(random, range))
}
