//! What clients have asked for since the last report, in bounded memory.

use std::{
    hash::BuildHasher,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    },
};

use enroute_object::Original;
use enroute_proto::{ObjectReport, RequestSample, VariantReport, VersionReport};
use foldhash::{HashMap, HashSet, fast::RandomState};
use http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::{CachedCopy, Observation, Unfit};
use crate::{
    caching::{Stored, sample_of},
    settings::{Version, VersionId, Versions},
};

const SHARDS: usize = 64;
/// 12 MiB in all: about 45,000 objects from one report to the next.
const SHARD_BYTES: usize = 192 << 10;
/// What a record takes besides its name.
const RECORD_BYTES: usize = 224;
/// What a sample takes besides its text.
const SAMPLE_BYTES: usize = 96;
/// Of one object, from one report to the next.
const MOST_VARIANTS: usize = 8;
const MOST_RECIPES: usize = 64;
/// Sampling a request costs more than a hit does, so only this many hits a report are sampled.
const SAMPLED_HITS: u32 = 256;

/// A client's request and its response, from which a plan's fills learn what to send.
#[derive(Clone, Copy)]
pub(crate) struct Sampled<'a> {
    pub(crate) request: &'a HeaderMap,
    pub(crate) response: &'a Stored,
    /// It asked for a derived version.
    pub(crate) is_derived: bool,
    /// The request itself went upstream.
    pub(crate) was_fetched: bool,
}

pub(crate) struct Demand {
    shards: [Mutex<Shard>; SHARDS],
    hasher: RandomState,
    is_ignored: AtomicBool,
    sampled_hits: AtomicU32,
}

#[derive(Default)]
struct Shard {
    records: HashMap<Box<str>, Record>,
    /// Each once, since many requests are alike.
    samples: HashSet<Arc<Sample>>,
    bytes: usize,
}

#[derive(Default)]
pub(super) struct Record {
    counts: SmallVec<[Count; 1]>,
    variants: SmallVec<[Variant; 1]>,
    original_bytes: u64,
    original_width: u32,
    original: Option<Original>,
    opaque: bool,
    unfit: Option<Unfit>,
}

struct Variant {
    id: u64,
    requests: u64,
    sample: Option<Arc<Sample>>,
}

#[derive(PartialEq, Eq, Hash)]
struct Sample {
    /// `None` if the variant depends on fields that no sample may have.
    fields: Option<String>,
    vary: String,
    is_derived: bool,
    was_fetched: bool,
}

struct Count {
    version: VersionId,
    /// The name of a per-request version.
    recipe: Option<Box<str>>,
    requests: u64,
    bytes: u64,
}

impl Default for Demand {
    fn default() -> Self {
        Self {
            shards: std::array::from_fn(|_| Mutex::default()),
            hasher: RandomState::default(),
            is_ignored: AtomicBool::new(false),
            sampled_hits: AtomicU32::new(0),
        }
    }
}

impl Demand {
    /// For a node that reports to no one.
    pub(crate) fn ignore(&self) {
        self.is_ignored.store(true, Relaxed);
    }

    /// Counts requests that no copy answered.
    pub(crate) fn add(&self, object: &str, version: &Version, requests: u32, seen: Observation) {
        self.change(object, |record| {
            record.add(version.id, version.recipe_name().map(Box::from), requests, seen);
        });
    }

    /// Counts requests that `copy` answered. `opaque` if it is an original that stood in for them.
    pub(crate) fn add_for(&self, object: &str, copy: &CachedCopy, requests: u32, opaque: bool) {
        self.change(object, |record| {
            let mut seen = Observation::of(copy);
            seen.opaque |= opaque && seen.unfit.is_none();
            record.add(copy.version, copy.recipe_name(), requests, seen);
        });
    }

    fn change(&self, object: &str, change: impl FnOnce(&mut Record)) {
        if !self.is_ignored.load(Relaxed) {
            self.shard(object).lock().change(object, change);
        }
    }

