//! From a file to pixels, as they are stored: not yet upright, and in the file's own colours.

mod gif;
mod jpeg;
mod libjpeg;
mod png;
mod webp;

pub(crate) use jpeg::eighths;

use crate::area::Area;
use crate::header::Header;
use crate::pixels::Pixels;
use crate::{Error, Format, Size};

/// What is wanted of a picture, along its stored axes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Part {
    pub area: Area,
    /// The size that the area will be made.
    pub size: Size,
}

impl Part {
    pub(crate) fn whole(size: Size) -> Self {
        Self { area: Area::whole(size), size }
    }

    /// The scale along the axis that shrinks less. A height is rounded to a pixel, which is ignored.
    pub(crate) fn scale(self) -> f64 {
        let across = f64::from(self.size.width) / self.area.x.length;
        across.max(f64::from(self.size.height - 1) / self.area.y.length)
    }
}

pub(crate) struct Decoded {
    pub pixels: Pixels,
    /// Where in `pixels` the wanted area lies.
    pub area: Area,
    /// The ICC profile; empty if there is none.
    pub profile: Vec<u8>,
}

/// Decodes as little as the format allows of a picture, or of an animation's first frame: rows and
/// columns outside the part are left out, and the scale is smaller where that leaves enough detail.
pub(crate) fn decode(bytes: &[u8], header: &Header, part: Part) -> Result<Decoded, Error> {
    match header.format {
        Format::Jpeg => jpeg::decode(bytes, header, part),
        Format::Png => png::decode(bytes, part.area),
        Format::WebP => webp::decode(bytes, header, part),
        Format::Gif => gif::decode(bytes, header, part.area),
    }
    .map_err(|detail| Error::corrupt(header.format, detail))
}
