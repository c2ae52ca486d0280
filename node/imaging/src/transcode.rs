//! Versions of a plain width: [`render`] for callers that need no recipe.

use std::time::Duration;

use enroute_object::{Encoding, Lineage, Original, Recipe};

use crate::job::{AsIs, DEFAULT_MAX_PIXELS, Job, Rendering};
use crate::probe::{Probe, probe};
use crate::render::render;
use crate::{Error, Format, OutputFormat, Size};

/// The version to make.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Target {
    /// The greatest width. A narrower source keeps its size.
    pub width: u32,
    /// `None` keeps the format of the source that is given; see [`Format::output`]. A version that
    /// is too tall for the format falls back on the source's, and then on PNG.
    pub format: Option<OutputFormat>,
    /// 1 to 100, for JPEG and WebP.
    pub quality: u8,
    /// A source with more pixels is refused before it is decoded.
    pub max_pixels: u64,
    /// When the source is itself a version, the original's upright size, so that the height is
    /// rounded as it would be from the original.
    pub original: Option<Size>,
}

impl Target {
    /// A version of `width` in the source's format, at quality 80.
    pub fn new(width: u32) -> Self {
        Self { width, format: None, quality: 80, max_pixels: DEFAULT_MAX_PIXELS, original: None }
    }

    fn job(&self, source: &Probe) -> Job<'static> {
        let encoding = self.format.map_or(Encoding::Source, Encoding::from);
        let mut job = Job::new(Recipe::of_width(self.width, encoding, self.quality));
        (job.source_pixels, job.output_pixels) = (self.max_pixels, u64::MAX);
        // A source that is smaller than the original's version is scaled as if it were the original.
        let fits = |original: &Size| {
            let size = original.at_width(self.width);
            original.pixels() > 0
                && size.width <= source.size.width
                && size.height <= source.size.height
        };
        job.lineage = self.original.filter(fits).map(|size| {
            let mut copy = Lineage::of_original(Original::new(size, source.original().encoding));
            (copy.size, copy.steps) = (source.size, 1);
            copy
        });
        job
    }
}

/// What to serve as a version.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    /// These new bytes.
    Image(Image),
    /// The source, unchanged.
    AsIs(AsIs),
}

/// A version that was made.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Image {
    /// The file, upright, in sRGB and without metadata.
    pub bytes: Vec<u8>,
    /// Its format, which gives the content type.
    pub format: Format,
    /// Its size.
    pub size: Size,
    /// Whether this encoding lost detail.
    pub lossy: bool,
    /// Whether it is the source's animation, at full size, with only the metadata cut out.
    pub animated: bool,
    /// Time spent on the source's side: decoding and shrinking.
    pub decode_time: Duration,
    /// Time spent on the version's side: colour, orientation and encoding.
    pub encode_time: Duration,
}

/// Makes a version of `source`. It never upscales and never panics.
pub fn transcode(source: &[u8], target: &Target) -> Result<Outcome, Error> {
    let Some(probe) = probe(source)? else {
        return Ok(Outcome::AsIs(AsIs::NotRaster));
    };
    Ok(match render(source, &target.job(&probe))? {
        Rendering::AsIs(why) => Outcome::AsIs(why),
        Rendering::Made(made) => Outcome::Image(Image {
            format: Format::of(&made.bytes).unwrap_or(probe.format),
            size: made.lineage.size,
            lossy: if made.animated { probe.lossy } else { made.lineage.quality.is_some() },
            animated: made.animated,
            decode_time: made.decode_time,
            encode_time: made.encode_time,
            bytes: made.bytes,
        }),
    })
}
