//! What a body is, and what transcoding it will cost.

use enroute_object::{Encoding, Length, Lineage, Original, Point, Recipe};

use crate::area::Area;
use crate::decode::{Part, eighths};
use crate::header::Header;
use crate::job::Job;
use crate::plan::Plan;
use crate::source::LONGEST_SIDE;
use crate::survey::focus_part;
use crate::{Error, Format, Size};

const TABLES: u64 = 2 << 20;
/// The resampler's two strips and its weights, for each pixel of the longest side.
const STRIPS: u64 = 600;

/// What an image's header says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Probe {
    /// The format, by the bytes alone.
    pub format: Format,
    /// The size once EXIF orientation is applied.
    pub size: Size,
    /// Whether it has more than one frame.
    pub animated: bool,
    /// Whether its encoding has lost detail.
    pub lossy: bool,
    original: Original,
    buffered_samples: u64,
}

/// Reads a whole body's header without decoding it. `None` means that it is no raster image that
/// can be decoded here: SVG, AVIF or HTML, say.
pub fn probe(bytes: &[u8]) -> Result<Option<Probe>, Error> {
    Ok(Header::read(bytes)?.map(|header| Probe {
        format: header.format,
        size: header.upright(),
        animated: header.animated,
        lossy: header.lossy,
        original: header.original(),
        buffered_samples: header.scans.buffered_samples,
    }))
}

impl Probe {
    /// What recipes need to know of this image, if it is an original.
    pub fn original(&self) -> Original {
        self.original
    }

    /// A generous estimate of the bytes of memory that making a version of `width` takes, apart
    /// from the source itself.
    pub fn memory(&self, width: u32) -> u64 {
        let recipe = Recipe::of_width(width, Encoding::Source, Recipe::DEFAULT_QUALITY);
        self.memory_for(&Job { output_pixels: u64::MAX, ..Job::new(recipe) })
    }

    /// The same for any job on this image, apart from its file and the watermark's.
    pub fn memory_for(&self, job: &Job<'_>) -> u64 {
        let mark = job.watermark.and_then(|bytes| probe(bytes).ok().flatten());
        estimate(self, job, mark.as_ref())
    }

    pub(crate) fn stored(&self) -> Size {
        self.original.orientation.size(self.size)
    }
}

/// Of `job` on a source with this header, and a watermark with that one.
fn estimate(source: &Probe, job: &Job<'_>, mark: Option<&Probe>) -> u64 {
    let recipe = &job.recipe;
    if recipe.encoding == Encoding::Json || (source.animated && job.passes_animations()) {
        return TABLES;
    }
    let mut from = job.lineage_of(source.original());
    let (survey, stored) = (job.survey_of(&from), source.stored());
    // A window's size does not depend on the focus.
    from.findings.focus.get_or_insert(Point::CENTRE);
    let (part, canvas) = match Plan::new(recipe, &from, source.original().orientation) {
        Ok(plan) => (plan.part, plan.layout.canvas),
        Err(_) if survey.trim.is_some() => (Part::whole(stored), largest_canvas(recipe, &from)),
        Err(_) => (Part::whole(stored), Size::new(1, 1)),
    };
    // A thumbnail is made from a premultiplied copy.
    let copies = if source.original().alpha { 2 } else { 1 };
    let surveyed = survey
        .focus
        .then(|| decoding(source, focus_part(source.format, stored)).saturating_mul(copies));
    let longest = mark.map_or(0, |mark| mark.size.longest_side()).max(stored.longest_side());
    // The steps' copies, and the encoder's own. AVIF and lossless WebP need the most.
    let bytes_each = match recipe.encoding {
        _ if recipe.is_plain_width() => 16,
        Encoding::LosslessWebP | Encoding::Avif => 32,
        _ => 24,
    };
    [
        (TABLES, 1),
        (decoding(source, part).max(surveyed.unwrap_or(0)), 1),
        (mark.map_or(0, |mark| decoding(mark, Part::whole(mark.stored()))), 1),
        (longest.max(canvas.longest_side()).into(), STRIPS),
        (canvas.pixels().min(job.output_pixels), bytes_each),
    ]
    .into_iter()
    .fold(0, add)
}

fn decoding(source: &Probe, part: Part) -> u64 {
    let stored = source.stored();
    // A JPEG's columns are cut at the edges of its blocks.
    let kept =
        |area: Area| (area.x.with_margin(32, stored.width).len() * area.y.pixels().len()) as u64;
    let decoded = match source.format {
        Format::Jpeg => (kept(part.area) / 64 * u64::from(eighths(part).pow(2)), 4),
        Format::Png => (stored.pixels(), 4),
        // Their decoders hold a frame of their own, and an animation's holds two.
        Format::WebP if source.animated => (stored.pixels(), 16),
        Format::WebP | Format::Gif => (stored.pixels(), 8),
    };
    [decoded, (source.buffered_samples, 2)].into_iter().fold(0, add)
}

/// Whatever trimming leaves, the version is no larger.
fn largest_canvas(recipe: &Recipe, from: &Lineage) -> Size {
    let longest = from.original.size.longest_side();
    let side = |side: Option<Length>, padding: [u32; 2]| {
        let inner = match side {
            Some(Length::Pixels(pixels)) if recipe.bounds == Default::default() => pixels,
            _ if recipe.enlarge => u32::MAX,
            _ => side.map_or(0, |side| side.of(longest)).max(longest),
        };
        padding.into_iter().fold(inner, u32::saturating_add).min(LONGEST_SIDE)
    };
    let padding = recipe.padding;
    Size::new(
        side(recipe.width, [padding.left, padding.right]),
        side(recipe.height, [padding.top, padding.bottom]),
    )
}

fn add(sum: u64, (count, bytes): (u64, u64)) -> u64 {
    sum.saturating_add(count.saturating_mul(bytes))
}
