//! Finds what lies inside a border of one colour.

use std::ops::Range;

use enroute_object::{Colour, Trim, Window};

use crate::{
    Size,
    header::Header,
    pixels::{Layout, Pixels},
    steps::to_srgb,
    vector::vectorised,
};

/// A lossy format ripples up to this many pixels from an edge...
const RIPPLE_REACH: usize = 8;
/// ...by less than the edge's height over this.
const RIPPLE_RATIO: u8 = 4;

/// What trimming leaves of the stored `pixels`. A picture that is all border stays whole.
pub(super) fn trimmed(pixels: &Pixels, header: &Header, trim: Trim) -> Window {
    let (Size { width, height }, row_bytes) = (pixels.size, pixels.row_bytes());
    let line = |data: &[u8], layout: Layout| {
        let size = Size::new((data.len() / layout.channels()) as u32, 1);
        comparable(
            Pixels { size, layout, data: data.to_vec() },
            trim.colour,
            pixels.layout.has_alpha(),
        )
    };
    let border = match trim.colour {
        Some(colour) => line(&colour.0, Layout::Rgba),
        None => {
            let x = if header.orientation.mirror_x { width - 1 } else { 0 };
            let y = if header.orientation.mirror_y { height - 1 } else { 0 };
            let channels = pixels.layout.channels();
            line(
                &pixels.data[y as usize * row_bytes + x as usize * channels..][..channels],
                pixels.layout,
            )
        }
    };
    let (channels, border) = (border.len(), border.repeat(width as usize));

    // How far each row, and each channel of each column, is from the border at most.
    let (mut rows, mut columns) = (Vec::new(), vec![0; border.len()]);
    for row in pixels.data.chunks_exact(row_bytes) {
        rows.push(compare(&line(row, pixels.layout), &border, &mut columns));
    }
    let columns: Vec<_> =
        columns.chunks_exact(channels).map(|it| it.iter().fold(0, |a, &b| b.max(a))).collect();
    let reach = if header.lossy { RIPPLE_REACH } else { 0 };
    match [columns, rows].map(|distances| inside(&distances, trim.threshold, reach)) {
        [Some(x), Some(y)] => {
            Window { x: x.start, y: y.start, size: Size::new(x.end - x.start, y.end - y.start) }
        }
        _ => Window::whole(pixels.size),
    }
}

/// Red, green, blue and any alpha, without the colours that alpha hides. Where the border is said to
/// have an opaque colour, what is transparent counts as that.
fn comparable(line: Pixels, border: Option<Colour>, has_alpha: bool) -> Vec<u8> {
    // The profile is left out: its arithmetic differs between processors.
    let mut line = to_srgb(line, &[]).in_rgb();
    match border {
        Some(Colour([red, green, blue, 255])) => line.on([red, green, blue]).data,
        _ if !has_alpha => line.on_white().data,
        _ => {
            line.premultiply();
            line.data
        }
    }
}

fn compare(row: &[u8], border: &[u8], columns: &mut [u8]) -> u8 {
    vectorised(
        #[inline(always)]
        || {
            let mut most = 0;
            for ((byte, border), column) in row.iter().zip(border).zip(columns) {
                let distance = byte.abs_diff(*border);
                (*column, most) = (distance.max(*column), distance.max(most));
            }
            most
        },
    )
}

fn inside(distances: &[u8], threshold: u8, reach: usize) -> Option<Range<u32>> {
    let is_content = |&at: &usize| {
        let near = &distances[at.saturating_sub(reach)..distances.len().min(at + reach + 1)];
        distances[at] > threshold && near.iter().all(|edge| edge / RIPPLE_RATIO <= distances[at])
    };
    let (first, last) =
        ((0..distances.len()).find(is_content)?, (0..distances.len()).rfind(is_content)?);
    Some(first as u32..last as u32 + 1)
}
