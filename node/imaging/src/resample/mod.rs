//! Weighted sums of neighbouring pixels, first down and then across: the work of resizing and blurring.
//!
//! Blending rows suits vector instructions whatever the channels are, and blending columns does
//! not. So each strip of the output is blended down, transposed, blended down again and turned back.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod rows;
mod weights;

use self::rows::Kernels;
pub(crate) use self::weights::{LOBES, Weights};
use crate::{Size, area::Area, pixels::Pixels};

/// Output rows that are made together. Their strip should stay in the processor's cache.
const STRIP: usize = 64;

/// Makes `area` of `source` into `size` by Lanczos' kernel. It reads nothing outside the area, so
/// what is cropped away leaves no trace. Any alpha must be premultiplied.
pub(crate) fn resize(source: &Pixels, area: Area, size: Size) -> Pixels {
    let (columns, rows) = (area.x.pixels(), area.y.pixels());
    let across = Weights::lanczos(area.x, columns.clone(), size.width);
    if size.height as usize <= 2 * rows.len() || size.width as usize >= columns.len() {
        return resample(source, &across, &Weights::lanczos(area.y, rows, size.height));
    }
    // Making a wide strip tall before making it narrow could take a million times the work.
    let narrow = resample(source, &across, &Weights::means(rows.clone().map(|y| y..y + 1)));
    let down =
        Weights::lanczos(area.y.counted_from(rows.start), 0..narrow.size.height, size.height);
    resample(&narrow, &Weights::means((0..size.width).map(|x| x..x + 1)), &down)
}

/// Any alpha must be premultiplied.
pub(crate) fn resample(source: &Pixels, across: &Weights, down: &Weights) -> Pixels {
    let kernels = Kernels::best();
    let size = Size::new(across.outputs() as u32, down.outputs() as u32);
    let mut resampled = Pixels::zeroed(size, source.layout);
    let (channels, stride, columns) =
        (source.layout.channels(), source.row_bytes(), across.inputs());
    let (wide, narrow) = (columns.len() * channels, resampled.row_bytes());
    let most = STRIP.min(size.height as usize);
    let (mut strip, mut turned) = (vec![0; wide.max(narrow) * most], vec![0; wide * most]);

    for (index, output) in resampled.data.chunks_mut(narrow * STRIP).enumerate() {
        let rows = output.len() / narrow;
        for (y, row) in strip.chunks_exact_mut(wide).take(rows).enumerate() {
            let (first, weights) = down.of(index * STRIP + y);
            let corner = first * stride + columns.start * channels;
            (kernels.blend)(&source.data[corner..], stride, weights, row);
        }
        (kernels.transpose)(&strip, rows, wide, &mut turned);
        for (x, pixel) in
            strip.chunks_exact_mut(rows * channels).take(narrow / channels).enumerate()
        {
            let (first, weights) = across.of(x);
            let column = (first - columns.start) * pixel.len();
            (kernels.blend)(&turned[column..], pixel.len(), weights, pixel);
        }
        (kernels.transpose)(&strip, narrow, rows, output);
    }
    resampled
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{area::Span, pixels::Layout};

    #[test]
    fn a_flat_picture_stays_flat_at_any_ratio() {
        for (from, to) in [(7, (3, 1)), (1000, (999, 1)), (200_000, (1, 9000)), (3, (8, 1))] {
            let (size, to) = (Size::new(from, 2), Size::new(to.0, to.1));
            let flat = Pixels { size, layout: Layout::Grey, data: vec![201; from as usize * 2] };
            assert_eq!(resize(&flat, Area::whole(size), to).data, vec![201; to.pixels() as usize]);
        }
    }

    #[test]
    fn nothing_outside_the_area_shows() {
        let data = (0..400).map(|at| if (5..15).contains(&(at % 20)) { 90 } else { 255 }).collect();
        let framed = Pixels { size: Size::new(20, 20), layout: Layout::Grey, data };
        let area = Area { x: Span::new(5, 10), y: Span::new(2.5, 7) };
        for side in [1, 3, 10, 37] {
            assert!(resize(&framed, area, Size::new(side, side)).data.iter().all(|&at| at == 90));
        }
    }
}
