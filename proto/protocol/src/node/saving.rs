//! What a node keeps in its data directory, when it is written, and what may be believed of it.

use std::{
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use enroute_proto::NodeConfig;
use prost::Message;

use super::part::Part;

/// Between tries to write a file that could not be written.
const PAUSE: Duration = Duration::from_secs(1);

/// The last entry of the update log that the node has applied, and the newest leader that it knows.
#[derive(Clone, PartialEq, Message)]
pub struct Bookmark {
    #[prost(string, tag = "1")]
    pub log_id: String,
    #[prost(uint64, tag = "2")]
    pub term: u64,
    #[prost(uint64, tag = "3")]
    pub sequence: u64,
    /// The configured path of the disk tier that it was applied to, if there was one.
    #[prost(string, optional, tag = "4")]
    pub disk: Option<String>,
}

/// What the data directory held at the start. A file that cannot be used counts as missing.
#[derive(Clone, Default)]
pub struct Restored {
    pub bookmark: Option<Bookmark>,
    pub config: Option<NodeConfig>,
    /// With the update log that its epoch belongs to; the first release did not save that.
    pub plan: Option<(Arc<Part>, Option<String>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum File {
    Bookmark,
    Config,
    Plan,
}

/// The new content of one [`File`].
#[derive(Clone, Debug)]
pub enum Record {
    Bookmark(Bookmark),
    Config(Box<NodeConfig>),
    Plan { part: Arc<Part>, log_id: String },
}

impl Record {
    pub fn file(&self) -> File {
        match self {
            Self::Bookmark(_) => File::Bookmark,
            Self::Config(_) => File::Config,
            Self::Plan { .. } => File::Plan,
        }
    }
}

/// The ways to put a record into its file. Each is durable once it returns `Ok`.
pub trait Medium {
    /// In one step, through a second file. That needs free space.
    fn replace(&mut self) -> io::Result<()>;
    /// In the room that the file has. A crash may leave it damaged, which is the same as missing.
    fn overwrite(&mut self) -> io::Result<()>;
    fn remove(&mut self) -> io::Result<()>;
}

#[derive(Debug)]
pub enum Durability {
    Written,
    /// The file is gone, so at least its last content cannot come back after a crash.
    Removed(io::Error),
    Failed(io::Error),
}

/// A full file system must neither hold up a purge nor cost the bookmark, without which the next
/// start empties the disk tier.
pub fn save(medium: &mut impl Medium) -> Durability {
    match medium.replace().or_else(|_| medium.overwrite()) {
        Ok(()) => Durability::Written,
        Err(error) if medium.remove().is_ok() => Durability::Removed(error),
        Err(error) => Durability::Failed(error),
    }
}

/// When to write one file: one write at a time, which many changes can share.
#[derive(Default)]
pub(super) struct Schedule {
    is_outdated: bool,
    is_writing: bool,
    /// Set while writes fail.
    again: Option<Instant>,
}

impl Schedule {
    pub(super) fn outdate(&mut self) {
        self.is_outdated = true;
    }

    /// Whether a write begins now.
    pub(super) fn begin(&mut self, now: Instant) -> bool {
        let is_due = self.is_outdated || self.again.is_some_and(|again| again <= now);
        let begins = is_due && !self.is_writing;
        if begins {
            (self.is_outdated, self.is_writing) = (false, true);
        }
        begins
    }

    pub(super) fn end(&mut self, now: Instant, file: File, durability: &Durability) {
        self.is_writing = false;
        let (what, pause) = match file {
            File::Bookmark => ("its place in the update log", PAUSE),
            File::Config => ("its configuration", PAUSE),
            // It is large, and little is lost without it.
            File::Plan => ("its plan", 60 * PAUSE),
        };
        match durability {
            Durability::Written => {
                if self.again.take().is_some() {
                    tracing::info!("the node can save {what} again");
                }
            }
            Durability::Removed(error) | Durability::Failed(error) => {
                if self.again.replace(now + pause).is_none() {
                    tracing::warn!("the node cannot save {what}: {error}; still trying");
                }
            }
        }
    }
}
