//! Squares of one colour each, counted from the top left corner.

use crate::{
    pixels::Pixels,
    resample::{Weights, resample},
};

pub(crate) fn pixelate(pixels: Pixels, square: u32) -> Pixels {
    if square < 2 {
        return pixels;
    }
    let size = pixels.size;
    let [across, down] = [size.width, size.height].map(|side| {
        let starts = (0..side).step_by(square as usize);
        Weights::means(starts.map(|start| start..start.saturating_add(square).min(side)))
    });
    let means = pixels.premultiplied(|pixels| resample(pixels, &across, &down));
    let [across, down] = [size.width, size.height]
        .map(|side| Weights::means((0..side).map(|at| at / square..at / square + 1)));
    resample(&means, &across, &down)
}
