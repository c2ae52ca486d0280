//! PNG of any depth, palette or interlacing. Of an animation, the picture that is shown where it cannot play.

use std::io::{self, Cursor};

use png::{ColorType, Decoder, DecodingError, Transformations};

use super::Decoded;
use crate::Size;
use crate::area::Area;
use crate::pixels::{Layout, Pixels};

pub(super) fn decode(bytes: &[u8], area: Area) -> Result<Decoded, String> {
    read(bytes, area).map_err(|error| error.to_string())
}

fn read(bytes: &[u8], area: Area) -> Result<Decoded, DecodingError> {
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
    let profile = reader.info().icc_profile.as_deref().unwrap_or_default().to_vec();
    let size = Size::new(reader.info().width, reader.info().height);
    let (columns, rows) = (area.x.pixels(), area.y.pixels());
    let kept = Size::new(columns.len() as u32, rows.len() as u32);
    if kept == size || reader.info().interlaced {
        let mut pixels = Pixels::zeroed(size, layout);
        reader.next_frame(&mut pixels.data)?;
        return Ok(Decoded { pixels, area, profile });
    }
    // Each row depends on the one above it, so only those below the area can be left out.
    let mut pixels = Pixels::zeroed(kept, layout);
    let (left, row_bytes) = (columns.start as usize * layout.channels(), pixels.row_bytes());
    for _ in 0..rows.start {
        reader.next_row()?;
    }
    for kept in pixels.data.chunks_exact_mut(row_bytes) {
        let row = reader.next_row()?.and_then(|row| row.data().get(left..left + row_bytes));
        kept.copy_from_slice(row.ok_or_else(|| io::Error::other("a row is missing or short"))?);
    }
    Ok(Decoded { pixels, area: area.counted_from(columns.start, rows.start), profile })
}