    /// Keeps one request for each variant, by preference one that upstream has seen.
    pub(crate) fn sample(&self, object: &str, sampled: Sampled<'_>) {
        let Sampled { request, response, is_derived, was_fetched } = sampled;
        if self.is_ignored.load(Relaxed) || response.status() != StatusCode::OK {
            return;
        }
        let fields = sample_of(request, response);
        let names = response.varies_on().filter(|_| fields.is_some());
        let vary = names.collect::<Vec<_>>().join(",");
        let shard = &mut *self.shard(object).lock();
        let sample = shard.share(Sample { fields, vary, is_derived, was_fetched });
        shard.change(object, |record| {
            if let Some(variant) = record.variant(response.variant())
                && variant.sample.as_ref().is_none_or(|kept| was_fetched && !kept.was_fetched)
            {
                variant.sample = Some(sample);
            }
        });
    }

    /// As [`Self::sample`], for the first few callers after each report. The hottest copies are
    /// among them, so a coordinator that has lost its samples soon has new ones.
    pub(crate) fn sample_hit(&self, object: &str, sampled: Sampled<'_>) {
        if self.sampled_hits.load(Relaxed) < SAMPLED_HITS {
            self.sampled_hits.fetch_add(1, Relaxed);
            self.sample(object, sampled);
        }
    }

    pub(super) fn take(&self) -> impl Iterator<Item = (Box<str>, Record)> {
        self.sampled_hits.store(0, Relaxed);
        self.shards.iter().flat_map(|shard| std::mem::take(&mut *shard.lock()).records)
    }

    fn shard(&self, object: &str) -> &Mutex<Shard> {
        &self.shards[self.hasher.hash_one(object) as usize % SHARDS]
    }
}

impl Sample {
    fn weight(&self) -> usize {
        SAMPLE_BYTES + self.fields.as_ref().map_or(0, String::capacity) + self.vary.len()
    }
}

impl Shard {
    fn change(&mut self, object: &str, change: impl FnOnce(&mut Record)) {
        if self.bytes > SHARD_BYTES {
            self.make_room();
        }
        let record = match self.records.get_mut(object) {
            Some(record) => record,
            None => {
                self.bytes += RECORD_BYTES + object.len();
                self.records.entry(object.into()).or_default()
            }
        };
        self.bytes -= record.spilled_bytes();
        change(record);
        self.bytes += record.spilled_bytes();
    }

    fn share(&mut self, sample: Sample) -> Arc<Sample> {
        self.samples.get(&sample).cloned().unwrap_or_else(|| {
            let sample = Arc::new(sample);
            self.bytes += sample.weight();
            self.samples.insert(Arc::clone(&sample));
            sample
        })
    }

    fn make_room(&mut self) {
        self.drop_unused_samples();
        if self.bytes > SHARD_BYTES / 4 * 3 {
            self.forget_the_quieter_half();
            self.drop_unused_samples();
        }
    }

    fn drop_unused_samples(&mut self) {
        self.samples.retain(|sample| Arc::strong_count(sample) > 1);
        let records =
            self.records.iter().map(|(name, it)| RECORD_BYTES + name.len() + it.spilled_bytes());
        self.bytes = records.chain(self.samples.iter().map(|it| it.weight())).sum();
    }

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
    }
}

