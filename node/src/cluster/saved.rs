//! What a node keeps in its data directory, so that it can start without a coordinator.
//!
//! Each file is `enroute\0`, the format's version as four little-endian bytes, a Protocol Buffers
//! message, and the XXH3 of all that as eight. It is replaced in one step.

use std::{
    fs::{self, File, TryLockError},
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, bail, ensure};
use enroute_proto::{NodeConfig, Plan};
use prost::Message;
use xxhash_rust::xxh3::xxh3_64;

const MAGIC: &[u8; 8] = b"enroute\0";
const FORMAT: u32 = 1;

/// One file of the data directory.
pub(super) trait Record: Message + Default + 'static {
    const FILE: &str;
}

/// The last entry of the update log that the node has applied, and the newest leader that it knows.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Bookmark {
    #[prost(string, tag = "1")]
    pub(super) log_id: String,
    #[prost(uint64, tag = "2")]
    pub(super) term: u64,
    #[prost(uint64, tag = "3")]
    pub(super) sequence: u64,
    /// The configured path of the disk tier that it was applied to, if there was one.
    #[prost(string, optional, tag = "4")]
    pub(super) disk: Option<String>,
}

impl Record for Bookmark {
    const FILE: &str = "node.position";
}

impl Record for NodeConfig {
    const FILE: &str = "node.config";
}

impl Record for Plan {
    const FILE: &str = "node.plan";
}

/// The data directory. Without one, nothing is kept.
pub(super) struct Saved {
    directory: Option<PathBuf>,
    /// Held for its lock, which the system frees however the process ends.
    _lock: Option<File>,
}

impl Saved {
    pub(super) fn open(directory: Option<&Path>) -> anyhow::Result<Self> {
        let claim = |path: &Path| {
            claim(path).with_context(|| format!("cannot use the data directory {}", path.display()))
        };
        Ok(Self {
            _lock: directory.map(claim).transpose()?,
            directory: directory.map(Path::to_owned),
        })
    }

    /// A file that cannot be used counts as missing: the coordinator has all that it held.
    pub(super) fn load<R: Record>(&self) -> Option<R> {
        let path = self.directory.as_ref()?.join(R::FILE);
        let record = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return None,
            read => read.map_err(anyhow::Error::from).and_then(|bytes| decode(&bytes)),
        };
        record.inspect_err(|error| tracing::warn!("ignoring {}: {error}", path.display())).ok()
    }

    /// Returns whether the record's last value can no longer come back after a crash. If the new
    /// one cannot be written, on a full disk say, it is enough that the file is gone.
    pub(super) async fn store<R: Record>(&self, make: impl FnOnce() -> R + Send + 'static) -> bool {
        self.store_encoded::<R>(move || make().encode_to_vec()).await
    }

    /// As [`Self::store`], for a record that is too large to build whole.
    pub(super) async fn store_encoded<R: Record>(
        &self,
        make: impl FnOnce() -> Vec<u8> + Send + 'static,
    ) -> bool {
        let Some(directory) = self.directory.clone() else { return true };
        let store = move || {
            let path = directory.join(R::FILE);
            let replaced = replace(&path, &frame(make())).or_else(|error| {
                tracing::warn!("cannot write {}: {error}", path.display());
                if path.try_exists()? { fs::remove_file(&path) } else { Ok(()) }
            });
            replaced.and_then(|()| File::open(&directory)?.sync_all()).is_ok()
        };
        tokio::task::spawn_blocking(store).await.unwrap_or(false)
    }
}

fn claim(directory: &Path) -> anyhow::Result<File> {
    fs::create_dir_all(directory)?;
    let lock = File::options().create(true).append(true).open(directory.join("node.lock"))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => {
            bail!("another node is using it; give each its own --data-dir")
        }
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    let mut file = File::create(&draft)?;
    file.write_all(bytes)?;
    file.sync_data()?;
    fs::rename(draft, path)
}

fn frame(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.splice(..0, MAGIC.iter().copied().chain(FORMAT.to_le_bytes()));
    bytes.extend(xxh3_64(&bytes).to_le_bytes());
    bytes
}

fn decode<R: Record>(bytes: &[u8]) -> anyhow::Result<R> {
    let parts = bytes.split_last_chunk().and_then(|(content, checksum)| {
        Some((content, content.strip_prefix(MAGIC)?.split_first_chunk()?, checksum))
    });
    let Some((content, (format, message), checksum)) = parts else {
        bail!("it is not a file that a node wrote");
    };
    let format = u32::from_le_bytes(*format);
    ensure!(format == FORMAT, "it has format {format}, and this release reads {FORMAT}");
    ensure!(xxh3_64(content).to_le_bytes() == *checksum, "it is damaged");
    Ok(R::decode(message)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bookmark() -> Bookmark {
        Bookmark { log_id: "log".into(), term: 2, sequence: 7, disk: None }
    }

    #[test]
    fn every_cut_and_every_flipped_bit_is_noticed() {
        let bytes = frame(bookmark().encode_to_vec());
        assert_eq!(decode::<Bookmark>(&bytes).unwrap(), bookmark());
        for at in 0..bytes.len() {
            assert!(decode::<Bookmark>(&bytes[..at]).is_err());
            for bit in 0..8 {
                let mut damaged = bytes.clone();
                damaged[at] ^= 1 << bit;
                assert!(decode::<Bookmark>(&damaged).is_err());
            }
        }
    }

    /// The files never change: they stand for the data directories that this release leaves.
    #[test]
    fn the_sample_of_format_1_opens() {
        let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples/state-1");
        let saved = Saved { directory: Some(sample), _lock: None };
        let Bookmark { term, sequence, disk, log_id } = saved.load().unwrap();
        assert_eq!((term, sequence, disk, log_id.is_empty()), (1, 7, Some(String::new()), false));

        let config: NodeConfig = saved.load().unwrap();
        assert_eq!((&*config.name, &*config.ancestors[0].name), ("edge", "top"));
        let settings = crate::settings::Settings::new(config).unwrap();
        assert_eq!(settings.versions[settings.versions.named("thumb").unwrap()].width, 160);

        let Plan { epoch, objects, .. } = saved.load().unwrap();
        let assignment = &objects[0].assignments[0];
        assert_eq!((epoch, &*objects[0].object), (3, "/a.txt"));
        assert_eq!((&*assignment.version, assignment.qos), ("original", true));
    }

    #[test]
    fn one_node_at_a_time_has_the_directory() {
        let directory = tempfile::tempdir().unwrap();
        let first = Saved::open(Some(directory.path())).unwrap();
        let second = Saved::open(Some(directory.path())).err().unwrap();
        assert!(format!("{second:#}").contains("another node is using it"));
        drop(first);
        Saved::open(Some(directory.path())).unwrap();
    }

    #[tokio::test]
    async fn a_record_that_cannot_be_replaced_is_removed() {
        let directory = tempfile::tempdir().unwrap();
        let saved = Saved::open(Some(directory.path())).unwrap();
        assert!(saved.store(bookmark).await);
        assert_eq!(saved.load(), Some(bookmark()));
        fs::create_dir(directory.path().join("node.position.new")).unwrap();
        assert!(saved.store(Bookmark::default).await);
        assert_eq!(saved.load::<Bookmark>(), None);
    }
}
