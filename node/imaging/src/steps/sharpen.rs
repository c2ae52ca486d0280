//! An unsharp mask on brightness alone, which leaves flat areas and their noise as they are.

use super::blur::blur;
use crate::{
    pixels::{Layout, Pixels, ycbcr_of_rgb},
    vector::vectorised,
};

// In levels of 255. These are libvips' defaults, which it states in L*.
const FLAT: i16 = 5;
const GAIN: i16 = 3;
const MOST_BRIGHTENING: i16 = 26;
const MOST_DARKENING: i16 = 51;

pub(crate) fn sharpen(mut pixels: Pixels, sigma: f64) -> Pixels {
    if sigma == 0.0 {
        return pixels;
    }
    let luma = match pixels.layout {
        Layout::YCbCr => pixels.map(Layout::Grey, |[luma, _, _]| [luma]),
        Layout::Rgb => pixels.map(Layout::Grey, |rgb| [ycbcr_of_rgb(rgb)[0]]),
        Layout::Rgba => {
            pixels.map(Layout::GreyAlpha, |[r, g, b, alpha]| [ycbcr_of_rgb([r, g, b])[0], alpha])
        }
        _ => pixels.clone(),
    };
    let soft = blur(luma.clone(), sigma);
    let add = match pixels.layout {
        Layout::YCbCr => add_detail::<3, 1, 1>,
        Layout::Rgb => add_detail::<3, 3, 1>,
        Layout::Rgba => add_detail::<4, 3, 2>,
        Layout::GreyAlpha => add_detail::<2, 1, 2>,
        _ => add_detail::<1, 1, 1>,
    };
    add(&mut pixels.data, &luma.data, &soft.data);
    pixels
}

/// The first `LIT` of a pixel's `N` channels follow its brightness. `luma` and `soft` have `M`.
fn add_detail<const N: usize, const LIT: usize, const M: usize>(
    pixels: &mut [u8],
    luma: &[u8],
    soft: &[u8],
) {
    let lumas = luma.as_chunks::<M>().0.iter().zip(soft.as_chunks::<M>().0);
    vectorised(
        #[inline(always)]
        || {
            for (pixel, (luma, soft)) in pixels.as_chunks_mut::<N>().0.iter_mut().zip(lumas) {
                let detail = i16::from(luma[0]) - i16::from(soft[0]);
                let edge = detail - detail.clamp(-FLAT, FLAT);
                let push = (GAIN * edge).clamp(-MOST_DARKENING, MOST_BRIGHTENING);
                for channel in &mut pixel[..LIT] {
                    *channel = (i16::from(*channel) + push).clamp(0, 255) as u8;
                }
            }
        },
    );
}
