//! The named versions of a cluster whose objects each have versions of their own.

use std::sync::Arc;

use enroute_object::{Lineage, Original, Recipe};

use super::{Rates, Version};

/// What the indices of one object's versions stand for: named versions, and recipes as text. Like
/// objects share one list.
pub type VersionNames = Arc<[Arc<str>]>;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NamedVersion {
    /// Its `sources` are not read, since there may be more than a set holds.
    pub estimate: Version,
    /// Which figures of the estimate stand in for predictions. Without a recipe, all do.
    pub has_size: bool,
    pub has_decode: bool,
    pub has_encode: bool,
    /// `None` for the original, and for a version that is opaque because the origin makes it.
    pub recipe: Option<Recipe>,
    /// It may be derived from any copy whose lineage can yield it.
    pub any_source: bool,
    /// Else, from the named versions with these indices.
    pub sources: Vec<usize>,
    /// Only some objects have it.
    pub is_scoped: bool,
}

impl NamedVersion {
    /// Opaque, and for all objects.
    pub fn new(estimate: Version) -> Self {
        let (has_size, has_decode, has_encode, any_source, is_scoped) = Default::default();
        let (recipe, sources) = (None, estimate.sources.iter().collect());
        Self { estimate, has_size, has_decode, has_encode, recipe, any_source, sources, is_scoped }
    }
}

/// All that turns what is known of an image into the sizes and costs of any of its versions.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NamedVersions {
    /// The original first.
    pub list: Vec<NamedVersion>,
    pub rates: Rates,
}

impl NamedVersions {
    pub fn new(list: Vec<NamedVersion>, rates: Rates) -> Self {
        Self { list, rates }
    }

    /// What is assumed of the named version at `index`, the original being 0, until it is measured.
    pub fn predict_named(&self, index: usize, original: &Original) -> Prediction {
        let named = self.list.get(index);
        let lineage = match index {
            0 => Some(Lineage::of_original(*original)),
            _ => named.and_then(|named| Lineage::predict(named.recipe.as_ref()?, original)),
        };
        let mut prediction = self.predict(lineage, original);
        if let Some(NamedVersion { estimate, has_size, has_decode, has_encode, .. }) = named {
            let is_opaque = lineage.is_none();
            if index > 0 && (*has_size || is_opaque) {
                prediction.bytes = Bytes::OfOriginal(estimate.size_ratio);
            }
            if *has_decode || is_opaque {
                prediction.decode_ms = estimate.decode;
            }
            if *has_encode || is_opaque {
                prediction.encode_ms = estimate.encode;
            }
        }
        prediction
    }

    /// What is assumed of a recipe that has no name, until it is measured.
    pub fn predict_recipe(&self, recipe: &Recipe, original: &Original) -> Prediction {
        self.predict(Lineage::predict(recipe, original), original)
    }

    fn predict(&self, lineage: Option<Lineage>, original: &Original) -> Prediction {
        let Self { rates, .. } = self;
        Prediction {
            lineage,
            decode_ms: lineage.map_or(0.0, |it| rates.decode_ms(&it)),
            encode_ms: lineage.map_or(0.0, |it| rates.encode_ms(&it)),
            bytes: Bytes::Typical(lineage.map_or(1.0, |it| rates.bytes(&it) as f64)),
            typical_original: rates.bytes(&Lineage::of_original(*original)) as f64,
        }
    }
}

/// One version of one original.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// `None` if it is opaque, or its window is empty.
    pub lineage: Option<Lineage>,
    /// To read it as a source, and to make it from a source that has been read.
    pub decode_ms: f64,
    pub encode_ms: f64,
    pub(crate) bytes: Bytes,
    typical_original: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Bytes {
    /// For a typical picture.
    Typical(f64),
    OfOriginal(f64),
}

impl Prediction {
    /// Its size, where only the original's is known.
    pub fn bytes(&self, original_bytes: u64) -> u64 {
        if self.lineage.is_some_and(|it| it.is_original()) {
            return original_bytes;
        }
        self.bytes.given(scale_of_versions(original_bytes, self.typical_original), original_bytes)
    }
}

impl Bytes {
    /// For a picture whose versions are `scale` times the typical, and whose original is so large.
    pub(crate) fn given(self, scale: f64, original: u64) -> u64 {
        let bytes = match self {
            Self::Typical(bytes) => bytes * scale,
            Self::OfOriginal(ratio) => original as f64 * ratio,
        };
        // A petabyte, so that sums of sizes cannot overflow.
        (bytes as u64).clamp(1, 1 << 50)
    }
}

/// How many times the typical size a picture's versions are, by its original's bytes. A small
/// original is a plain picture, but a large one may only be of high quality.
pub(crate) fn scale_of_versions(original: u64, typical: f64) -> f64 {
    let ratio = original as f64 / typical;
    ratio.min(ratio.sqrt())
}
