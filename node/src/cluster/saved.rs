//! What a node keeps in its data directory, so that it can start without a coordinator.
//!
//! Each file is `enroute\0`, the format's version as four little-endian bytes, a Protocol Buffers
//! message, and the XXH3 of all that as eight.

use std::{
    fs::{self, File, TryLockError},
    io::{self, BufWriter, Seek, Write},
    iter,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::UNIX_EPOCH,
};

use anyhow::{Context, bail, ensure};
use enroute_proto::Plan;
use enroute_protocol::node::{self as protocol, Durability, Medium, Part, Record, Restored};
use prost::Message;
use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

const MAGIC: &[u8; 8] = b"enroute\0";

/// One file's name, and the format that is written to it. Earlier formats are read too.
#[derive(Clone, Copy)]
struct Layout {
    name: &'static str,
    format: u32,
}

const BOOKMARK: Layout = Layout { name: "node.position", format: 1 };
const CONFIG: Layout = Layout { name: "node.config", format: 1 };
/// Format 1 is a [`Plan`], and 2 has a [`PlanLog`] after it.
const PLAN: Layout = Layout { name: "node.plan", format: 2 };

/// The update log that a plan's epoch belongs to. Its tag is far from any that [`Plan`] will have.
#[derive(Message)]
struct PlanLog {
    #[prost(string, optional, tag = "1000")]
    log_id: Option<String>,
}

/// The data directory. Without one, nothing is kept.
pub(super) struct Saved {
    directory: Option<PathBuf>,
    /// Held for its lock, which the system frees however the process ends.
    lock: Option<File>,
}

impl Saved {
    pub(super) fn open(directory: Option<&Path>) -> anyhow::Result<Self> {
        let claim = |path: &Path| {
            claim(path).with_context(|| format!("cannot use the data directory {}", path.display()))
        };
        Ok(Self {
            lock: directory.map(claim).transpose()?,
            directory: directory.map(Path::to_owned),
        })
    }

    /// Tells this directory from any other, and from a copy of itself, which is why it is not stored
    /// but comes from the lock's inode and birth. 0 without a directory.
    pub(super) fn identity(&self) -> u64 {
        let Some(lock) = self.lock.as_ref().and_then(|lock| lock.metadata().ok()) else { return 0 };
        let born = lock.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        // The file is never written, so its last change is the next best thing.
        let changed = (lock.ctime() as u64, lock.ctime_nsec() as u64);
        let (seconds, nanos) = born.map_or(changed, |it| (it.as_secs(), it.subsec_nanos().into()));
        xxh3_64([lock.ino(), seconds, nanos].map(u64::to_le_bytes).as_flattened()).max(1)
    }

    pub(super) fn restore(&self) -> Restored {
        let plan = |message: &[u8]| {
            let part = Arc::new(Part::from_message(Plan::decode(message)?));
            Ok((part, PlanLog::decode(message)?.log_id))
        };
        Restored {
            bookmark: self.load(BOOKMARK, |message| Message::decode(message)),
            config: self.load(CONFIG, |message| Message::decode(message)),
            plan: self.load(PLAN, plan),
        }
    }

    /// A file that cannot be used counts as missing: the coordinator has all that it held.
    fn load<T>(
        &self,
        layout: Layout,
        decode: impl Fn(&[u8]) -> Result<T, prost::DecodeError>,
    ) -> Option<T> {
        let path = self.directory.as_ref()?.join(layout.name);
        let record = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return None,
            Err(error) => Err(error.into()),
            Ok(bytes) => unframe(&bytes, layout).and_then(|message| Ok(decode(message)?)),
        };
        record.inspect_err(|error| tracing::warn!("ignoring {}: {error}", path.display())).ok()
    }

    /// Blocks until the disk has it.
    pub(super) fn save(&self, record: Record) -> Durability {
        let Some(directory) = &self.directory else { return Durability::Written };
        let layout = match record {
            Record::Bookmark(_) => BOOKMARK,
            Record::Config(_) => CONFIG,
            Record::Plan { .. } => PLAN,
        };
        protocol::save(&mut Update { directory, path: directory.join(layout.name), layout, record })
    }
}

/// New content for one file.
struct Update<'a> {
    directory: &'a Path,
    path: PathBuf,
    layout: Layout,
    record: Record,
}

impl Update<'_> {
    fn write_to(&self, mut file: File) -> io::Result<()> {
        let layout = self.layout;
        match &self.record {
            Record::Bookmark(bookmark) => frame([bookmark.encode_to_vec()], layout, &file),
            Record::Config(config) => frame([config.encode_to_vec()], layout, &file),
            Record::Plan { part, log_id } => {
                let log = PlanLog { log_id: Some(log_id.clone()) };
                frame(part.encode().chain([log.encode_to_vec()]), layout, &file)
            }
        }?;
        let length = file.stream_position()?;
        file.set_len(length)?;
        file.sync_data()
    }

    /// Makes the names durable.
    fn sync_directory(&self) -> io::Result<()> {
        File::open(self.directory)?.sync_all()
    }
}

