use super::{Demand, MAX_VERSIONS, Object, Transcode, VersionSet};

/// One configured version, by its estimates or measurements.
#[derive(Clone, Debug, PartialEq)]
pub struct Version {
    /// What identifies the version from one round to the next, when its index may have changed.
    pub name: String,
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

/// The configured versions, which turn what is known of an object into its costs.
#[derive(Clone, Debug, PartialEq)]
pub struct Versions {
    list: Vec<Version>,
    transcode: Transcode,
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
        Self { list, transcode, at_origin }
    }

    pub fn list(&self) -> &[Version] {
        &self.list
    }

    pub fn transcode(&self) -> &Transcode {
        &self.transcode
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
