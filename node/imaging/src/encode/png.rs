//! PNG, eight bits a channel.

use png::{ColorType, DeflateCompression, Encoder, Filter};

use crate::Error;
use crate::pixels::{Layout, Pixels};

pub(super) fn encode(pixels: &Pixels) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let mut encoder = Encoder::new(&mut bytes, pixels.size.width, pixels.size.height);
    encoder.set_color(match pixels.layout {
        Layout::Grey => ColorType::Grayscale,
        Layout::GreyAlpha => ColorType::GrayscaleAlpha,
        Layout::Rgba => ColorType::Rgba,
        _ => ColorType::Rgb,
    });
    encoder.set_filter(Filter::Adaptive);
    encoder.set_deflate_compression(DeflateCompression::Level(3));
    let mut writer = encoder.write_header().map_err(Error::output)?;
    writer.write_image_data(&pixels.data).map_err(Error::output)?;
    writer.finish().map_err(Error::output)?;
    Ok(bytes)
}
