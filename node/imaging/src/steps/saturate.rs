//! Moves each colour away from the grey that is as light, or towards it.

use super::grey::grey;
use crate::{
    pixels::{Layout, Pixels},
    vector::vectorised,
};

/// `percent` is how much colour grows, so that -100 leaves grey.
pub(crate) fn saturate(pixels: Pixels, percent: i8) -> Pixels {
    if percent == 0 || pixels.layout.channels() < 3 {
        return pixels;
    }
    let mut pixels = pixels.in_rgb();
    let greys = grey(&pixels);
    if percent <= -100 {
        return greys;
    }
    let gain = (100 + i32::from(percent)) * 4096 / 100;
    match pixels.layout {
        Layout::Rgba => spread::<4, 2>(&mut pixels.data, &greys.data, gain),
        _ => spread::<3, 1>(&mut pixels.data, &greys.data, gain),
    }
    pixels
}

/// `gain` is in 4096ths. `pixels` have `N` channels and `greys` have `M`.
fn spread<const N: usize, const M: usize>(pixels: &mut [u8], greys: &[u8], gain: i32) {
    let pairs = pixels.as_chunks_mut::<N>().0.iter_mut().zip(greys.as_chunks::<M>().0);
    vectorised(
        #[inline(always)]
        || {
            for (pixel, grey) in pairs {
                let grey = i32::from(grey[0]);
                for channel in &mut pixel[..3] {
                    let colour = ((i32::from(*channel) - grey) * gain + 2048) >> 12;
                    *channel = (grey + colour).clamp(0, 255) as u8;
                }
            }
        },
    );
}
