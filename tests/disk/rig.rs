//! One node with 1 MiB of memory and a disk tier, before an origin where `/N` has N bytes.

use std::{fs, io::Read, path::PathBuf};

use enroute_test_support::{Enroute, Origin, Reply, Server, TOKEN, enroute, eventually, pattern};
use tempfile::TempDir;

pub(crate) struct Rig {
    pub(crate) origin: Origin,
    pub(crate) node: Server,
    home: TempDir,
}

/// A query becomes the answer's tag.
pub(crate) async fn origin() -> Origin {
    let origin = Origin::start().await;
    origin.script("*", |seen| {
        let tag = seen.target.split_once('?').map_or("plain", |(_, query)| query);
        Reply::cacheable(pattern(seen.path()[1..].parse().unwrap())).header("surrogate-key", tag)
    });
    origin
}

impl Rig {
    pub(crate) async fn start() -> Self {
        let (origin, home) = (origin().await, TempDir::new().unwrap());
        let config = format!(
            "origin.url = {:?}\nlimits.object_size = '512KiB'\n\
             [[node]]\nname = 'edge'\ncapacity = '1MiB'\ndisk = {{ capacity = '64MiB', path = {:?} }}",
            origin.url(),
            home.path().join("cache"),
        );
        let file = home.path().join("node.toml");
        fs::write(&file, config).unwrap();
        let node =
            enroute!().token(TOKEN).serve(&["node", "--config", file.to_str().unwrap()]).await;
        Self { origin, node, home }
    }

    pub(crate) fn config(&self) -> String {
        self.home.path().join("node.toml").display().to_string()
    }

    /// `kill -9`, and a new node on the same directory.
    pub(crate) async fn restart(&mut self) {
        self.node.process.kill();
        self.node = enroute!().token(TOKEN).serve(&["node", "--config", &self.config()]).await;
    }

    /// The nearest thing to a full disk that needs no privilege: no file may grow past a size.
    pub(crate) async fn restart_with_file_limit(&mut self, kib: usize) {
        self.node.process.kill();
        let script = format!("trap '' XFSZ; ulimit -f {}; exec \"$@\"", 2 * kib);
        let node = [env!("CARGO_BIN_EXE_enroute"), "node", "--config", &self.config()];
        self.node = Enroute::new("sh")
            .token(TOKEN)
            .serve(&[&["-c", &script, "sh"], &node[..]].concat())
            .await;
    }

    /// Asks for `/N`, and checks its body and whether it was a hit.
    pub(crate) async fn expect(&self, target: &str, hit: bool) {
        let answer = self.node.get(target).await.ok();
        let length = target[1..].split('?').next().unwrap().parse().unwrap();
        assert!(answer.body == pattern(length) && answer.is_hit() == hit, "{target}: {answer:?}");
    }

    pub(crate) fn files(&self) -> Vec<PathBuf> {
        files(self.home.path().join("cache"))
    }

    pub(crate) async fn written(&self, count: usize) -> Vec<PathBuf> {
        written(self.home.path().join("cache"), count).await
    }
}

fn files(dir: PathBuf) -> Vec<PathBuf> {
    let list = |dir| fs::read_dir(dir).into_iter().flatten().map(|entry| entry.unwrap().path());
    list(dir).flat_map(list).collect()
}

/// Waits until `count` entries have their header, which is written last.
pub(crate) async fn written(dir: PathBuf, count: usize) -> Vec<PathBuf> {
    let sealed = |path: &PathBuf| {
        let mut first = [0];
        fs::File::open(path).and_then(|mut file| file.read_exact(&mut first)).is_ok()
            && first != [0]
    };
    eventually("the entries are written", async || {
        Some(files(dir.clone())).filter(|files| files.len() == count && files.iter().all(sealed))
    })
    .await
}
