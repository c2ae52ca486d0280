//! What nodes have said of each object, besides how often it is asked for.

use std::sync::Arc;

use enroute_cluster_file::ClusterFile;
use enroute_placement::model::{Demand, Object, Version, Versions};
use enroute_proto::ObjectReport;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::variants::{Texts, Variants};

/// Assumed of an original that nobody has fetched.
const ASSUMED_BYTES: u64 = 256 << 10;
/// A petabyte, so that sums of sizes cannot overflow.
const LARGEST_BYTES: u64 = 1 << 50;
const LONGEST_REASON: usize = 200;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Catalogue {
    /// Random, so that no client can make two names share an id.
    seed: u64,
    pub(super) entries: HashMap<u64, Entry>,
    #[serde(skip)]
    pub(super) texts: Texts,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) name: Arc<str>,
    /// By version; 0 or absent where unknown.
    sizes: Vec<u64>,
    /// The original's, if its versions are known to be lossy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    width: Option<u32>,
    pub(super) opaque: bool,
    uncacheable: bool,
    /// In the words of the node that last found it so. The first release has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    why_uncacheable: Option<Arc<str>>,
    #[serde(default, skip_serializing_if = "Variants::is_empty")]
    pub(super) variants: Variants,
    /// Listed in a QoS rule, and so placed whether or not anyone asks.
    #[serde(skip)]
    pub(super) required: bool,
    /// Requests in this term without decay, by node and version. For people only.
    #[serde(skip)]
    pub(super) tallies: Vec<((u16, u8), u32)>,
}

impl Catalogue {
    pub(super) fn new() -> Self {
        Self { seed: rand::random(), ..Self::default() }
    }

    pub(super) fn id(&self, name: &str) -> u64 {
        xxhash_rust::xxh3::xxh3_64_with_seed(name.as_bytes(), self.seed)
    }

    pub(super) fn enter(&mut self, name: &str) -> &mut Entry {
        self.entries.entry(self.id(name)).or_insert_with(|| Entry::new(name))
    }

    pub(super) fn learn(&mut self, report: &ObjectReport, file: &ClusterFile) -> &mut Entry {
        let (id, Self { entries, texts, .. }) = (self.id(&report.object), self);
        let entry = entries.entry(id).or_insert_with(|| Entry::new(&report.object));
        entry.learn(report, file);
        entry.variants.learn(&report.variants, texts);
        if report.uncacheable && (1..=LONGEST_REASON).contains(&report.why_uncacheable.len()) {
            entry.why_uncacheable = Some(texts.share(&report.why_uncacheable));
        }
        entry
    }

    /// Replaces each version's estimated share of the original's size by the geometric mean of
    /// those measured.
    pub(super) fn measure_ratios(&self, versions: &mut [Version]) {
        // In whole numbers, so that the order of the table makes no difference.
        const UNIT: f64 = 1e6;
        let mut logarithms = vec![(0_i64, 0.0); versions.len()];
        for entry in self.entries.values().filter(|entry| !entry.opaque) {
            for (version, (sum, count)) in logarithms.iter_mut().enumerate().skip(1) {
                if let (Some(original), Some(bytes)) = (entry.size(0), entry.size(version)) {
                    *sum += ((bytes as f64 / original as f64).ln() * UNIT) as i64;
                    *count += 1.0;
                }
            }
        }
        for (version, (sum, count)) in versions.iter_mut().zip(logarithms) {
            if count > 0.0 {
                version.size_ratio = (sum as f64 / UNIT / count).exp();
            }
        }
    }
}

impl Entry {
    pub(super) fn new(name: &str) -> Self {
        let (sizes, tallies) = Default::default();
        Self {
            name: name.into(),
            sizes,
            tallies,
            width: None,
            opaque: false,
            uncacheable: false,
            why_uncacheable: None,
            variants: Variants::default(),
            required: false,
        }
    }

    fn learn(&mut self, report: &ObjectReport, file: &ClusterFile) {
        let measured = report.versions.iter().filter(|it| it.bytes > 0);
        let measured = measured.filter_map(|it| Some((file.version_index(&it.version)?, it.bytes)));
        let original = (report.original_bytes > 0).then_some((0, report.original_bytes));
        for (version, bytes) in original.into_iter().chain(measured) {
            self.measure(version, bytes.min(LARGEST_BYTES));
            // A node that knows no size has seen no answer, so only such a report clears a flag.
            self.uncacheable = false;
            self.opaque &= version == 0;
        }
        self.width = Some(report.original_width).filter(|&width| width > 0).or(self.width);
        self.opaque |= report.opaque;
        self.uncacheable |= report.uncacheable;
    }

    fn measure(&mut self, version: usize, bytes: u64) {
        let known = self.size(version);
        if version == 0 && known.is_some_and(|known| known != bytes) {
            // A new revision, of which nothing else is known yet.
            self.sizes.clear();
            (self.width, self.opaque) = (None, false);
        }
        // A derived version's size varies with its source. Following that would shake the plan.
        if version == 0 || known.is_none_or(|known| bytes > known || bytes < known - known / 8) {
            self.sizes.resize(self.sizes.len().max(version + 1), 0);
            self.sizes[version] = bytes;
        }
    }

