//! From upright sRGB pixels to a file with no metadata.

mod jpeg;
mod png;
mod webp;

use crate::pixels::Pixels;
use crate::{Error, OutputFormat};

pub(crate) fn encode(pixels: Pixels, format: OutputFormat, quality: u8) -> Result<Vec<u8>, Error> {
    let quality = quality.clamp(1, 100);
    match format {
        OutputFormat::Jpeg => jpeg::encode(&pixels.on_white(), quality),
        OutputFormat::Png => png::encode(&pixels),
        OutputFormat::WebP => webp::encode(&pixels.in_colour(), quality),
    }
}
