//! Cuts the window out, and brings it to size.

use crate::{Size, area::Area, pixels::Pixels, resample::resize};

pub(crate) fn scale(pixels: Pixels, area: Area, size: Size) -> Pixels {
    match area.is_exactly(size) {
        true => cut(pixels, area, size).without_idle_alpha(),
        false => pixels.without_idle_alpha().premultiplied(|pixels| resize(pixels, area, size)),
    }
}

fn cut(mut pixels: Pixels, area: Area, size: Size) -> Pixels {
    if pixels.size == size {
        return pixels;
    }
    let (channels, stride) = (pixels.layout.channels(), pixels.row_bytes());
    let (left, row_bytes) =
        (area.x.pixels().start as usize * channels, size.width as usize * channels);
    for (to, from) in area.y.pixels().enumerate() {
        let from = from as usize * stride + left;
        pixels.data.copy_within(from..from + row_bytes, to * row_bytes);
    }
    pixels.data.truncate(size.height as usize * row_bytes);
    Pixels { size, ..pixels }
}
