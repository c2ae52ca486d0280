//! From upright sRGB pixels to a file with no metadata.

mod avif;
mod blurhash;
mod jpeg;
mod json;
mod planes;
mod png;
mod webp;

use enroute_object::Encoding;

pub(crate) use json::describe;

use crate::Error;
use crate::pixels::{Layout, Pixels};

/// Takes any layout but CMYK, at a size that the encoding [holds](Encoding::holds).
pub(crate) fn encode(pixels: Pixels, encoding: Encoding, quality: u8) -> Result<Vec<u8>, Error> {
    let quality = quality.clamp(1, 100);
    match (encoding, pixels.layout) {
        (Encoding::Jpeg, _) => jpeg::encode(pixels.on_white(), quality, false),
        (Encoding::ProgressiveJpeg, _) => jpeg::encode(pixels.on_white(), quality, true),
        (Encoding::Png, Layout::YCbCr) => png::encode(&pixels.in_rgb()),
        (Encoding::Png, _) => png::encode(&pixels),
        (Encoding::WebP, Layout::YCbCr) => webp::encode(&pixels, Some(quality)),
        (Encoding::WebP, _) => webp::encode(&pixels.in_rgb(), Some(quality)),
        (Encoding::LosslessWebP, _) => webp::encode(&pixels.in_rgb(), None),
        (Encoding::Avif, _) => avif::encode(&pixels.in_rgb(), quality),
        (Encoding::Blurhash, _) => blurhash::encode(&pixels.on_white().in_rgb()),
        (other, _) => Err(Error::output(format!("pixels cannot be written as {other}"))),
    }
}
