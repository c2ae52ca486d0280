//! The tier's directory: what its files are called. Nothing else in it is ever read or removed.

use std::{
    fs::{self, DirBuilder, File, OpenOptions, TryLockError},
    io::{self, ErrorKind},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

const SUFFIX: &str = ".enroute";
const SHARDS: u64 = 64;

/// Names an entry's file. Later files have higher numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FileId(pub(super) u64);

/// The subdirectory that a file lies in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Shard(u64);

impl Shard {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..SHARDS).map(Self)
    }
}

impl FileId {
    pub(super) fn shard(self) -> Shard {
        Shard(self.0 % SHARDS)
    }

    fn name(self) -> String {
        format!("{:016x}{SUFFIX}", self.0)
    }

    fn named(name: &str) -> Option<Self> {
        // Half of the range is left free, so that counting on from any file cannot overflow.
        let id = Self(i64::from_str_radix(name.strip_suffix(SUFFIX)?, 16).ok()?.try_into().ok()?);
        (id.name() == name).then_some(id)
    }
}

pub(super) struct Folder {
    root: PathBuf,
    /// Held for its lock, which the system frees however the process ends.
    _lock: File,
}

impl Folder {
    pub(super) fn open(root: &Path) -> io::Result<Self> {
        create_directory(root)?;
        let lock = private().create(true).open(root.join("enroute.lock"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { root: root.into(), _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(io::Error::other("another node is using it")),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    /// Every entry's file, the oldest first.
    pub(super) fn list(&self) -> io::Result<Vec<FileId>> {
        let mut ids = Vec::new();
        for shard in Shard::all() {
            let files = match fs::read_dir(self.shard_path(shard)) {
                Err(error) if is_absent(&error) => continue,
                files => files?,
            };
            for file in files {
                let file = file?;
                let id = file.file_name().to_str().and_then(FileId::named);
                if let Some(id) = id.filter(|id| id.shard() == shard)
                    && file.file_type()?.is_file()
                {
                    ids.push(id);
                }
            }
        }
        ids.sort_unstable();
        Ok(ids)
    }

    pub(super) fn create(&self, id: FileId) -> io::Result<File> {
        let create = || private().create_new(true).open(self.path(id));
        create().or_else(|error| match error.kind() {
            ErrorKind::NotFound => create_directory(&self.shard_path(id.shard())).and(create()),
            _ => Err(error),
        })
    }

    pub(super) fn read(&self, id: FileId) -> io::Result<File> {
        File::open(self.path(id))
    }

    pub(super) fn write(&self, id: FileId) -> io::Result<File> {
        private().open(self.path(id))
    }

    pub(super) fn remove(&self, id: FileId) -> io::Result<()> {
        // A file system that has turned read-only refuses even where there is no such file.
        let path = self.path(id);
        fs::remove_file(&path).or_else(|error| match path.symlink_metadata() {
            Err(missing) if is_absent(&missing) => Ok(()),
            _ => Err(error),
        })
    }

    /// Makes the removals from `shard` outlast a loss of power.
    pub(super) fn sync(&self, shard: Shard) -> io::Result<()> {
        match File::open(self.shard_path(shard)) {
            Err(error) if is_absent(&error) => Ok(()),
            shard => shard?.sync_all(),
        }
    }

    pub(super) fn sync_root(&self) -> io::Result<()> {
        File::open(&self.root)?.sync_all()
    }

    pub(super) fn journal(&self) -> io::Result<File> {
        private().create(true).open(self.root.join("enroute.purges"))
    }

    pub(super) fn path(&self, id: FileId) -> PathBuf {
        self.shard_path(id.shard()).join(id.name())
    }

    fn shard_path(&self, shard: Shard) -> PathBuf {
        self.root.join(format!("{:02x}", shard.0))
    }
}

/// Cached bodies may be behind a password, so other users of the machine cannot read them.
fn private() -> OpenOptions {
    let mut options = File::options();
    options.read(true).write(true).mode(0o600);
    options
}

fn create_directory(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}
