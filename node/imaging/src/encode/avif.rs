//! AVIF, with lossless transparency.

use maroontree::{
    BitDepth, EncodeConfig, PlanarImage, Speed, encode_rgb8, encode_rgba8_with_alpha,
};

use crate::{Error, pixels::Pixels};

/// A JPEG's quality, and the encoder's at which photographs have about the same SSIM.
const SAME_LOOK: [(u8, u8); 6] = [(1, 1), (20, 22), (45, 40), (80, 57), (90, 72), (100, 100)];

/// Takes RGB or RGBA.
pub(super) fn encode(pixels: &Pixels, quality: u8) -> Result<Vec<u8>, Error> {
    let config = EncodeConfig::new()
        .with_quality(own_quality(quality))
        .with_speed(Speed::Fast)
        .with_threads(1)
        .with_screen_content(false)
        .with_intrabc(false);
    let (width, height) = (pixels.size.width as usize, pixels.size.height as usize);
    if pixels.layout.has_alpha() {
        PlanarImage::from_interleaved_rgba(width, height, BitDepth::Eight, &pixels.data)
            .and_then(|planes| encode_rgba8_with_alpha(&planes, &config))
    } else {
        PlanarImage::from_interleaved_rgb(width, height, BitDepth::Eight, &pixels.data)
            .and_then(|planes| encode_rgb8(&planes, &config))
    }
    .map_err(Error::output)
}

fn own_quality(quality: u8) -> u8 {
    let mut spans = SAME_LOOK.array_windows();
    spans.find(|[_, high]| quality <= high.0).map_or(100, |&[low, high]| {
        let rise = u16::from(quality.saturating_sub(low.0)) * u16::from(high.1 - low.1);
        low.1 + (rise / u16::from(high.0 - low.0)) as u8
    })
}
