//! A node alone with its origin, whose cluster file can be rewritten.

use std::{fs, path::PathBuf};

use enroute_test_support::{
    Answer, Call, Enroute, Origin, Picture, Reply, Server, TOKEN, enroute, photo, request,
};
use futures_util::future::join_all;
use tempfile::TempDir;

pub(crate) const KEY: &str = "a-key-for-these-tests";
pub(crate) const UNSIGNED: &str = "[[dialect]]\nkind = 'imgix'\nprefix = '/i/'\nunsigned = true\n";
pub(crate) const SIGNED: &str =
    "[[dialect]]\nkind = 'imgix'\nprefix = '/i/'\nkeys = [{ key = { env = 'IMGIX_KEY' } }]\n";
pub(crate) const DECODES: &str = "original_decodes_total";

pub(crate) struct Rig {
    pub(crate) origin: Origin,
    pub(crate) node: Server,
    home: TempDir,
}

pub(crate) fn with_key() -> Enroute {
    enroute!().token(TOKEN).env("IMGIX_KEY", KEY)
}

/// `/a.jpg` is wide enough for several rungs, and every other path is a small picture.
pub(crate) async fn origin() -> Origin {
    let origin = Origin::start().await;
    origin.set("/a.jpg", Reply::jpeg(photo(2600, 520, 90)));
    origin.set("*", Reply::jpeg(photo(400, 200, 90)));
    origin
}

pub(crate) fn signed(target: &str) -> String {
    format!("{target}&s={:x}", md5::compute(format!("{KEY}{target}")))
}

/// Fifty sizes of `/a.jpg`, growing, in three shapes; each with the size that it must have.
pub(crate) fn fifty_sizes() -> Vec<(String, (usize, usize))> {
    let one = |n: usize| match (n % 3, 20 + 5 * n) {
        (0, side) => (format!("/i/a.jpg?w={side}"), (side, side / 5)),
        (1, side) => (format!("/i/a.jpg?w={side}&h={}&fit=crop", side / 2), (side, side / 2)),
        (_, side) => (format!("/i/a.jpg?w={side}&h=40&fit=crop&crop=entropy"), (side, 40)),
    };
    (0..50).map(one).collect()
}

#[track_caller]
pub(crate) fn size(answer: Answer) -> (usize, usize) {
    let Picture { width, height, .. } = Picture::of(&answer.ok().body);
    (width, height)
}

pub(crate) async fn all_at_once(node: &Server, asked: &[(String, (usize, usize))]) {
    let answers = join_all(asked.iter().map(|(target, _)| node.get(target))).await;
    for (answer, (target, expected)) in answers.into_iter().zip(asked) {
        assert_eq!(size(answer), *expected, "{target}");
    }
}

impl Rig {
    /// `settings` follow the node's name in the cluster file: its own keys, then further tables.
    pub(crate) async fn with(settings: &str) -> Self {
        let (origin, home) = (origin().await, TempDir::new().unwrap());
        write(&home, &origin, settings);
        Self { node: start(&home).await, origin, home }
    }

    /// The node follows the file in its own time.
    pub(crate) fn rewrite(&self, settings: &str) {
        write(&self.home, &self.origin, settings);
    }

    /// With nothing in memory, and all that it had taken on disk.
    pub(crate) async fn restart(&mut self) {
        self.node.process.terminate().await;
        self.node = start(&self.home).await;
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    pub(crate) fn call(&self, target: &str) -> Call {
        request("GET", &self.node.url(target))
    }

    pub(crate) async fn get(&self, target: &str) -> Answer {
        self.node.get(target).await
    }

    pub(crate) async fn holds(&self, target: &str) -> bool {
        self.call(target).header("cache-control", "only-if-cached").send().await.status == 200
    }

    pub(crate) async fn metric(&self, name: &str) -> u64 {
        self.node.metric(&format!("enroute_{name}")).await as u64
    }
}

fn write(home: &TempDir, origin: &Origin, settings: &str) {
    let text = format!("[origin]\nurl = '{}'\n[[node]]\nname = 'n'\n{settings}", origin.url());
    fs::write(home.path().join("next.toml"), text).unwrap();
    fs::rename(home.path().join("next.toml"), home.path().join("node.toml")).unwrap();
}

async fn start(home: &TempDir) -> Server {
    let [file, data] =
        ["node.toml", "data"].map(|name| home.path().join(name).display().to_string());
    let args =
        ["node", "--config", &file, "--data-dir", &data, "--threads=2", "--peer=127.0.0.1:0"];
    with_key().serve(&args).await
}