impl Record {
    fn add(
        &mut self,
        version: VersionId,
        recipe: Option<Box<str>>,
        requests: u32,
        seen: Observation,
    ) {
        let known = self.counts.iter().position(|count| count.version == version);
        let at = known.unwrap_or_else(|| {
            if recipe.is_some() {
                self.make_room_for_a_recipe();
            }
            self.counts.push(Count { version, recipe, requests: 0, bytes: 0 });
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
        self.original = seen.original.or(self.original);
        self.opaque |= seen.opaque;
        self.unfit = seen.unfit;
        if let Some(variant) = seen.variant.filter(|_| requests > 0).and_then(|id| self.variant(id))
        {
            variant.requests += u64::from(requests);
        }
    }

    /// The quietest goes, so a flood of recipes takes turns in one place and leaves the busy ones.
    fn make_room_for_a_recipe(&mut self) {
        let recipes = || self.counts.iter().enumerate().filter(|(_, count)| count.recipe.is_some());
        if recipes().count() >= MOST_RECIPES
            && let Some((at, _)) = recipes().min_by_key(|(_, count)| count.requests)
        {
            self.counts.remove(at);
        }
    }

    /// `None` once there are too many.
    fn variant(&mut self, id: u64) -> Option<&mut Variant> {
        if self.variants.len() < MOST_VARIANTS && self.variants.iter().all(|it| it.id != id) {
            self.variants.push(Variant { id, requests: 0, sample: None });
        }
        self.variants.iter_mut().find(|variant| variant.id == id)
    }

    fn spilled_bytes(&self) -> usize {
        let names = self.counts.iter().filter_map(|count| count.recipe.as_ref());
        on_heap(&self.variants)
            + on_heap(&self.counts)
            + names.map(|name| name.len()).sum::<usize>()
    }

    /// Takes the sizes from a held copy of the object, unless it is of a recipe that nobody asked for.
    pub(super) fn learn_from(&mut self, copy: &CachedCopy) {
        if !copy.is_per_request() || self.counts.iter().any(|count| count.version == copy.version) {
            self.add(
                copy.version,
                None,
                0,
                Observation { unfit: self.unfit, ..Observation::of(copy) },
            );
        }
    }

    /// Leaves out the versions that are no longer configured.
    pub(super) fn into_report(self, object: String, versions: &Versions) -> ObjectReport {
        let named = |count: &Count| {
            let recipe = count.recipe.as_deref().filter(|_| versions.uses_recipes);
            let version = recipe.or_else(|| Some(&*versions.with_id(count.version)?.name))?.into();
            Some(VersionReport { version, requests: count.requests, bytes: count.bytes })
        };
        ObjectReport {
            original: self.original.map(|it| it.to_string()).unwrap_or_default(),
            object,
            versions: self.counts.iter().filter_map(named).collect(),
            original_bytes: self.original_bytes,
            original_width: self.original_width,
            opaque: self.opaque,
            uncacheable: self.unfit.is_some(),
            why_uncacheable: self.unfit.map(|it| it.failure().to_string()).unwrap_or_default(),
            variants: self.variants.iter().map(Variant::report).collect(),
        }
    }

    fn requests(&self) -> u64 {
        self.counts.iter().map(|count| count.requests).sum()
    }
}

fn on_heap<T>(list: &SmallVec<[T; 1]>) -> usize {
    if list.spilled() { list.capacity() * size_of::<T>() } else { 0 }
}

impl Variant {
    fn report(&self) -> VariantReport {
        let mut report =
            VariantReport { id: self.id, requests: self.requests, ..Default::default() };
        if let Some(Sample { fields, vary, is_derived, was_fetched }) = self.sample.as_deref() {
            let sample =
                |fields| RequestSample { fields, vary: Some(vary.clone()), derived: *is_derived };
            report.sample = fields.clone().map(sample);
            (report.personal, report.fetched) = (fields.is_none(), *was_fetched);
        }
        report
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::example_with_recipes;

    #[test]
    fn a_flood_of_recipes_neither_grows_a_record_nor_costs_a_popular_one_its_count() {
        let (demand, versions) = (Demand::default(), example_with_recipes().versions);
        let add = |name: &str| {
            demand.add("/a", &versions.called(name).unwrap(), 1, Observation::default())
        };
        add("small");
        for width in 1000..3000 {
            add("w=77,f=webp");
            add(&format!("w={width},f=png"));
        }
        let (_, record) = demand.take().next().unwrap();
        let counts = record.into_report(String::new(), &versions).versions;
        let first: Vec<_> = counts[..2].iter().map(|it| (&*it.version, it.requests)).collect();
        assert_eq!(
            (counts.len(), first),
            (MOST_RECIPES + 1, vec![("small", 1), ("w=77,f=webp", 2000)])
        );
    }

    #[test]
    fn a_scan_neither_grows_the_table_nor_costs_a_popular_object_its_count() {
        let (demand, versions) = (Demand::default(), example_with_recipes().versions);
        let add = |name: String| demand.add(&name, versions.original(), 1, Observation::default());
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
