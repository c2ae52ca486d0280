//! What clients have asked for since the last report, in bounded memory.

use std::{
    hash::BuildHasher,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use enroute_proto::{ObjectReport, VersionReport};
use foldhash::{HashMap, fast::RandomState};
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::CachedCopy;
use crate::settings::{VersionId, Versions};

const SHARDS: usize = 64;
/// 12 MiB in all: about 70,000 objects from one report to the next.
const SHARD_BYTES: usize = 192 << 10;
/// What a record takes besides its name.
const RECORD_BYTES: usize = 128;

/// What an answer showed of its object. Sizes are 0 where unknown.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Observation {
    pub(crate) bytes: u64,
    pub(crate) original_bytes: u64,
    pub(crate) original_width: u32,
    /// It is no still raster image, so no version can be derived from it.
    pub(crate) opaque: bool,
    /// The answer was of no use to any other request.
    pub(crate) uncacheable: bool,
}

impl Observation {
    pub(crate) fn of(copy: &CachedCopy) -> Self {
        let bytes = copy.payload.length().unwrap_or(0);
        Self {
            bytes,
            original_bytes: match copy.lineage {
                Some(lineage) => lineage.original_bytes,
                None if copy.version == VersionId::ORIGINAL => bytes,
                None => 0,
            },
            original_width: copy.lineage.and_then(|lineage| lineage.original_width()).unwrap_or(0),
            opaque: copy.stands_in() || copy.lineage.is_some_and(|lineage| lineage.animated),
            uncacheable: !copy.head.suits_followers(),
        }
    }
}

pub(crate) struct Demand {
    shards: [Mutex<Shard>; SHARDS],
    hasher: RandomState,
    is_ignored: AtomicBool,
}

#[derive(Default)]
struct Shard {
    records: HashMap<Box<str>, Record>,
    bytes: usize,
}

#[derive(Default)]
pub(super) struct Record {
    counts: SmallVec<[Count; 1]>,
    original_bytes: u64,
    original_width: u32,
    opaque: bool,
    uncacheable: bool,
}

struct Count {
    version: VersionId,
    requests: u64,
    bytes: u64,
}

impl Default for Demand {
    fn default() -> Self {
        Self {
            shards: std::array::from_fn(|_| Mutex::default()),
            hasher: RandomState::default(),
            is_ignored: AtomicBool::new(false),
        }
    }
}

impl Demand {
    /// For a node that reports to no one.
    pub(crate) fn ignore(&self) {
        self.is_ignored.store(true, Relaxed);
    }

    pub(crate) fn add(&self, object: &str, version: VersionId, requests: u32, seen: Observation) {
        if self.is_ignored.load(Relaxed) {
            return;
        }
        let shard = &mut *self.shards[self.hasher.hash_one(object) as usize % SHARDS].lock();
        if let Some(record) = shard.records.get_mut(object) {
            return record.add(version, requests, seen);
        }
        if shard.bytes > SHARD_BYTES {
            shard.forget_the_quieter_half();
        }
        shard.bytes += RECORD_BYTES + object.len();
        shard.records.entry(object.into()).or_default().add(version, requests, seen);
    }

    pub(super) fn take(&self) -> impl Iterator<Item = (Box<str>, Record)> {
        self.shards.iter().flat_map(|shard| std::mem::take(&mut *shard.lock()).records)
    }
}

impl Shard {
    fn forget_the_quieter_half(&mut self) {
        let mut totals: Vec<u64> = self.records.values().map(Record::requests).collect();
        let middle = (totals.len() - 1) / 2;
        let median = *totals.select_nth_unstable(middle).1;
        // Most counts are 1, so only as many of the median's equals go as make up the half.
        let mut equals = totals[..=middle].iter().filter(|&&total| total == median).count();
        self.records.retain(|_, record| {
            let is_tied = record.requests() == median && equals > 0;
            equals -= usize::from(is_tied);
            record.requests() >= median && !is_tied
        });
        self.bytes = self.records.keys().map(|name| RECORD_BYTES + name.len()).sum();
    }
}

impl Record {
    fn add(&mut self, version: VersionId, requests: u32, seen: Observation) {
        let known = self.counts.iter().position(|count| count.version == version);
        let at = known.unwrap_or_else(|| {
            self.counts.push(Count { version, requests: 0, bytes: 0 });
            self.counts.len() - 1
        });
        let latest = |old, new| if new > 0 { new } else { old };
        let count = &mut self.counts[at];
        count.requests += u64::from(requests);
        count.bytes = latest(count.bytes, seen.bytes);
        self.original_bytes = latest(self.original_bytes, seen.original_bytes);
        if seen.original_width > 0 {
            self.original_width = seen.original_width;
        }
        self.opaque |= seen.opaque;
        self.uncacheable = seen.uncacheable;
    }

    /// Takes the sizes from a held copy of the object.
    pub(super) fn learn_from(&mut self, copy: &CachedCopy) {
        self.add(
            copy.version,
            0,
            Observation { uncacheable: self.uncacheable, ..Observation::of(copy) },
        );
    }

    /// Leaves out the versions that are no longer configured.
    pub(super) fn into_report(self, object: String, versions: &Versions) -> ObjectReport {
        let named = |count: &Count| {
            let version = versions[versions.position(count.version)?].name.to_string();
            Some(VersionReport { version, requests: count.requests, bytes: count.bytes })
        };
        ObjectReport {
            object,
            versions: self.counts.iter().filter_map(named).collect(),
            original_bytes: self.original_bytes,
            original_width: self.original_width,
            opaque: self.opaque,
            uncacheable: self.uncacheable,
        }
    }

    fn requests(&self) -> u64 {
        self.counts.iter().map(|count| count.requests).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scan_neither_grows_the_table_nor_costs_a_popular_object_its_count() {
        let demand = Demand::default();
        let add = |name: String| demand.add(&name, VersionId::ORIGINAL, 1, Observation::default());
        let padding = "x".repeat(2000);
        for once in 0..20_000 {
            add(format!("/popular/{}", once % 10));
            add(format!("/{padding}/{once}"));
        }
        let records: Vec<_> = demand.take().collect();
        assert!(records.len() * padding.len() < SHARDS * SHARD_BYTES);
        let popular = records.iter().filter(|(name, _)| name.starts_with("/popular/"));
        assert_eq!(popular.map(|(_, record)| record.requests()).sum::<u64>(), 20_000);
        assert_eq!(demand.take().count(), 0);
    }
}
