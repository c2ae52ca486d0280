//! What nodes have said of each object, besides how often it is asked for.

use std::sync::Arc;

use enroute_object::{ORIGINAL, Original};
use enroute_placement::{
    model::{Demand, NamedVersion, Object, Versions},
    rounds::Kind,
};
use enroute_proto::{ObjectReport, VersionReport};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::{
    by_version::{Sizes, Tallies, VersionKey},
    variants::{Texts, Variants},
};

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

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) name: Arc<str>,
    /// The original's; 0 where unknown.
    #[serde(default)]
    bytes: u64,
    #[serde(default, skip_serializing_if = "Sizes::is_empty")]
    pub(super) derived: Sizes,
    /// Both of those, as a snapshot of format 1 has them.
    #[serde(default, skip_serializing)]
    sizes: Vec<u64>,
    /// As text, which like objects share.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    original: Option<Arc<str>>,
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
    /// Of this term. For people only.
    #[serde(skip)]
    pub(super) tallies: Tallies,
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

    /// Takes the sizes of only those versions that are `wanted`.
    pub(super) fn learn(
        &mut self,
        report: &ObjectReport,
        wanted: impl FnMut(&&VersionReport) -> bool,
    ) -> &mut Entry {
        let (id, Self { entries, texts, .. }) = (self.id(&report.object), self);
        let entry = entries.entry(id).or_insert_with(|| Entry::new(&report.object));
        entry.learn(report, wanted);
        if let Ok(original) = report.original.parse::<Original>() {
            entry.original = Some(texts.share(&original.to_string()));
        }
        entry.variants.learn(&report.variants, texts);
        if report.uncacheable && (1..=LONGEST_REASON).contains(&report.why_uncacheable.len()) {
            entry.why_uncacheable = Some(texts.share(&report.why_uncacheable));
        }
        entry
    }

    /// Replaces each version's estimated share of the original's size by the geometric mean of
    /// those measured.
    pub(super) fn measure_ratios(&self, versions: &mut [NamedVersion]) {
        // In whole numbers, so that the order of the table makes no difference.
        const UNIT: f64 = 1e6;
        let mut logarithms = vec![(0_i64, 0.0); versions.len()];
        let keys = versions.iter().map(|version| VersionKey::of(&version.estimate.name));
        let indices: HashMap<VersionKey, usize> = keys.zip(0..).collect();
        for entry in self.entries.values().filter(|entry| !entry.opaque && entry.bytes > 0) {
            for (version, bytes) in entry.derived.iter() {
                let Some((sum, count)) = indices.get(&version).map(|&at| &mut logarithms[at])
                else {
                    continue;
                };
                *sum += ((bytes as f64 / entry.bytes as f64).ln() * UNIT) as i64;
                *count += 1.0;
            }
        }
        for (version, (sum, count)) in versions.iter_mut().zip(logarithms) {
            if count > 0.0 {
                version.estimate.size_ratio = (sum as f64 / UNIT / count).exp();
            }
        }
    }
}

