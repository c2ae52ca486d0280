//! From upright sRGB pixels to a file with no metadata.

mod jpeg;
mod planes;
mod png;
mod webp;

use crate::pixels::{Layout, Pixels};
use crate::{Error, OutputFormat};

/// The size must be one that the format [holds](OutputFormat::holds).
pub(crate) fn encode(pixels: Pixels, format: OutputFormat, quality: u8) -> Result<Vec<u8>, Error> {
    let quality = quality.clamp(1, 100);
    match (format, pixels.layout) {
        (OutputFormat::Jpeg, _) => jpeg::encode(pixels.on_white(), quality),
        (OutputFormat::Png, Layout::YCbCr) => png::encode(&pixels.in_rgb()),
        (OutputFormat::Png, _) => png::encode(&pixels),
        (OutputFormat::WebP, Layout::YCbCr) => webp::encode(&pixels, quality),
        (OutputFormat::WebP, _) => webp::encode(&pixels.in_rgb(), quality),
    }
}
