//! What a body is, and what transcoding it will cost.

use crate::decode::eighths;
use crate::header::Header;
use crate::{Error, Format, Size};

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
        buffered_samples: header.scans.buffered_samples,
    }))
}

impl Probe {
    /// A generous estimate of the bytes of memory that making a version of `width` takes, apart
    /// from the source itself.
    pub fn memory(&self, width: u32) -> u64 {
        const TABLES: u64 = 2 << 20;
        if self.animated {
            return TABLES;
        }
        let version = self.size.at_width(width);
        let (decoded, bytes_each) = match self.format {
            Format::Jpeg => {
                (self.size.pixels() / 64 * u64::from(eighths(self.size, version).pow(2)), 4)
            }
            Format::Png => (self.size.pixels(), 4),
            // Their decoders hold a frame of their own.
            Format::WebP | Format::Gif => (self.size.pixels(), 8),
        };
        // The resampler's two strips and its weights.
        let strips = (u64::from(self.size.longest_side()), 600);
        [
            (TABLES, 1),
            (self.buffered_samples, 2),
            (decoded, bytes_each),
            strips,
            (version.pixels(), 16),
        ]
        .into_iter()
        .fold(0, |sum: u64, (count, bytes)| sum.saturating_add(count.saturating_mul(bytes)))
    }
}
