//! A machine that runs one node's process at a time, and what outlasts the process there.

use std::{io, time::Instant};

use enroute_protocol::node::{File, Medium, Record, Restored};

use crate::{Revisions, cache::Copies};

#[derive(Clone)]
pub(crate) struct Host {
    /// In `NAMES`.
    pub(crate) name: usize,
    /// 0 without a data directory, and then it has no disk tier either.
    pub(crate) directory: u64,
    /// Its control stream has only the fields that the first release knows.
    pub(crate) is_first_release: bool,
    /// Even overwriting a file needs free space.
    pub(crate) copies_on_write: bool,
    pub(crate) files: Restored,
    pub(crate) disk_tier: Copies,
    /// The bookmark has been on disk, and the file system has allowed it to stay.
    pub(crate) has_had_bookmark: bool,
    /// No process here may serve anything older, since purges have counted it as reached.
    pub(crate) promised: Revisions,
    pub(crate) full_until: Instant,
    /// Until then every write fails, the disk tier's purges too.
    pub(crate) failing_until: Instant,
    /// Until then it rejects new configurations, as for a port in use.
    pub(crate) rejects_until: Instant,
}

impl Host {
    pub(crate) fn new(now: Instant, name: usize, directory: u64) -> Self {
        Self {
            name,
            directory,
            is_first_release: false,
            copies_on_write: false,
            files: Restored::default(),
            disk_tier: Copies::default(),
            has_had_bookmark: false,
            promised: Revisions::default(),
            full_until: now,
            failing_until: now,
            rejects_until: now,
        }
    }

    /// Whether a restart may find no bookmark.
    pub(crate) fn is_forgetful(&self) -> bool {
        self.directory == 0 || self.copies_on_write
    }
}

/// One record on its way into a host's data directory.
pub(crate) struct Write<'a> {
    pub(crate) now: Instant,
    pub(crate) host: &'a mut Host,
    pub(crate) record: Record,
}

impl Write<'_> {
    fn put(&mut self, needs_space: bool) -> io::Result<()> {
        let Host { directory: 1.., files, .. } = self.host else { return Ok(()) };
        if self.now < self.host.failing_until || (needs_space && self.now < self.host.full_until) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        match self.record.clone() {
            Record::Bookmark(bookmark) => {
                files.bookmark = Some(bookmark);
                self.host.has_had_bookmark = !self.host.copies_on_write;
            }
            Record::Config(config) => files.config = Some(*config),
            Record::Plan { part, log_id } => files.plan = Some((part, Some(log_id))),
        }
        Ok(())
    }
}

impl Medium for Write<'_> {
    fn replace(&mut self) -> io::Result<()> {
        self.put(true)
    }

    fn overwrite(&mut self) -> io::Result<()> {
        let fits = match self.record.file() {
            File::Bookmark => self.host.files.bookmark.is_some(),
            File::Config => self.host.files.config.is_some(),
            File::Plan => false,
        };
        self.put(!fits || self.host.copies_on_write)
    }

    fn remove(&mut self) -> io::Result<()> {
        if self.now < self.host.failing_until {
            return Err(io::ErrorKind::ReadOnlyFilesystem.into());
        }
        match self.record.file() {
            File::Bookmark => self.host.files.bookmark = None,
            File::Config => self.host.files.config = None,
            File::Plan => self.host.files.plan = None,
        }
        Ok(())
    }
}