impl Medium for Update<'_> {
    fn replace(&mut self) -> io::Result<()> {
        let draft = self.path.with_added_extension("new");
        if let Err(error) = self.write_to(File::create(&draft)?) {
            drop(fs::remove_file(&draft));
            return Err(error);
        }
        fs::rename(draft, &self.path)?;
        self.sync_directory()
    }

    fn overwrite(&mut self) -> io::Result<()> {
        // Not truncated first, which would give its blocks away.
        self.write_to(File::options().write(true).create(true).truncate(false).open(&self.path)?)?;
        self.sync_directory()
    }

    fn remove(&mut self) -> io::Result<()> {
        if self.path.try_exists()? {
            fs::remove_file(&self.path)?;
        }
        self.sync_directory()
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

/// Takes the message in pieces: encoded whole, a plan can be many times its size in memory.
fn frame(
    message: impl IntoIterator<Item = Vec<u8>>,
    layout: Layout,
    output: impl Write,
) -> io::Result<()> {
    let (mut output, mut checksum) =
        (BufWriter::with_capacity(1 << 16, output), Xxh3Default::new());
    for piece in iter::once([&MAGIC[..], &layout.format.to_le_bytes()].concat()).chain(message) {
        checksum.update(&piece);
        output.write_all(&piece)?;
    }
    output.write_all(&checksum.digest().to_le_bytes())?;
    output.flush()
}

fn unframe(bytes: &[u8], layout: Layout) -> anyhow::Result<&[u8]> {
    let parts = bytes.split_last_chunk().and_then(|(content, checksum)| {
        Some((content, content.strip_prefix(MAGIC)?.split_first_chunk()?, checksum))
    });
    let Some((content, (format, message), checksum)) = parts else {
        bail!("it is not a file that a node wrote");
    };
    let (format, newest) = (u32::from_le_bytes(*format), layout.format);
    ensure!(format <= newest, "it has format {format}, and this release reads {newest}");
    ensure!(xxh3_64(content).to_le_bytes() == *checksum, "it is damaged");
    Ok(message)
}

#[cfg(test)]
mod tests {
    use enroute_protocol::node::Bookmark;

    use super::*;

    fn bookmark(log_id: &str) -> Bookmark {
        Bookmark { log_id: log_id.into(), term: 2, sequence: 7, disk: None }
    }

    /// The files never change: they stand for the data directories that releases have left.
    fn sample(name: &str) -> Restored {
        let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples").join(name);
        Saved { directory: Some(directory), lock: None }.restore()
    }

    #[test]
    fn every_cut_and_every_flipped_bit_is_noticed() {
        let message = bookmark("log").encode_to_vec();
        let mut bytes = Vec::new();
        frame(message.chunks(3).map(Vec::from), BOOKMARK, &mut bytes).unwrap();
        assert_eq!(unframe(&bytes, BOOKMARK).unwrap(), message);
        for at in 0..bytes.len() {
            assert!(unframe(&bytes[..at], BOOKMARK).is_err());
            for bit in 0..8 {
                let mut damaged = bytes.clone();
                damaged[at] ^= 1 << bit;
                assert!(unframe(&damaged, BOOKMARK).is_err());
            }
        }
    }

    #[test]
    fn the_sample_of_format_1_opens() {
        let Restored { bookmark, config, plan } = sample("state-1");
        let Bookmark { term, sequence, disk, log_id } = bookmark.unwrap();
        assert_eq!((term, sequence, disk, log_id.is_empty()), (1, 7, Some(String::new()), false));

        let config = config.unwrap();
        assert_eq!((&*config.name, &*config.ancestors[0].name), ("edge", "top"));
        let settings = crate::settings::Settings::new(config).unwrap();
        assert_eq!(settings.versions.called("thumb").unwrap().width(), 160);

        let (part, log_id) = plan.unwrap();
        let assignment = &part.of("/a.txt").unwrap().assignments[0];
        assert_eq!((part.epoch, log_id), (3, None));
        assert_eq!((&*assignment.version, assignment.qos), ("original", true));
    }

    #[test]
    fn the_sample_of_format_2_is_what_is_written_of_the_same_plan() {
        let part = sample("state-1").plan.unwrap().0;
        let directory = tempfile::tempdir().unwrap();
        let saved = Saved::open(Some(directory.path())).unwrap();
        saved.save(Record::Plan { part: Arc::clone(&part), log_id: "log".into() });
        let plan = Some((part, Some("log".into())));
        assert_eq!(saved.restore().plan, plan);
        assert_eq!(sample("state-2").plan, plan);
    }

    #[test]
    fn one_node_at_a_time_has_the_directory_and_a_copy_is_another() {
        let [directory, copy] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let first = Saved::open(Some(directory.path())).unwrap();
        let second = Saved::open(Some(directory.path())).err().unwrap();
        assert!(format!("{second:#}").contains("another node is using it"));
        let identity = first.identity();
        drop(first);
        assert_eq!(Saved::open(Some(directory.path())).unwrap().identity(), identity);
        fs::copy(directory.path().join("node.lock"), copy.path().join("node.lock")).unwrap();
        assert_ne!(Saved::open(Some(copy.path())).unwrap().identity(), identity);
    }

    #[test]
    fn a_record_that_cannot_be_replaced_is_overwritten() {
        let directory = tempfile::tempdir().unwrap();
        let saved = Saved::open(Some(directory.path())).unwrap();
        saved.save(Record::Bookmark(bookmark("log")));
        fs::create_dir(directory.path().join("node.position.new")).unwrap();
        for log_id in ["a longer name", "short"] {
            assert!(matches!(saved.save(Record::Bookmark(bookmark(log_id))), Durability::Written));
            assert_eq!(saved.restore().bookmark, Some(bookmark(log_id)));
        }
    }
}
