//! The access log. Requests add lines to buffers in memory, and a thread of its own writes them
//! out, so a slow or full disk loses lines and never holds up a request.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::{fd::AsFd, unix::fs::MetadataExt},
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use anyhow::Context;
use parking_lot::Mutex;

use super::{Answered, Asked, CacheResult, Counter, SHARDS, add, shard};
use crate::caching::Audience;

const FLUSH_EVERY: Duration = Duration::from_millis(100);
/// For each thread.
const MOST_BUFFERED_BYTES: usize = 8 << 20;
const STANDARD_OUTPUT: &str = "-";

/// How often the process has been told to open its log anew.
static REOPENINGS: AtomicU64 = AtomicU64::new(0);

pub(crate) struct AccessLog {
    config: enroute_proto::AccessLog,
    node: String,
    buffers: [Mutex<Vec<u8>>; SHARDS],
    output: Mutex<Output>,
}

struct Output {
    file: File,
    failing: bool,
    reopenings: u64,
}

impl AccessLog {
    pub(crate) fn open(config: &enroute_proto::AccessLog, node: &str) -> anyhow::Result<Arc<Self>> {
        let reopenings = REOPENINGS.load(Relaxed);
        let file = open(&config.path)
            .with_context(|| format!("cannot open the access log {}", config.path))?;
        let log = Arc::new(Self {
            config: config.clone(),
            node: node.into(),
            buffers: std::array::from_fn(|_| Mutex::default()),
            output: Mutex::new(Output { file, failing: false, reopenings }),
        });
        let weak = Arc::downgrade(&log);
        thread::Builder::new().name("access-log".into()).spawn(move || keep_flushing(&weak))?;
        Ok(log)
    }

    /// Has the log's thread open the path anew at its next flush.
    pub(crate) fn reopen() {
        REOPENINGS.fetch_add(1, Relaxed);
    }

    pub(crate) fn record(&self, asked: &Asked, answered: &Answered, bytes: u64) {
        // Combined has no field to tell a node from a client, whose request is logged already.
        let from_peer = answered.audience == Audience::Peer;
        if from_peer && (!self.config.json || answered.outcome == CacheResult::Other) {
            return;
        }
        let mut buffer = self.buffers[shard()].lock();
        let written = match self.config.json {
            _ if buffer.len() > MOST_BUFFERED_BYTES => Err(io::ErrorKind::StorageFull.into()),
            true => asked.json(&mut buffer, &self.node, answered, bytes),
            false => asked.combined(&mut buffer, answered, bytes),
        };
        if written.is_err() {
            add(Counter::LogLinesDropped, 1);
        }
    }

    /// Writes out what is buffered. It blocks.
    pub(crate) fn flush(&self) {
        let mut output = self.output.lock();
        let reopenings = REOPENINGS.load(Relaxed);
        if std::mem::replace(&mut output.reopenings, reopenings) != reopenings {
            match open(&self.config.path) {
                Ok(file) => output.file = file,
                Err(error) => {
                    tracing::warn!("cannot reopen the access log {}: {error}", self.config.path)
                }
            }
        }
        for buffer in &self.buffers {
            let lines = std::mem::take(&mut *buffer.lock());
            if lines.is_empty() {
                continue;
            }
            self.follow_rotation(&mut output.file);
            let result = output.file.write_all(&lines);
            if let Err(error) = &result {
                let lost = lines.iter().filter(|&&byte| byte == b'\n').count();
                add(Counter::LogLinesDropped, lost as u64);
                if !output.failing {
                    tracing::warn!("cannot write the access log {}: {error}", self.config.path);
                }
            }
            output.failing = result.is_err();
        }
    }

    /// Opens the path anew once the file has been renamed or removed, so logrotate needs no signal.
    fn follow_rotation(&self, file: &mut File) {
        let path = &self.config.path;
        let inode = |metadata: io::Result<fs::Metadata>| metadata.ok().map(|m| (m.dev(), m.ino()));
        if path != STANDARD_OUTPUT
            && inode(fs::metadata(path)) != inode(file.metadata())
            && let Ok(new) = open(path)
        {
            *file = new;
        }
    }
}

impl Drop for AccessLog {
    fn drop(&mut self) {
        self.flush();
    }
}

fn open(path: &str) -> io::Result<File> {
    match path {
        STANDARD_OUTPUT => Ok(io::stdout().as_fd().try_clone_to_owned()?.into()),
        _ => File::options().create(true).append(true).open(path),
    }
}

fn keep_flushing(log: &Weak<AccessLog>) {
    while log.upgrade().map(|log| log.flush()).is_some() {
        thread::sleep(FLUSH_EVERY);
    }
}
