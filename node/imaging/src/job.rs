//! What [`render`](crate::render) takes and gives. It is all plain data, which can cross to another process.

use std::time::Duration;

use enroute_object::{Encoding, Findings, Gravity, Lineage, Original, Recipe};

use crate::survey::Survey;

/// The pixel limit unless another is configured: 100 megapixels.
pub const DEFAULT_MAX_PIXELS: u64 = 100_000_000;

/// A version to make. Start from [`new`](Self::new), and set fields.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Job<'a> {
    pub recipe: Recipe,
    /// What the source shows; `None` if it is the original. The caller decides whether it has detail
    /// enough, by [`Lineage::can_yield`]. One that does not show the window is refused.
    pub lineage: Option<Lineage>,
    /// What another copy of the same revision knows, which spares looking again.
    pub findings: Findings,
    /// Find the focus even if the recipe has no use for it, so that the copy can yield smart crops.
    /// Only an original is surveyed.
    pub survey: bool,
    /// The file that the recipe's watermark names.
    pub watermark: Option<&'a [u8]>,
    /// A source or watermark with more pixels is refused before it is decoded.
    pub source_pixels: u64,
    /// A version with more is refused before decoding, or with `trim` as soon as its size is known.
    pub output_pixels: u64,
}

impl Job<'_> {
    /// `recipe` from the original, within the default limits.
    pub fn new(recipe: Recipe) -> Self {
        Self {
            recipe,
            lineage: None,
            findings: Findings::default(),
            survey: false,
            watermark: None,
            source_pixels: DEFAULT_MAX_PIXELS,
            output_pixels: DEFAULT_MAX_PIXELS,
        }
    }

    /// The lineage of a source whose header says `own`, with the findings that were lent.
    pub fn lineage_of(&self, own: Original) -> Lineage {
        let mut lineage = self.lineage.unwrap_or(Lineage::of_original(own));
        lineage.findings = lineage.findings.with(self.findings, self.recipe.trim);
        lineage
    }

    /// What has yet to be found in `source`.
    pub(crate) fn survey_of(&self, source: &Lineage) -> Survey {
        let Findings { focus, trimmed, .. } = source.findings;
        match source.is_original() {
            true => Survey {
                focus: focus.is_none() && (self.survey || self.recipe.gravity == Gravity::Smart),
                trim: self.recipe.trim.filter(|&trim| trimmed.is_none_or(|known| known.0 != trim)),
            },
            false => Survey::default(),
        }
    }

    /// Whether an animation may stand in for this version. If not, its first frame is used.
    pub(crate) fn passes_animations(&self) -> bool {
        self.recipe.only_scales()
            && !matches!(self.recipe.encoding, Encoding::Json | Encoding::Blurhash)
    }
}

/// What to serve as a version.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rendering {
    /// These new bytes.
    Made(Rendered),
    /// The source, unchanged.
    AsIs(AsIs),
}

/// Why the source itself is the version.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AsIs {
    /// It is no raster image that can be decoded here: SVG, AVIF or HTML, say.
    NotRaster,
    /// It is an animation, and has no metadata to drop.
    Animated,
}

/// A version that was made.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rendered {
    /// The file, in sRGB and without metadata.
    pub bytes: Vec<u8>,
    pub content_type: &'static str,
    /// What it shows, with all that has been found in the original.
    pub lineage: Lineage,
    /// Whether it is the source's animation, at full size, with only the metadata cut out.
    pub animated: bool,
    /// Time spent on the source's side: surveying, decoding and scaling.
    pub decode_time: Duration,
    /// Time spent on the version's side: every later step, and encoding.
    pub encode_time: Duration,
}
