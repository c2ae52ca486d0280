//! Lanczos resampling.
//!
//! Blending rows suits vector instructions whatever the channels are, and blending columns does
//! not. So each strip of the output is blended down, transposed, blended down again and turned back.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod rows;
mod weights;

use self::{rows::Kernels, weights::Weights};
use crate::{Size, pixels::Pixels};

/// Output rows that are made together. Their strip should stay in the processor's cache.
const STRIP: usize = 64;

/// Resamples the top left `extent` of `source`, which may end within a pixel, to `size`.
pub(crate) fn resize(mut source: Pixels, extent: (f64, f64), size: Size) -> Pixels {
    if source.size == size && extent == size.scaled(1.0) {
        return source;
    }
    // Otherwise the colour of invisible pixels would bleed into their neighbours.
    source.premultiply();
    let mut resized = resample(&source, extent, size, Kernels::best());
    resized.unpremultiply();
    resized
}

fn resample(source: &Pixels, extent: (f64, f64), size: Size, kernels: Kernels) -> Pixels {
    let across = Weights::new(extent.0, size.width as usize);
    let down = Weights::new(extent.1, size.height as usize);
    let mut resized = Pixels::zeroed(size, source.layout);
    let channels = source.layout.channels();
    let (wide, narrow) = (source.row_bytes(), resized.row_bytes());
    let most = STRIP.min(size.height as usize);
    let (mut strip, mut turned) = (vec![0; wide.max(narrow) * most], vec![0; wide * most]);

    for (index, output) in resized.data.chunks_mut(narrow * STRIP).enumerate() {
        let rows = output.len() / narrow;
        for (y, row) in strip.chunks_exact_mut(wide).take(rows).enumerate() {
            let (first, weights) = down.of(index * STRIP + y);
            (kernels.blend)(&source.data[first * wide..], wide, weights, row);
        }
        (kernels.transpose)(&strip, rows, wide, &mut turned);
        for (x, pixel) in
            strip.chunks_exact_mut(rows * channels).take(narrow / channels).enumerate()
        {
            let (first, weights) = across.of(x);
            (kernels.blend)(&turned[first * pixel.len()..], pixel.len(), weights, pixel);
        }
        (kernels.transpose)(&strip, narrow, rows, output);
    }
    resized
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;
    use crate::pixels::Layout;

    #[test]
    fn every_processor_gives_the_same_pixels() {
        let mut random = StdRng::seed_from_u64(1);
        for layout in [Layout::Grey, Layout::GreyAlpha, Layout::Rgb, Layout::Cmyk].repeat(12) {
            let mut size = || Size::new(random.random_range(1..150), random.random_range(1..150));
            let (mut source, size) = (Pixels::zeroed(size(), layout), size());
            random.fill(&mut source.data[..]);
            let extent = (f64::from(source.size.width) - 0.3, f64::from(source.size.height));
            let with = |kernels| resample(&source, extent, size, kernels).data;
            assert!(with(Kernels::best()) == with(Kernels::PORTABLE), "{} to {size}", source.size);
        }
    }

    #[test]
    fn a_flat_picture_stays_flat_at_any_ratio() {
        for (from, to) in [(7, 3), (1000, 999), (200_000, 1), (3, 8)] {
            let size = Size::new(from, 2);
            let flat = Pixels { size, layout: Layout::Grey, data: vec![201; from as usize * 2] };
            let resized = resize(flat, (from.into(), 2.0), Size::new(to, 1));
            assert_eq!(resized.data, vec![201; to as usize]);
        }
    }
}
