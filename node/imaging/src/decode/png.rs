//! PNG of any depth, palette or interlacing.

use std::io::Cursor;

use png::{ColorType, Decoder, DecodingError, Transformations};

use super::Decoded;
use crate::Size;
use crate::pixels::{Layout, Pixels};

pub(super) fn decode(bytes: &[u8]) -> Result<Decoded, String> {
    read(bytes).map_err(|error| error.to_string())
}

fn read(bytes: &[u8]) -> Result<Decoded, DecodingError> {
    let mut decoder = Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(Transformations::normalize_to_color8());
    decoder.set_ignore_text_chunk(true);
    let mut reader = decoder.read_info()?;
    let layout = match reader.output_color_type().0 {
        ColorType::Grayscale => Layout::Grey,
        ColorType::GrayscaleAlpha => Layout::GreyAlpha,
        ColorType::Rgb | ColorType::Indexed => Layout::Rgb,
        ColorType::Rgba => Layout::Rgba,
    };
    let (width, height) = reader.info().size();
    let mut pixels = Pixels::zeroed(Size::new(width, height), layout);
    reader.next_frame(&mut pixels.data)?;
    let profile = reader.info().icc_profile.as_deref().unwrap_or_default().to_vec();
    Ok(Decoded::whole(pixels, profile))
}
