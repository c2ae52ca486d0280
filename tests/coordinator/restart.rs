//! What the data directory keeps.

use std::{fs, io};

use enroute_proto::{Hello, PROTOCOL, Security, selector::Kind};
use enroute_test_support::{enroute, eventually};
use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use serde_json::json;

use crate::{
    fixture::{Coordinator, Files, chain},
    node::{Node, ORIGINAL_BYTES},
};

/// One for each format of the stored demand, the present one last.
const SAMPLES: [&str; 2] = [
    concat!(env!("CARGO_MANIFEST_DIR"), "/tests/coordinator/samples/format-1"),
    concat!(env!("CARGO_MANIFEST_DIR"), "/tests/coordinator/samples/format-2"),
];
const SAMPLE: &str = SAMPLES[SAMPLES.len() - 1];
const FILE: &str = "coordinator.redb";

/// Leaves one round and one purge behind. Returns what a node that missed both would say.
async fn make_history(coordinator: &Coordinator) -> Hello {
    let edge = coordinator.join("edge").await;
    let before = edge.state.borrow().hello.clone();
    edge.ask("/hot", 500);
    coordinator.replan().await;
    coordinator.post("purge", json!({"tag": "shoes"})).await.ok();
    before
}

async fn assert_history_is_kept(coordinator: &Coordinator, before: Hello) {
    let edge = coordinator.rejoin(before).await;
    edge.until("a round, unasked", |it| !it.plans.is_empty()).await;
    assert!(edge.is_assigned("/hot"));
    let state = edge.state.borrow();
    assert_eq!((state.hello.term, state.hello.epoch, state.was_reset), (2, 2, false));
    assert_eq!(state.invalidated, [Kind::Tag("shoes".into())]);
}

#[tokio::test]
async fn epoch_log_demand_and_plan_outlive_a_kill() {
    let files = Files::new(&chain(&["edge"]));
    let before = make_history(&files.start().await).await;
    let coordinator = files.start().await;
    assert_history_is_kept(&coordinator, before).await;
    assert_eq!(coordinator.status().await["plan"]["moved_bytes"], 0);
}

#[tokio::test]
async fn the_stored_samples_open() {
    for (path, protocol) in SAMPLES.into_iter().zip([0, PROTOCOL]) {
        let files = Files::new(&chain(&["edge"]));
        fs::create_dir(files.data()).unwrap();
        let mut sample = GzDecoder::new(fs::File::open(format!("{path}.redb.gz")).unwrap());
        io::copy(&mut sample, &mut fs::File::create(files.data().join(FILE)).unwrap()).unwrap();
        let (name, log_id) = ("edge".into(), fs::read_to_string(format!("{path}.id")).unwrap());
        let coordinator = files.start().await;
        assert_history_is_kept(&coordinator, Hello { name, log_id, protocol, ..Hello::default() })
            .await;
        let placement = &coordinator.explain("/hot").await["placement"];
        let small = placement.as_array().unwrap().iter().find(|copy| copy["version"] == "small");
        assert_eq!(small.unwrap()["bytes"], ORIGINAL_BYTES / 10, "a measured size is kept");
    }
}

#[tokio::test]
#[ignore = "writes the sample; run it for a new format, and keep the old samples"]
async fn write_the_sample() {
    let files = Files::new(&chain(&["edge"]));
    let coordinator = files.start().await;
    fs::write(format!("{SAMPLE}.id"), make_history(&coordinator).await.log_id).unwrap();
    coordinator.process.terminate().await;
    let sample = fs::File::create(format!("{SAMPLE}.redb.gz")).unwrap();
    let mut sample = GzEncoder::new(sample, Compression::best());
    io::copy(&mut fs::File::open(files.data().join(FILE)).unwrap(), &mut sample).unwrap();
    sample.finish().unwrap();
}

#[tokio::test]
async fn lost_state_resets_the_nodes() {
    let files = Files::new(&chain(&["edge"]));
    let before = make_history(&files.start().await).await;
    fs::remove_dir_all(files.data()).unwrap();
    let coordinator = files.start().await;
    assert!(coordinator.rejoin(before).await.state.borrow().was_reset);
}

#[tokio::test]
async fn state_from_a_backup_never_gives_out_a_sequence_twice() {
    let files = Files::new(&chain(&["edge"]));
    files.start().await.process.terminate().await;
    let backup = fs::read(files.data().join(FILE)).unwrap();
    let ahead = Hello { sequence: 1, ..make_history(&files.start().await).await };
    fs::write(files.data().join(FILE), backup).unwrap();

    let coordinator = files.start().await;
    let security = Security::default();
    let dial = async || Node::dial(&coordinator, &security, ahead.clone()).await.ok();
    let edge = eventually("the node is let in", dial).await;
    edge.until("it is reset", |it| it.was_reset && it.hello.log_id != ahead.log_id).await;
}

#[tokio::test]
async fn what_keeps_it_from_starting_is_named() {
    let files = Files::new(&chain(&["edge"]));
    let running = files.start().await;
    let fails = async |files: &Files, args: &[&str], why: &str| {
        let output = files.spawn(&enroute!(), args).finish().await;
        assert!(output.code == Some(1) && output.stderr.contains(why), "{output:?}");
        assert_eq!(output.stdout, "");
    };
    fails(&files, &[], "another coordinator is using").await;

    let other = Files::new(&chain(&["edge"]));
    fails(&other, &["--listen", &running.address.to_string()], "in use; stop what").await;
    // Unlike a file's mode, this stops root too.
    fs::create_dir_all(other.data().join(FILE)).unwrap();
    fails(&other, &[], "a --data-dir that this user can write to").await;
    fs::remove_dir(other.data().join(FILE)).unwrap();
    fs::write(other.data().join(FILE), "not a database".repeat(100)).unwrap();
    fails(&other, &[], "If it is damaged, move it away").await;
    other.write(chain(&["edge", "edge"]));
    fails(&other, &[], "cluster.toml, line").await;
}
