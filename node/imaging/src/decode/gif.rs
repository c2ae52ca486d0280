//! The first frame of a GIF.

use gif::{ColorOutput, DecodeOptions};

use super::Decoded;
use crate::area::Area;
use crate::header::Header;
use crate::pixels::{Layout, Pixels};

pub(super) fn decode(bytes: &[u8], header: &Header, area: Area) -> Result<Decoded, String> {
    let mut options = DecodeOptions::new();
    options.set_color_output(ColorOutput::RGBA);
    let mut decoder = options.read_info(bytes).map_err(|error| error.to_string())?;
    let frame = decoder.next_frame_info().map_err(|error| error.to_string())?;
    let frame = frame.ok_or("it has no frames")?;
    let (left, top) = (usize::from(frame.left) * 4, usize::from(frame.top));
    let frame_row_bytes = usize::from(frame.width) * 4;
    if frame.width == 0 || frame.height == 0 {
        return Err("its frame has no pixels".into());
    }
    let mut frame = vec![0; decoder.buffer_size()];
    decoder.read_into_buffer(&mut frame).map_err(|error| error.to_string())?;

    let mut canvas = Pixels::zeroed(header.stored, Layout::Rgba);
    let row_bytes = canvas.row_bytes();
    let rows = canvas.data.chunks_exact_mut(row_bytes).skip(top);
    for (row, frame_row) in rows.zip(frame.chunks_exact(frame_row_bytes)) {
        row[left..left + frame_row_bytes].copy_from_slice(frame_row);
    }
    let profile = decoder.icc_profile().unwrap_or_default().to_vec();
    Ok(Decoded { pixels: canvas, area, profile })
}
