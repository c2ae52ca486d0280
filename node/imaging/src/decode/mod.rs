//! From a file to pixels, as they are stored: not yet upright, and in the file's own colours.

mod gif;
mod jpeg;
mod libjpeg;
mod png;
mod webp;

pub(crate) use jpeg::eighths;

use crate::header::Header;
use crate::pixels::Pixels;
use crate::{Error, Format, Size};

pub(crate) struct Decoded {
    pub pixels: Pixels,
    /// The part of `pixels` that the picture covers. Decoding at a smaller scale rounds up.
    pub extent: (f64, f64),
    /// The ICC profile; empty if there is none.
    pub profile: Vec<u8>,
}

impl Decoded {
    fn whole(pixels: Pixels, profile: Vec<u8>) -> Self {
        Self { extent: pixels.size.scaled(1.0), pixels, profile }
    }
}

/// Decodes a still image, at a smaller scale where that is quicker and leaves enough for `wanted`.
pub(crate) fn decode(bytes: &[u8], header: &Header, wanted: Size) -> Result<Decoded, Error> {
    match header.format {
        Format::Jpeg => jpeg::decode(bytes, header, wanted),
        Format::Png => png::decode(bytes),
        Format::WebP => webp::decode(bytes, header, wanted),
        Format::Gif => gif::decode(bytes, header),
    }
    .map_err(|detail| Error::corrupt(header.format, detail))
}