impl Entry {
    pub(super) fn new(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// After a snapshot has been read, whose named `versions` were these.
    pub(super) fn resume(&mut self, versions: &[&str], texts: &mut Texts) {
        for (version, bytes) in versions.iter().zip(std::mem::take(&mut self.sizes)) {
            if bytes > 0 {
                self.measure(version, bytes);
            }
        }
        self.original = self.original.take().map(|text| texts.share(&text));
        self.variants.share_texts(texts);
    }

    fn learn(&mut self, report: &ObjectReport, wanted: impl FnMut(&&VersionReport) -> bool) {
        let measured = report.versions.iter().filter(|it| it.bytes > 0).filter(wanted);
        let measured = measured.map(|it| (it.version.as_str(), it.bytes));
        let original = (report.original_bytes > 0).then_some((ORIGINAL, report.original_bytes));
        for (version, bytes) in original.into_iter().chain(measured) {
            self.measure(version, bytes.min(LARGEST_BYTES));
            // A node that knows no size has seen no answer, so only such a report clears a flag.
            self.uncacheable = false;
            self.opaque &= version == ORIGINAL;
        }
        self.width = Some(report.original_width).filter(|&width| width > 0).or(self.width);
        self.opaque |= report.opaque;
        self.uncacheable |= report.uncacheable;
    }

    fn measure(&mut self, version: &str, bytes: u64) {
        if version != ORIGINAL {
            return self.derived.measure(VersionKey::of(version), bytes);
        }
        if self.bytes > 0 && self.bytes != bytes {
            // A new revision, of which nothing else is known yet.
            (self.derived, self.width, self.original, self.opaque) = Default::default();
        }
        self.bytes = bytes;
    }

    pub(super) fn size(&self, version: &str) -> Option<u64> {
        match version {
            ORIGINAL if self.bytes > 0 => Some(self.bytes),
            // Every version of it is the original.
            ORIGINAL if self.opaque => self.derived.iter().map(|(_, bytes)| bytes).max(),
            _ => self.derived.get(VersionKey::of(version)),
        }
    }

    pub(super) fn kind(&self) -> Kind {
        if self.opaque { Kind::Plain } else { Kind::Image(self.original()) }
    }

    pub(super) fn original(&self) -> Option<Original> {
        self.original.as_ref()?.parse().ok()
    }

    fn is_unmeasured(&self) -> bool {
        self.bytes == 0 && self.derived.is_empty()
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
        self.fault().or_else(|| self.is_unmeasured().then_some(unmeasured))
    }

    /// An assignment takes the room of all the variants that are filled for it.
    pub(super) fn make_room_for_variants(&self, object: &mut Object) {
        let samples = self.variants.samples();
        let derived = samples.iter().filter(|sample| sample.is_derived()).count();
        for (version, bytes) in object.sizes.iter_mut().enumerate() {
            let is_derived = derived > 0 && !object.at_origin.contains(version);
            *bytes *= if is_derived { derived } else { samples.len().max(1) } as u64;
        }
    }

    /// With the `versions` that all objects share.
    pub(super) fn object(&self, id: u64, versions: &Versions, demand: Demand) -> Option<Object> {
        if self.opaque {
            return Some(versions.plain(id, self.size(ORIGINAL).unwrap_or(ASSUMED_BYTES), demand));
        }
        let known = |version: usize| self.size(&versions.list()[version].name);
        let is_unmeasured = (0..versions.list().len()).all(|version| known(version).is_none());
        let assumed = |version| (version == 0 && is_unmeasured).then_some(ASSUMED_BYTES);
        let image = versions.image(id, |version| known(version).or(assumed(version)), demand)?;
        Some(Object { transcode: versions.transcode_at(self.width).clone(), ..image })
    }
}

#[cfg(test)]
mod tests {
    use enroute_cluster_file::ClusterFile;

    use super::*;

    fn file() -> ClusterFile {
        ClusterFile::alone("a", "http://127.0.0.1:1", "127.0.0.1:2").unwrap()
    }

    fn learn(entry: &mut Entry, original_bytes: u64, large: u64, opaque: bool, uncacheable: bool) {
        let versions = vec![VersionReport { version: "large".into(), requests: 1, bytes: large }];
        let report =
            ObjectReport { versions, original_bytes, opaque, uncacheable, ..Default::default() };
        entry.learn(&report, |_| true);
    }

    #[test]
    fn a_narrow_original_limits_what_is_derived_until_the_revision_changes() {
        let (mut entry, versions) = (Entry::new("/a"), Versions::new(file().version_estimates()));
        let mut large_makes_medium = |original_bytes, original_width| {
            let report = ObjectReport { original_bytes, original_width, ..Default::default() };
            entry.learn(&report, |_| true);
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
        assert_eq!([ORIGINAL, "large"].map(|it| entry.size(it)), [Some(9000), Some(1000)]);
        learn(&mut entry, 8999, 0, false, false);
        assert_eq!([ORIGINAL, "large"].map(|it| entry.size(it)), [Some(8999), None]);
    }

    #[test]
    fn sizes_that_were_stored_by_place_are_found_by_name() {
        let stored =
            r#"{"name": "/a", "sizes": [9000, 0, 300], "opaque": false, "uncacheable": false}"#;
        let (mut entry, names) =
            (serde_json::from_str::<Entry>(stored).unwrap(), [ORIGINAL, "large", "small"]);
        entry.resume(&names, &mut Texts::default());
        assert_eq!(names.map(|it| entry.size(it)), [Some(9000), None, Some(300)]);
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
