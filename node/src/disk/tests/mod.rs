//! The tier on a real directory. A crash is a copy of that directory, or a worker that never runs.

mod entries;
mod format;
mod purges;

use std::{fs, path::PathBuf};

use enroute_object::OriginId;
use http::StatusCode;
use http_body_util::BodyExt;
use tempfile::{TempDir, tempdir};

use super::*;
use crate::caching::{self, Exchange};

const CAPACITY: u64 = 16 << 20;
/// Large enough to be sent from its file.
const LARGE: usize = 300 << 10;

impl Disk {
    fn holds(&self, object: &str, version: u64) -> bool {
        self.held(key(object), VersionId(version), |_, _| true).is_some()
    }

    /// A tier whose worker has not been started, so that its files do not change.
    fn without_worker(shared: Arc<Shared>) -> Self {
        Self { _running: Arc::new(Running(Arc::clone(&shared), None)), shared }
    }
}

fn key(name: &str) -> KeyRef<'_> {
    KeyRef::new(OriginId(0), name)
}

fn open(dir: &TempDir) -> Disk {
    Disk::open(dir.path(), CAPACITY, PolicyKind::Lru).unwrap()
}

fn headers(fields: &[(&str, &str)]) -> HeaderMap {
    fields.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
}

fn entry_for(object: &str, request: &[(&str, &str)], response: &[(&str, &str)]) -> Entry {
    let at = Time::from_millis(1_700_000_000_000);
    let response = headers(&[&[("cache-control", "max-age=60")], response].concat());
    let exchange = Exchange::at(at);
    let head =
        caching::admit(&headers(request), StatusCode::OK, &response, exchange, None).unwrap();
    Entry {
        object: object.into(),
        version: OriginVersion(0),
        head,
        cost_ms: 10.0,
        on_probation: false,
    }
}

fn entry(object: &str) -> Entry {
    entry_for(object, &[], &[])
}

fn body(length: usize) -> Bytes {
    (0..length).map(|at| (at % 251) as u8).collect()
}

fn valid() -> FenceCheck {
    Box::new(|| true)
}

/// The body as a client would get it.
async fn served(disk: &Disk, object: &str) -> Option<Bytes> {
    let found = disk.find(key(object), VersionId(0), &HeaderMap::new()).await?;
    Some(found.body(0..found.length).collect().await.unwrap().to_bytes())
}

/// Every entry's file, the oldest first.
fn files(dir: &TempDir) -> Vec<PathBuf> {
    let list = |dir: &Path| fs::read_dir(dir).into_iter().flatten().map(|one| one.unwrap().path());
    let mut files: Vec<_> = list(dir.path()).flat_map(|shard| list(&shard)).collect();
    files.sort_by_key(|path| path.file_name().map(ToOwned::to_owned));
    files
}
