//! What outlives the process: the log's name, the term, the epoch, the update log and demand.
//!
//! Both backends hold the same keys and values, so the format is decided here alone. Numbers are
//! decimal text, and an entry of the log is an `Invalidation` in protobuf.

mod embedded;
mod etcd;
mod etcd_client;

use std::{collections::BTreeMap, ops::Range, path::PathBuf, time::Duration};

use anyhow::{Context, Result, bail};
use enroute_proto::Invalidation;
use prost::Message;

use embedded::Embedded;
pub(crate) use etcd::Election;
use etcd::Lease;

const FORMAT: u64 = 1;

const FORMAT_KEY: &str = "format";
const LOG_ID_KEY: &str = "log-id";
const TERM_KEY: &str = "term";
const EPOCH_KEY: &str = "epoch";
const SNAPSHOT_KEY: &str = "demand";
const LOG_PREFIX: &str = "log/";

type Pairs = BTreeMap<String, Vec<u8>>;

/// Changes that take effect together or not at all. Repeating one does no harm.
#[derive(Default)]
struct Write {
    put: Vec<(String, Vec<u8>)>,
    delete: Option<Range<String>>,
}

/// Where state is kept.
pub(crate) enum Backend {
    Memory,
    Directory(PathBuf),
    Etcd(Election),
}

/// What a term starts from.
pub(crate) struct State {
    pub(crate) log_id: String,
    pub(crate) term: u64,
    pub(crate) epoch: u64,
    /// In order and without gaps.
    pub(crate) log: Vec<Invalidation>,
    pub(crate) snapshot: Option<Vec<u8>>,
}

/// The state was written by a release that this one cannot read. Trying again will not help.
#[derive(Debug, thiserror::Error)]
#[error("the stored state has format {0}, and this release reads format {FORMAT}: upgrade it")]
pub(crate) struct UnknownFormat(u64);

/// The right to write the state for one term. A write that returns `Ok` is durable, and was made
/// while no other coordinator could lead.
pub(crate) enum Store {
    Embedded(Embedded),
    Etcd(Lease),
}

impl Backend {
    /// Waits until this process may lead, and starts a new term.
    pub(crate) async fn lead(&self) -> Result<(Store, State)> {
        let store = match self {
            Self::Memory => Store::Embedded(Embedded::in_memory()?),
            Self::Directory(directory) => Store::Embedded(Embedded::open(directory).await?),
            Self::Etcd(election) => Store::Etcd(election.win().await?),
        };
        let started = tokio::select! {
            state = store.start_term() => state,
            lost = store.hold() => Err(lost),
        };
        if started.is_err() {
            store.resign().await;
        }
        Ok((store, started?))
    }
}

impl Store {
    async fn start_term(&self) -> Result<State> {
        let mut state = decode(match self {
            Self::Embedded(embedded) => embedded.read().await?,
            Self::Etcd(lease) => lease.read().await?,
        })?;
        state.term += 1;
        let put = vec![
            text(FORMAT_KEY, FORMAT),
            text(LOG_ID_KEY, &state.log_id),
            text(TERM_KEY, state.term),
        ];
        self.write(Write { put, delete: None }).await?;
        Ok(state)
    }

    /// Keeps the right to write, and returns why once it is lost.
    pub(crate) async fn hold(&self) -> anyhow::Error {
        match self {
            Self::Embedded(_) => std::future::pending().await,
            Self::Etcd(lease) => lease.keep_alive().await,
        }
    }

    /// Lets another term begin at once.
    pub(crate) async fn resign(&self) {
        match self {
            Self::Embedded(embedded) => embedded.close().await,
            Self::Etcd(lease) => lease.revoke().await,
        }
    }

    /// Adds `entries` to the log, and drops those before `keep_from`.
    pub(crate) async fn append(&self, entries: &[Invalidation], keep_from: u64) -> Result<()> {
        let put = entries.iter().map(|entry| (log_key(entry.sequence), entry.encode_to_vec()));
        self.write(Write { put: put.collect(), delete: Some(log_key(0)..log_key(keep_from)) }).await
    }

    pub(crate) async fn set_epoch(&self, epoch: u64) -> Result<()> {
        self.put(text(EPOCH_KEY, epoch)).await
    }

    /// Makes every node treat all that it holds as invalid, from the next term on.
    pub(crate) async fn rename_log(&self) -> Result<()> {
        self.put(text(LOG_ID_KEY, new_log_id())).await
    }

