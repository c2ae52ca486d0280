//! A node whose system clock is set back and forth, by libfaketime.

use std::{fs, process::Command};

use enroute_test_support::{Origin, Reply, Server, enroute, exchange, installed, until};
use tempfile::TempDir;

/// The data directory and the clock of one node.
struct Machine(TempDir);

impl Machine {
    /// `offset` is from the true time, such as `-1d`.
    fn set_clock(&self, offset: &str) {
        let draft = self.0.path().join("draft");
        fs::write(&draft, offset).unwrap();
        fs::rename(draft, self.0.path().join("clock")).unwrap();
    }

    async fn start_node(&self, origin: &Origin) -> Server {
        let ask = ["-m", "-f", "+0", "printenv", "LD_PRELOAD"];
        let library = Command::new("faketime").args(ask).output().unwrap().stdout;
        let config = format!(
            "origin.url = {:?}\n[[node]]\nname = 'edge'\ndisk = {{ capacity = '8MiB', path = {:?} }}",
            origin.url(),
            self.0.path().join("cache"),
        );
        let enroute = enroute!()
            .env("LD_PRELOAD", str::from_utf8(&library).unwrap().trim())
            .env("FAKETIME_TIMESTAMP_FILE", self.0.path().join("clock").to_str().unwrap())
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1")
            .env("NO_FAKE_STAT", "1");
        enroute.configured_node(&config, &["--threads=1"]).await
    }
}

/// The years in the `Date` of answers that the node makes itself, on each of its two HTTP/1 paths.
async fn own_years(node: &Server) -> Vec<u32> {
    let mut years = Vec::new();
    for version in ["1.1", "1.0"] {
        let fields = "host: a\r\ncache-control: only-if-cached\r\nconnection: close";
        let request = format!("GET /absent HTTP/{version}\r\n{fields}\r\n\r\n");
        let answer = exchange(node.address, request).await;
        let date = answer.lines().find_map(|line| line.strip_prefix("date: ")).unwrap();
        years.push(date.split(' ').nth(3).unwrap().parse().unwrap());
    }
    years
}

#[tokio::test]
async fn no_step_of_the_clock_keeps_a_copy_fresh_or_new_ones_stale() {
    if !installed("faketime") || cfg!(not(target_os = "linux")) {
        return;
    }
    let (origin, machine) = (Origin::start().await, Machine(TempDir::new().unwrap()));
    origin.set("*", Reply::cacheable("hello").header("etag", "\"1\""));
    let revalidated = ["edge; fwd=stale; fwd-status=304"];
    machine.set_clock("+0");
    let node = machine.start_node(&origin).await;
    let age = async |path| node.get(path).await.header("age").parse::<u32>().unwrap();
    let (first_age, true_years) = (age("/a").await, own_years(&node).await);

    machine.set_clock("-2y");
    until("the copy ages", async || age("/a").await > first_age).await;
    assert!(own_years(&node).await.iter().all(|year| *year < true_years[0]));

    // The node's time is now two years ahead of the origin's `Date`.
    machine.set_clock("+0");
    assert_eq!(node.get("/a").await.trail(), revalidated);
    assert!(node.get("/a").await.is_hit() && age("/a").await < 3600);
    node.process.terminate().await;

    let node = machine.start_node(&origin).await;
    assert!(node.get("/a").await.is_hit());
    node.process.terminate().await;

    machine.set_clock("-1d");
    let node = machine.start_node(&origin).await;
    assert_eq!(node.get("/a").await.trail(), revalidated);
    assert!(node.get("/a").await.is_hit());
    // libfaketime removes its shared memory only at an orderly exit.
    node.process.terminate().await;
}
