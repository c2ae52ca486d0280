//! A node alone with its origin, and its workers as /proc shows them.

use std::fs;

use enroute_imaging::{OutputFormat, sample_picture};
use enroute_test_support::{
    Answer, Origin, Picture, Reply, Server, Signal, TOKEN, enroute, eventually, photo, request,
};
use rustix::process::{Pid, kill_process};
use tokio::task::JoinHandle;

/// It keeps a worker busy for many seconds, so that a test can do things to it meanwhile.
pub(crate) const ENDLESS: &str = "/slow?as=endless";

pub(crate) struct Rig {
    pub(crate) origin: Origin,
    pub(crate) node: Server,
}

impl Rig {
    /// With one worker, and these further limits. Every path but `/slow` is a photo.
    pub(crate) async fn with(limits: &str) -> Self {
        let origin = Origin::start().await;
        origin.set("*", Reply::jpeg(photo(400, 300, 90)));
        origin.set("/slow", Reply::jpeg(sample_picture(1, 600, 600, OutputFormat::Jpeg)));
        let file = format!(
            "[origin]\nurl = '{}'\n[[node]]\nname = 'n'\n[limits]\ntranscode_workers = 1\n{limits}
            [[version]]\nname = 'thumb'\nwidth = 160
            [[version]]\nname = 'endless'\nwidth = 8000\nenlarge = true\nsharpen = 5\nformat = 'webp'",
            origin.url()
        );
        let args = ["--threads", "1", "--peer", "127.0.0.1:0"];
        Self { node: enroute!().token(TOKEN).configured_node(&file, &args).await, origin }
    }

    /// A request that goes on while the test does.
    pub(crate) fn ask(&self, target: &str) -> JoinHandle<Answer> {
        tokio::spawn(request("GET", &self.node.url(target)).send())
    }

    /// Makes a thumbnail of `path`, and gives the worker that did it.
    pub(crate) async fn warm(&self, path: &str) -> Worker {
        assert_thumbnail(self.node.get(&format!("{path}?as=thumb")).await);
        let [worker] = workers_of(&self.node)[..] else { panic!("there is not one worker") };
        worker
    }

    /// The worker, once it is well into [`ENDLESS`].
    pub(crate) async fn busy_worker(&self) -> Worker {
        let is_busy = |worker: &Worker| worker.kilobytes("RssAnon") > 30_000;
        eventually("a worker is busy", async || workers_of(&self.node).into_iter().find(is_busy))
            .await
    }

    /// Requests for thumbnails, which are all in the queue on return.
    pub(crate) async fn queue(&self, count: u32) -> Vec<JoinHandle<Answer>> {
        let asked = (0..count).map(|n| self.ask(&format!("/queued/{n}?as=thumb"))).collect();
        self.node.reaches("enroute_transcodes_waiting", count.into()).await;
        asked
    }

    pub(crate) async fn restarts(&self, cause: &str) -> f64 {
        self.node.metric(&format!("enroute_worker_restarts_total{{cause=\"{cause}\"}}")).await
    }
}

#[track_caller]
pub(crate) fn assert_thumbnail(answer: Answer) {
    Picture::of(&answer.ok().body).assert_shows(160, 90);
}

pub(crate) async fn assert_thumbnails(asked: Vec<JoinHandle<Answer>>) {
    for answer in asked {
        assert_thumbnail(answer.await.unwrap());
    }
}

/// The one answer that is no 200, and its position.
pub(crate) async fn only_failure(asked: Vec<JoinHandle<Answer>>) -> (usize, Answer) {
    let answers = futures_util::future::try_join_all(asked).await.unwrap().into_iter();
    let mut failed: Vec<_> = answers.enumerate().filter(|(_, it)| it.status != 200).collect();
    assert_eq!(failed.len(), 1, "{failed:?}");
    failed.remove(0)
}

#[track_caller]
pub(crate) fn assert_unavailable(answer: &Answer, why: &str) {
    assert!(answer.status == 503 && answer.text().contains(why), "{answer:?}");
    assert!(answer.header("retry-after").parse::<u64>().is_ok());
}

/// A child of a node that the test started.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Worker(pub(crate) Pid);

pub(crate) fn workers_of(node: &Server) -> Vec<Worker> {
    let threads = fs::read_dir(format!("/proc/{}/task", node.process.id())).unwrap().flatten();
    let children: String =
        threads.filter_map(|it| fs::read_to_string(it.path().join("children")).ok()).collect();
    children
        .split_whitespace()
        .filter_map(|id| Pid::from_raw(id.parse().ok()?))
        .map(Worker)
        .collect()
}

impl Worker {
    pub(crate) fn path(self, name: &str) -> String {
        format!("/proc/{}/{name}", self.0.as_raw_nonzero())
    }

    /// A field of its `status`; empty once it has gone.
    pub(crate) fn status(self, field: &str) -> String {
        let status = fs::read_to_string(self.path("status")).unwrap_or_default();
        let value = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap_or_default().trim().into()
    }

    pub(crate) fn kilobytes(self, field: &str) -> u64 {
        self.status(field).trim_end_matches(" kB").parse().unwrap_or(0)
    }

    pub(crate) fn has_ended(self) -> bool {
        self.status("State").chars().next().is_none_or(|state| state == 'Z')
    }

    pub(crate) fn signal(self, signal: Signal) {
        kill_process(self.0, signal).unwrap();
    }
}
