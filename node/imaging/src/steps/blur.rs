//! Gaussian blur, in a time that does not grow with its radius.

use crate::{
    area::Span,
    pixels::Pixels,
    resample::{LOBES, Weights, resample},
};

/// From this sigma on, it is quicker to work out only some of the pixels.
const WIDE: f64 = 3.0;
/// Samples of a blurred picture that are this many sigmas apart lose under half a percent of any edge.
const SPACING: f64 = 0.8;

pub(crate) fn blur(pixels: Pixels, sigma: f64) -> Pixels {
    if sigma == 0.0 {
        return pixels;
    }
    let sides = [pixels.size.width, pixels.size.height];
    pixels.premultiplied(|pixels| {
        if sigma < WIDE {
            let [across, down] =
                sides.map(|side| Weights::gaussian(sigma, Span::new(0, side), side, side));
            return resample(pixels, &across, &down);
        }
        let [across, down] = sides.map(|side| sparse(sigma, side));
        resample(&resample(pixels, &across.0, &down.0), &across.1, &down.1)
    })
}

/// Weights that sample the blurred axis, out to beyond its ends, and weights that fill in the rest.
fn sparse(sigma: f64, side: u32) -> (Weights, Weights) {
    let step = SPACING * sigma;
    let inner = f64::from(side) / step;
    let count = (inner + 2.0 * LOBES).ceil() as u32;
    let sampled = Span::new(-LOBES * step, f64::from(count) * step);
    (
        Weights::gaussian(sigma, sampled, side, count),
        Weights::lanczos(Span::new(LOBES, inner), 0..count, side),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Size, pixels::Layout};

    #[test]
    fn a_wide_blur_is_the_blur_that_every_pixel_would_give() {
        let size = Size::new(150, 90);
        let data = (0..150 * 90).map(|at| if at % 150 / 40 == at / 150 / 25 { 250 } else { 5 });
        let squares = Pixels { size, layout: Layout::Grey, data: data.collect() };
        for sigma in [3.0, 7.5, 40.0, 1000.0] {
            let [across, down] =
                [150, 90].map(|side| Weights::gaussian(sigma, Span::new(0, side), side, side));
            let (exact, quick) = (resample(&squares, &across, &down), blur(squares.clone(), sigma));
            let worst = exact.data.iter().zip(&quick.data).map(|(a, b)| a.abs_diff(*b)).max();
            assert!(worst <= Some(3), "sigma {sigma}: {worst:?}");
        }
    }
}
