//! Purges whose files may still exist.
//!
//! A purge is durable once it is in the journal, however many files it covers. The journal is
//! emptied when those files are gone for good, and is applied to every file at the next start.

use std::{
    io::{self, Read},
    os::unix::fs::FileExt,
};

use enroute_proto::selector::Kind as Selector;
use foldhash::HashMap;
use prost::Message;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    Entry,
    folder::{FileId, Folder},
};

const FORMAT: u32 = 1;
/// Past any of these, all older files count as purged, which is safe and takes no room.
const MOST_NAMES: usize = 100_000;
const MOST_PREFIXES: usize = 4096;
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
        let selector = |kind: &Selector| enroute_proto::Selector { kind: Some(kind.clone()) };
        let selectors = self.selectors.iter().map(selector).collect();
        let record = Record { format: FORMAT, before: self.before.0, selectors }.encode_to_vec();
        [&(record.len() as u32).to_le_bytes()[..], &xxh3_64(&record).to_le_bytes(), &record]
            .concat()
    }

    fn decode(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (length, rest) = bytes.split_first_chunk()?;
        let (checksum, rest) = rest.split_first_chunk()?;
        let (record, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        let whole = xxh3_64(record) == u64::from_le_bytes(*checksum);
        let record = Record::decode(record).ok().filter(|read| whole && read.format == FORMAT)?;
        let selectors = record.selectors.into_iter().map(|one| one.kind).collect::<Option<_>>()?;
        Some((Self { selectors, before: FileId(record.before) }, rest))
    }
}

/// What is purged among the files that have not been read yet.
#[derive(Default)]
pub(super) struct Purged {
    objects: HashMap<String, FileId>,
    tags: HashMap<String, FileId>,
    prefixes: HashMap<String, FileId>,
    all: FileId,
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
        Self { all: before, newest: before, ..Self::default() }
    }

    pub(super) fn add(&mut self, purge: &Purge) {
        self.newest = self.newest.max(purge.before);
        for selector in &purge.selectors {
            let before = match selector {
                Selector::Object(object) => self.objects.entry(object.clone()).or_default(),
                Selector::Tag(tag) => self.tags.entry(tag.clone()).or_default(),
                Selector::Prefix(prefix) => self.prefixes.entry(prefix.clone()).or_default(),
                Selector::All(_) | Selector::Path(_) | Selector::Exact(_) => &mut self.all,
            };
            *before = purge.before.max(*before);
        }
        if self.objects.len() + self.tags.len() > MOST_NAMES || self.prefixes.len() > MOST_PREFIXES
        {
            *self = Self::everything(self.newest);
        }
    }

    pub(super) fn covers(&self, id: FileId, entry: &Entry) -> bool {
        let later = |before: Option<&FileId>| before.is_some_and(|&before| id < before);
        id < self.all
            || later(self.objects.get(&*entry.object))
            || entry.head.tags().any(|tag| later(self.tags.get(tag)))
            || self.prefixes.iter().any(|(prefix, at)| id < *at && entry.object.starts_with(prefix))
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
