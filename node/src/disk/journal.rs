//! Purges whose files may still exist.
//!
//! A purge is durable once it is in the journal, however many files it covers. The journal is
//! emptied when those files are gone for good, and is applied to every file at the next start.

use std::{
    io::{self, Read},
    os::unix::fs::FileExt,
};

use enroute_object::Selector;
use prost::Message;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    Entry,
    folder::{FileId, Folder},
};
use crate::selection::{SelectorMap, Tags};

/// Format 2 adds the selectors `path` and `exact`, and its prefixes cover every spelling. Format 1
/// is read in the same way, which covers all that it meant.
const FORMAT: u32 = 2;
/// Past either of these, all older files count as purged, which is safe and takes no room.
const MOST_PURGED_BYTES: usize = 16 << 20;
const LONGEST_JOURNAL: u64 = 16 << 20;

/// Covers what `selectors` select among the files older than `before`.
pub(super) struct Purge {
    pub(super) selectors: Vec<Selector>,
    pub(super) before: FileId,
}

#[derive(Message)]
struct Record {
    #[prost(uint32, tag = "1")]
    format: u32,
    #[prost(uint64, tag = "2")]
    before: u64,
    #[prost(message, repeated, tag = "3")]
    selectors: Vec<enroute_proto::Selector>,
}

impl Purge {
    /// Its length, its checksum, and the record itself.
    pub(super) fn encode(&self) -> Vec<u8> {
        let selectors = self.selectors.iter().cloned().map(Into::into).collect();
        let record = Record { format: FORMAT, before: self.before.0, selectors }.encode_to_vec();
        [&(record.len() as u32).to_le_bytes()[..], &xxh3_64(&record).to_le_bytes(), &record]
            .concat()
    }

    fn decode(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (length, rest) = bytes.split_first_chunk()?;
        let (checksum, rest) = rest.split_first_chunk()?;
        let (record, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        let whole = xxh3_64(record) == u64::from_le_bytes(*checksum);
        let record = Record::decode(record)
            .ok()
            .filter(|read| whole && (1..=FORMAT).contains(&read.format))?;
        let selectors = record.selectors.iter().map(Selector::from).collect();
        Some((Self { selectors, before: FileId(record.before) }, rest))
    }
}

/// What is purged among the files that have not been read yet.
#[derive(Default)]
pub(super) struct Purged {
    /// For each selector, the first file that is newer than its last purge.
    before: SelectorMap<FileId>,
    newest: FileId,
}

impl Purged {
    /// `None` if the journal is damaged: it could have covered anything.
    pub(super) fn decode(mut journal: &[u8]) -> Option<Self> {
        let mut purged = Self::default();
        while !journal.is_empty() {
            let (purge, rest) = Purge::decode(journal)?;
            purged.add(&purge);
            journal = rest;
        }
        Some(purged)
    }

    pub(super) fn everything(before: FileId) -> Self {
        let mut purged = Self::default();
        purged.add(&Purge { selectors: vec![Selector::All], before });
        purged
    }

    pub(super) fn add(&mut self, purge: &Purge) {
        self.newest = self.newest.max(purge.before);
        for selector in &purge.selectors {
            self.before.update(selector, |before| *before = purge.before.max(*before));
        }
        if self.before.bytes() > MOST_PURGED_BYTES {
            *self = Self::everything(self.newest);
        }
    }

    pub(super) fn covers(&self, id: FileId, entry: &Entry) -> bool {
        self.before.covers(&entry.object, Tags::Of(&entry.head), |&before| id < before)
    }

    /// No file from this one on is covered.
    pub(super) fn newest(&self) -> FileId {
        self.newest
    }
}

/// The journal's file.
pub(super) struct Journal {
    length: u64,
}

impl Journal {
    pub(super) fn open(folder: &Folder) -> io::Result<(Self, Option<Purged>)> {
        let mut bytes = Vec::new();
        folder.journal()?.take(LONGEST_JOURNAL + 1).read_to_end(&mut bytes)?;
        let length = bytes.len() as u64;
        Ok((Self { length }, Purged::decode(&bytes).filter(|_| length <= LONGEST_JOURNAL)))
    }

    pub(super) fn length(&self) -> u64 {
        self.length
    }

    pub(super) fn append(&mut self, folder: &Folder, records: &[u8]) -> io::Result<()> {
        let at = self.length;
        if at + records.len() as u64 > LONGEST_JOURNAL {
            return Err(io::Error::other("the journal of purges is full"));
        }
        // Counted even if the write fails: what it left behind is still to be cleared.
        self.length += records.len() as u64;
        let file = folder.journal()?;
        file.write_all_at(records, at)?;
        file.sync_data()?;
        if at == 0 { folder.sync_root() } else { Ok(()) }
    }

    pub(super) fn clear(&mut self, folder: &Folder) -> io::Result<()> {
        folder.journal()?.set_len(0)?;
        self.length = 0;
        Ok(())
    }
}