    pub(crate) async fn save_snapshot(&self, snapshot: Vec<u8>) -> Result<()> {
        self.put((SNAPSHOT_KEY.into(), snapshot)).await
    }

    /// The most bytes that a snapshot may have.
    pub(crate) fn snapshot_limit(&self) -> usize {
        match self {
            Self::Embedded(_) => 256 << 20,
            // etcd refuses a request of more than 1.5 MiB.
            Self::Etcd(_) => 1 << 20,
        }
    }

    /// How long to wait after a snapshot of `bytes`, so that large ones are written seldom.
    /// A small one is written after every round.
    pub(crate) fn snapshot_pause(&self, bytes: usize) -> Duration {
        let bytes_per_second = match self {
            Self::Embedded(_) => 100_000,
            Self::Etcd(_) => 10_000,
        };
        Duration::from_secs(bytes as u64 / bytes_per_second)
    }

    async fn put(&self, pair: (String, Vec<u8>)) -> Result<()> {
        self.write(Write { put: vec![pair], delete: None }).await
    }

    async fn write(&self, write: Write) -> Result<()> {
        match self {
            Self::Embedded(embedded) => embedded.write(write).await,
            Self::Etcd(lease) => lease.write(write).await,
        }
    }
}

fn text(key: &str, value: impl ToString) -> (String, Vec<u8>) {
    (key.into(), value.to_string().into_bytes())
}

fn log_key(sequence: u64) -> String {
    format!("{LOG_PREFIX}{sequence:020}")
}

fn new_log_id() -> String {
    format!("{:032x}", rand::random::<u128>())
}

fn decode(mut pairs: Pairs) -> Result<State> {
    let number = |key: &str| -> Result<u64> {
        let Some(value) = pairs.get(key) else { return Ok(0) };
        let parsed = String::from_utf8_lossy(value).parse();
        parsed.with_context(|| format!("the stored `{key}` is not a number"))
    };
    let format = number(FORMAT_KEY)?;
    if format > FORMAT {
        bail!(UnknownFormat(format));
    }
    let (term, epoch) = (number(TERM_KEY)?, number(EPOCH_KEY)?);
    let mut log: Vec<Invalidation> = Vec::new();
    for (key, value) in pairs.iter().filter(|(key, _)| key.starts_with(LOG_PREFIX)) {
        let entry = Invalidation::decode(value.as_slice())
            .with_context(|| format!("the stored `{key}` is damaged"))?;
        // A write that was repeated can bring back an entry that had been dropped.
        if log.last().is_some_and(|last| last.sequence + 1 != entry.sequence) {
            log.clear();
        }
        log.push(entry);
    }
    let log_id = pairs.get(LOG_ID_KEY).map(|id| String::from_utf8_lossy(id).into_owned());
    let log_id = log_id.unwrap_or_else(new_log_id);
    Ok(State { log_id, term, epoch, log, snapshot: pairs.remove(SNAPSHOT_KEY) })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entries(sequences: Range<u64>) -> Vec<Invalidation> {
        sequences.map(|sequence| Invalidation { sequence, ..Default::default() }).collect()
    }

    #[tokio::test]
    async fn a_new_term_finds_what_the_last_one_wrote() {
        let directory = tempfile::tempdir().unwrap();
        let backend = Backend::Directory(directory.path().join("new"));
        let (store, first) = backend.lead().await.unwrap();
        store.append(&entries(1..10), 1).await.unwrap();
        store.append(&entries(10..12), 8).await.unwrap();
        store.set_epoch(7).await.unwrap();
        store.save_snapshot(vec![1, 2]).await.unwrap();
        store.resign().await;
        assert!(store.set_epoch(8).await.is_err());

        let (_store, second) = backend.lead().await.unwrap();
        assert_eq!((first.term, second.term, second.epoch), (1, 2, 7));
        assert_eq!(second.log_id, first.log_id);
        assert_eq!(second.log, entries(8..12));
        assert_eq!(second.snapshot, Some(vec![1, 2]));
    }

    #[test]
    fn only_the_entries_after_the_last_gap_count() {
        let stored = [entries(2..4), entries(7..9)].concat();
        let pairs = stored.iter().map(|entry| (log_key(entry.sequence), entry.encode_to_vec()));
        assert_eq!(decode(pairs.collect()).unwrap().log, entries(7..9));
    }

    #[test]
    fn a_later_format_is_refused() {
        let error = decode(Pairs::from([text(FORMAT_KEY, FORMAT + 1)])).err().unwrap();
        assert!(error.is::<UnknownFormat>());
    }
}
