use std::collections::BTreeSet;

use super::{Demand, MAX_VERSIONS, Object, Transcode, VersionSet, hides_artefacts};

/// One configured version, by its estimates or measurements.
#[derive(Clone, Debug, PartialEq)]
pub struct Version {
    /// What identifies the version from one round to the next, when its index may have changed.
    pub name: String,
    /// The most pixels across; 0 where it has no limit.
    pub width: u32,
    /// Its size over the original's.
    pub size_ratio: f64,
    /// In ms.
    pub decode: f64,
    /// In ms.
    pub encode: f64,
    /// The versions that it may be derived from.
    pub sources: VersionSet,
    /// The origin serves it ready-made. Always true of the original, whatever is set here.
    pub at_origin: bool,
}

impl Version {
    /// Whether a lossy copy of this version, at most `pixels` wide, can be a source of `other`.
    ///
    /// Nothing is enlarged, so a narrow original makes copies narrower than their versions. A source
    /// that is too narrow even at its full width was listed on purpose, and is never refused.
    pub fn is_wide_enough(&self, pixels: u32, other: &Self) -> bool {
        hides_artefacts(pixels, other.width) || !hides_artefacts(self.width, other.width)
    }
}

/// The configured versions, which turn what is known of an object into its costs.
#[derive(Clone, Debug, PartialEq)]
pub struct Versions {
    list: Vec<Version>,
    transcode: Transcode,
    /// For each version's width, narrowest first: the costs for an original under twice that.
    narrow: Vec<(u32, Transcode)>,
    at_origin: VersionSet,
}

impl Versions {
    /// `list` starts with the original; entries past [`MAX_VERSIONS`] are left out. A version that
    /// none of the origin's may be derived into is derived from the original all the same.
    pub fn new(mut list: Vec<Version>) -> Self {
        list.truncate(MAX_VERSIONS);
        let at_origin: VersionSet =
            (0..list.len()).filter(|&at| at == 0 || list[at].at_origin).collect();
        let transcode = Transcode::matrix(list.len(), |source, version| {
            let sources = list[version].sources;
            let stranded = (sources.with(version) & at_origin).is_empty();
            if source == version {
                0.0
            } else if sources.contains(source) || (stranded && source == 0) {
                list[source].decode + list[version].encode
            } else {
                f64::INFINITY
            }
        });
        let under_twice = |width: u32| {
            let pixels = (width - 1).saturating_add(width);
            let costs = Transcode::matrix(list.len(), |source, version| {
                // The origin's own bytes have lost nothing.
                let will_do = at_origin.contains(source)
                    || list[source].is_wide_enough(pixels, &list[version]);
                if will_do { transcode.cost(source, version) } else { f64::INFINITY }
            });
            (width, costs)
        };
        let widths: BTreeSet<u32> = list.iter().map(|version| version.width).collect();
        let narrow = widths.range(1..).copied().map(under_twice).collect();
        Self { list, transcode, narrow, at_origin }
    }

    pub fn list(&self) -> &[Version] {
        &self.list
    }

    pub fn transcode(&self) -> &Transcode {
        &self.transcode
    }

    /// The costs for an image with lossy versions, whose original is so wide, if that is known.
    pub fn transcode_at(&self, original_width: Option<u32>) -> &Transcode {
        let narrow = original_width.and_then(|pixels| {
            self.narrow.iter().find(|&&(width, _)| !hides_artefacts(pixels, width))
        });
        narrow.map_or(&self.transcode, |(_, transcode)| transcode)
    }

    /// An object with every version. `known(version)` is its size where that has been measured; the
    /// others follow by their ratios from the most detailed known one. `None` if no size is known.
    pub fn image(
        &self,
        id: u64,
        known: impl Fn(usize) -> Option<u64>,
        demand: Demand,
    ) -> Option<Object> {
        let ratio = |version: usize| {
            if version == 0 { 1.0 } else { self.list[version].size_ratio }
        };
        let versions = 0..self.list.len();
        let original = versions.clone().find_map(|at| Some(known(at)? as f64 / ratio(at)))?;
        let size = |at| known(at).unwrap_or_else(|| ((original * ratio(at)) as u64).max(1));
        Some(self.object(id, versions.map(size).collect(), demand))
    }

    /// An object that is no image, and so has only version 0.
    pub fn plain(&self, id: u64, size: u64, demand: Demand) -> Object {
        self.object(id, vec![size], demand)
    }

    fn object(&self, id: u64, sizes: Vec<u64>, demand: Demand) -> Object {
        Object { id, sizes, transcode: self.transcode.clone(), at_origin: self.at_origin, demand }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each may be derived from any before it, so 1000 from 1280 counts as listed.
    fn versions(at_origin: Option<u32>) -> Versions {
        let version = |(at, width): (usize, u32)| Version {
            name: width.to_string(),
            width,
            size_ratio: 1.0,
            decode: 1.0,
            encode: 1.0,
            sources: VersionSet::first(at),
            at_origin: Some(width) == at_origin,
        };
        Versions::new([0, 1280, 1000, 640, 320].into_iter().enumerate().map(version).collect())
    }

    fn yields(versions: &Versions, source: usize, original_width: Option<u32>) -> Vec<u32> {
        let transcode = versions.transcode_at(original_width);
        let made = (source + 1..5).filter(|&to| transcode.cost(source, to).is_finite());
        made.map(|to| versions.list()[to].width).collect()
    }

    #[test]
    fn a_narrow_original_makes_versions_that_yield_less() {
        let versions = versions(None);
        assert_eq!(yields(&versions, 1, None), [1000, 640, 320]);
        assert_eq!(yields(&versions, 1, Some(1280)), [1000, 640, 320]);
        assert_eq!(yields(&versions, 1, Some(1279)), [1000, 320]);
        assert_eq!(yields(&versions, 1, Some(640)), [1000, 320]);
        assert_eq!(yields(&versions, 1, Some(639)), [1000]);
        assert_eq!(versions.transcode_at(Some(1)).cost(3, 3), 0.0);
    }

    #[test]
    fn what_the_origin_serves_is_a_source_at_any_width() {
        let versions = versions(Some(1280));
        assert_eq!(yields(&versions, 0, Some(100)), [1280, 1000, 640, 320]);
        assert_eq!(yields(&versions, 1, Some(100)), [1000, 640, 320]);
    }
}