    fn size(&self, version: usize) -> Option<u64> {
        self.sizes.get(version).copied().filter(|&bytes| bytes > 0)
    }

    /// `earlier[version]` is the index that the version had before, if it was there.
    pub(super) fn renumber_sizes(&mut self, earlier: &[Option<usize>]) {
        self.sizes = earlier.iter().map(|&at| self.size(at?)).map(|it| it.unwrap_or(0)).collect();
    }

    /// Returns how many tallies that adds.
    pub(super) fn tally(&mut self, node: usize, version: usize, requests: u64) -> usize {
        let (key, requests) =
            ((node as u16, version as u8), requests.try_into().unwrap_or(u32::MAX));
        let found = self.tallies.binary_search_by_key(&key, |&(key, _)| key);
        match found {
            Ok(at) => self.tallies[at].1 = self.tallies[at].1.saturating_add(requests),
            Err(at) => self.tallies.insert(at, (key, requests)),
        }
        usize::from(found.is_err())
    }

    /// A path of a QoS rule is placed whatever is known of it: its nodes then say why they lack it,
    /// and go on trying.
    pub(super) fn is_placeable(&self) -> bool {
        self.required || self.obstacle().is_none()
    }

    /// Why no node could fill an assignment of it, if the last report says so.
    pub(super) fn fault(&self) -> Option<&str> {
        if self.uncacheable {
            return self
                .why_uncacheable
                .as_deref()
                .or(Some("its last response could not be stored"));
        }
        let personal = "its responses vary on fields that no fill repeats, such as cookies";
        self.variants.are_personal().then_some(personal)
    }

    /// Why demand alone would not get it placed.
    pub(super) fn obstacle(&self) -> Option<&str> {
        let unmeasured = "no request for it has had a response that could be stored";
        self.fault().or_else(|| self.sizes.iter().all(|&bytes| bytes == 0).then_some(unmeasured))
    }

    /// An assignment takes the room of all the variants that are filled for it.
    pub(super) fn object(&self, id: u64, versions: &Versions, demand: Demand) -> Option<Object> {
        let (mut object, samples) =
            (self.one_variant(id, versions, demand)?, self.variants.samples());
        let derived = samples.iter().filter(|sample| sample.is_derived()).count();
        for (version, bytes) in object.sizes.iter_mut().enumerate() {
            let is_derived = derived > 0 && !object.at_origin.contains(version);
            *bytes *= if is_derived { derived } else { samples.len().max(1) } as u64;
        }
        Some(object)
    }

    fn one_variant(&self, id: u64, versions: &Versions, demand: Demand) -> Option<Object> {
        let first_known = self.sizes.iter().copied().find(|&bytes| bytes > 0);
        if self.opaque {
            return Some(versions.plain(id, first_known.unwrap_or(ASSUMED_BYTES), demand));
        }
        let assumed = |version| (version == 0 && first_known.is_none()).then_some(ASSUMED_BYTES);
        let image =
            versions.image(id, |version| self.size(version).or(assumed(version)), demand)?;
        Some(Object { transcode: versions.transcode_at(self.width).clone(), ..image })
    }
}

#[cfg(test)]
mod tests {
    use enroute_proto::VersionReport;

    use super::*;

    fn file() -> ClusterFile {
        ClusterFile::alone("a", "http://127.0.0.1:1", "127.0.0.1:2").unwrap()
    }

    fn learn(entry: &mut Entry, original_bytes: u64, large: u64, opaque: bool, uncacheable: bool) {
        let versions = vec![VersionReport { version: "large".into(), requests: 1, bytes: large }];
        let report =
            ObjectReport { versions, original_bytes, opaque, uncacheable, ..Default::default() };
        entry.learn(&report, &file());
    }

    #[test]
    fn a_narrow_original_limits_what_is_derived_until_the_revision_changes() {
        let (mut entry, versions) = (Entry::new("/a"), Versions::new(file().version_estimates()));
        let mut large_makes_medium = |original_bytes, original_width| {
            let report = ObjectReport { original_bytes, original_width, ..Default::default() };
            entry.learn(&report, &file());
            entry.object(1, &versions, Demand::default()).unwrap().transcode.cost(1, 2).is_finite()
        };
        assert!(large_makes_medium(9000, 0));
        assert!(!large_makes_medium(9000, 1000));
        assert!(!large_makes_medium(9000, 0));
        assert!(large_makes_medium(8999, 0));
    }

    #[test]
    fn sizes_hold_still_until_the_revision_changes() {
        let mut entry = Entry::new("/a");
        learn(&mut entry, 9000, 1000, false, false);
        learn(&mut entry, 9000, 950, false, false);
        assert_eq!(entry.sizes, [9000, 1000]);
        learn(&mut entry, 8999, 0, false, false);
        assert_eq!(entry.sizes, [8999]);
    }

    #[test]
    fn a_report_that_knows_nothing_clears_no_flag() {
        let mut entry = Entry::new("/a");
        learn(&mut entry, 9000, 0, true, true);
        learn(&mut entry, 0, 0, false, false);
        assert!(entry.opaque && !entry.is_placeable());
        learn(&mut entry, 9000, 0, false, false);
        assert!(entry.opaque && entry.is_placeable());
        learn(&mut entry, 9000, 1000, false, false);
        assert!(!entry.opaque);
    }
}
