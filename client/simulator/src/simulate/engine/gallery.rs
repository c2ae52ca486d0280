//! What the pictures of one simulation have in common, and what is assumed of their originals.

use enroute_cluster_file::{ClusterFile, Scopes};
use enroute_object::{Encoding, Lineage, Original, Size};
use enroute_placement::model::{NamedVersions, Prediction, Rates};
use enroute_placement::rounds::Bound;
use foldhash::HashMap;
use indexmap::IndexSet;

use crate::log::Repertoire;

/// Assumed widths are multiples of this, as a site's originals come in few sizes.
const WIDTH_STEP: u32 = 48;
/// 24 megapixels. A file that suggests more is taken to be of high quality.
const WIDEST_ASSUMED: u32 = 6000;

#[derive(Clone, Debug)]
pub(crate) struct Gallery {
    pub(crate) repertoire: Repertoire,
    pub(super) named: NamedVersions,
    pub(super) bounds: Vec<Bound>,
    /// The sizes that the log gives, by object and version.
    pub(crate) logged: HashMap<(u64, u32), u64>,
    /// The named versions that an object lacks, for each such list that has come up.
    lacking: IndexSet<Vec<usize>>,
}

impl Gallery {
    pub(crate) fn of(file: &ClusterFile) -> anyhow::Result<Self> {
        Ok(Self {
            repertoire: Repertoire::of(file)?,
            named: NamedVersions::new(file.named_versions(), Rates::default()),
            bounds: file.bounds(),
            logged: HashMap::default(),
            lacking: IndexSet::from([Vec::new()]),
        })
    }

    /// A number for the named versions that the object of this name has; 0 is all of them.
    pub(crate) fn scope_of(&mut self, object: &str, scopes: &Scopes<'_>) -> usize {
        let lacks = |&at: &usize| self.named.list[at].is_scoped && !scopes.offers(object, at);
        let lacking = (0..self.named.list.len()).filter(lacks).collect();
        self.lacking.insert_full(lacking).0
    }

    pub(crate) fn offers(&self, scope: usize, version: usize) -> bool {
        self.lacking[scope].binary_search(&version).is_err()
    }

    pub(crate) fn predict(&self, version: usize, original: &Original) -> Prediction {
        match self.repertoire.recipe(version).filter(|_| version >= self.named.list.len()) {
            Some(recipe) => self.named.predict_recipe(recipe, original),
            None => self.named.predict_named(version, original),
        }
    }

    pub(super) fn logged(&self, object: u64, version: usize) -> Option<u64> {
        self.logged.get(&(object, version as u32)).copied().filter(|&bytes| bytes > 0)
    }

    /// An opaque landscape of 3:2, since no log gives more than the width.
    pub(crate) fn original(width: u32, encoding: Encoding) -> Original {
        Original::new(Size::new(width, (width * 2 / 3).max(1)), encoding)
    }

    pub(crate) fn typical_bytes(&self, original: Original) -> u64 {
        self.named.rates.bytes(&Lineage::of_original(original))
    }

    /// The narrowest typical photograph that has so many bytes.
    pub(crate) fn original_of(&self, bytes: u64, encoding: Encoding) -> Original {
        let of = |steps| Self::original(steps * WIDTH_STEP, encoding);
        let (mut least, mut most) = (1, WIDEST_ASSUMED / WIDTH_STEP);
        while least < most {
            let middle = least.midpoint(most);
            if self.typical_bytes(of(middle)) < bytes { least = middle + 1 } else { most = middle }
        }
        of(least)
    }
}
