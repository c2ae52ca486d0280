//! A node alone with its origin.

use enroute_test_support::{Answer, Call, Origin, Picture, Reply, Server, TOKEN, enroute, request};
use tokio::task::JoinHandle;

pub(crate) struct Rig {
    pub(crate) origin: Origin,
    pub(crate) node: Server,
}

impl Rig {
    pub(crate) async fn start() -> Self {
        Self::with("").await
    }

    /// `settings` follow the node's name in the cluster file: its own keys, then further tables.
    pub(crate) async fn with(settings: &str) -> Self {
        let origin = Origin::start().await;
        let url = origin.url();
        let file = format!("[origin]\nurl = '{url}'\n[[node]]\nname = 'n'\n{settings}");
        let args = ["--threads", "2", "--peer", "127.0.0.1:0"];
        Self { node: enroute!().token(TOKEN).configured_node(&file, &args).await, origin }
    }

    /// As [`Self::with`], and with a disk tier in `dir`.
    pub(crate) async fn with_disk(dir: &tempfile::TempDir, settings: &str) -> Self {
        let path = dir.path().display();
        Self::with(&format!("disk = {{ path = '{path}', capacity = '256MiB' }}\n{settings}")).await
    }

    pub(crate) fn call(&self, target: &str) -> Call {
        request("GET", &self.node.url(target))
    }

    pub(crate) async fn get(&self, target: &str) -> Answer {
        self.node.get(target).await
    }

    pub(crate) async fn picture(&self, target: &str) -> Picture {
        Picture::of(&self.get(target).await.ok().body)
    }

    /// A request that goes on while the test does.
    pub(crate) fn ask(&self, target: &str) -> JoinHandle<Answer> {
        tokio::spawn(self.call(target).send())
    }

    /// `count` requests that are all waiting for a fill that another has started.
    pub(crate) async fn followers(&self, target: &str, count: u64) -> Vec<JoinHandle<Answer>> {
        let before = self.metric("fill_followers_total").await;
        let asked = (0..count).map(|_| self.ask(target)).collect();
        self.reaches("fill_followers_total", before + count).await;
        asked
    }

    pub(crate) async fn metric(&self, name: &str) -> u64 {
        self.node.metric(&format!("enroute_{name}")).await as u64
    }

    pub(crate) async fn reaches(&self, name: &str, value: u64) {
        self.node.reaches(&format!("enroute_{name}"), value as f64).await;
    }
}

pub(crate) async fn answers(asked: Vec<JoinHandle<Answer>>) -> Vec<Answer> {
    let mut answers = Vec::new();
    for answer in asked {
        answers.push(answer.await.unwrap());
    }
    answers
}

/// The node's own member of `Cache-Status`, without its name.
pub(crate) fn status(answer: &Answer) -> String {
    answer.header("cache-status").trim_start_matches("n; ").to_owned()
}

/// Makes a reply that is fresh for an hour a second too old, so that no test waits for that.
pub(crate) fn aged(reply: Reply) -> Reply {
    reply.header("age", "3601")
}
