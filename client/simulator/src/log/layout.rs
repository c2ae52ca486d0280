//! What the reader is told of the cluster, and of the versions to assume.

use std::fmt;
use std::str::FromStr;

use enroute_cluster_file::ClusterFile;

/// The names that a log's requests are mapped to.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// The original first.
    pub versions: Vec<String>,
    /// Each version's width where `?w=` picks by it, else 0; may be left empty.
    pub widths: Vec<u32>,
    pub nodes: Vec<String>,
    /// The nodes among which clients are divided where the log names none.
    pub entries: Vec<usize>,
    pub mix: VersionMix,
}

impl Layout {
    /// The cluster's names, with its leaves as the entries.
    pub(crate) fn of(file: &ClusterFile, mix: VersionMix) -> Self {
        let is_leaf = |&at: &usize| file.nodes.iter().all(|node| node.parent != Some(at));
        Self {
            versions: file.versions.iter().map(|version| version.name.clone()).collect(),
            widths: file
                .versions
                .iter()
                .filter(|_| file.width_parameter)
                .map(|version| version.width)
                .collect(),
            nodes: file.nodes.iter().map(|node| node.name.clone()).collect(),
            entries: (0..file.nodes.len()).filter(is_leaf).collect(),
            mix,
        }
    }
}

/// The versions to assume for images whose request names none, as in `small=3,thumb=1`. When
/// empty, they are for the original.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct VersionMix(pub(super) Vec<(String, f64)>);

impl FromStr for VersionMix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let part = |part: &str| {
            let (name, weight) = part.split_once('=').unwrap_or((part, "1"));
            let weight = weight
                .trim()
                .trim_end_matches('%')
                .parse()
                .ok()
                .filter(|weight| (0.0..1e15).contains(weight));
            let weight = weight
                .ok_or_else(|| format!("`{part}` is not a version and its weight, like small=3"))?;
            Ok::<_, String>((name.trim().to_owned(), weight))
        };
        let mut parts = text.split(',').map(part).collect::<Result<Vec<_>, _>>()?;
        let total: f64 = parts.iter().map(|(_, weight)| weight).sum();
        if total <= 0.0 {
            return Err("at least one weight must be above 0".into());
        }
        parts.iter_mut().for_each(|(_, weight)| *weight /= total);
        Ok(Self(parts))
    }
}

impl fmt::Display for VersionMix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts: Vec<_> =
            self.0.iter().map(|(name, share)| format!("{name} {:.0}%", share * 100.0)).collect();
        f.write_str(&parts.join(", "))
    }
}
