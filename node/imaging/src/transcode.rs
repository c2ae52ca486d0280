//! Makes one version of an image: the steps, in order.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use crate::decode::decode;
use crate::encode::encode;
use crate::geometry::Orientation;
use crate::header::Header;
use crate::pixels::Layout;
use crate::resize::resize;
use crate::{Error, Format, OutputFormat, Size, colour};

/// The pixel limit unless another is configured: 100 megapixels.
pub const DEFAULT_MAX_PIXELS: u64 = 100_000_000;

/// Rows are resampled whole, so their length needs a bound of its own. This is libpng's.
const LONGEST_SIDE: u32 = 1_000_000;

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

    /// The size that this version has when made from a source of the upright size `source`.
    fn size(&self, source: Size) -> Size {
        let size = self.original.unwrap_or(source).at_width(self.width);
        let fits =
            (1..=source.width).contains(&size.width) && (1..=source.height).contains(&size.height);
        if fits { size } else { source.at_width(self.width) }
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
    let Some(header) = Header::read(source)? else {
        return Ok(Outcome::AsIs(AsIs::NotRaster));
    };
    if header.animated {
        return Ok(pass_animation(source, &header));
    }
    if header.stored.pixels() > target.max_pixels {
        return Err(Error::TooManyPixels { size: header.upright(), limit: target.max_pixels });
    }
    if header.stored.longest_side() > LONGEST_SIDE {
        return Err(Error::output(format!("a side is longer than {LONGEST_SIDE} pixels")));
    }
    // The decoders read strangers' bytes. A bug in one must cost that image alone.
    catch_unwind(AssertUnwindSafe(|| convert(source, &header, target)))
        .unwrap_or_else(|_| Err(Error::corrupt(header.format, "the decoder gave up on it")))
        .map(Outcome::Image)
}

fn convert(source: &[u8], header: &Header, target: &Target) -> Result<Image, Error> {
    let size = target.size(header.upright());
    let mut formats = target.format.into_iter().chain([header.format.output()]);
    let format = formats.find(|format| format.holds(size)).unwrap_or(OutputFormat::Png);
    let stored_size = header.orientation.turn(size);

    let start = Instant::now();
    let decoded = decode(source, header, stored_size)?;
    let pixels = resize(decoded.pixels.without_idle_alpha(), decoded.extent, stored_size);
    let decode_time = start.elapsed();

    let as_stored = (size, header.orientation) == (header.stored, Orientation::default())
        && header.format == format.into()
        && decoded.profile.is_empty()
        && pixels.layout != Layout::Cmyk;
    // Colour and orientation come after shrinking, when there are fewest pixels.
    let pixels = colour::to_srgb(pixels, &decoded.profile).upright(header.orientation);
    let encoded = encode(pixels, format, target.quality)?;
    // A source that needs no change is served without its metadata, if that is no larger than
    // encoding it again.
    let own =
        as_stored.then(|| header.without_metadata(source)).filter(|own| own.len() <= encoded.len());
    Ok(Image {
        lossy: own.is_none() && format != OutputFormat::Png,
        bytes: own.unwrap_or(encoded),
        format: format.into(),
        size,
        animated: false,
        decode_time,
        encode_time: start.elapsed() - decode_time,
    })
}

fn pass_animation(source: &[u8], header: &Header) -> Outcome {
    if header.metadata.is_empty() {
        return Outcome::AsIs(AsIs::Animated);
    }
    let start = Instant::now();
    Outcome::Image(Image {
        bytes: header.without_metadata(source),
        format: header.format,
        size: header.stored,
        lossy: header.lossy,
        animated: true,
        decode_time: Duration::ZERO,
        encode_time: start.elapsed(),
    })
}
