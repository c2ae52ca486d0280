//! YCbCr as both lossy formats store it: a plane for each channel, colour at half the resolution.

use crate::{Size, pixels::Pixels};

pub(super) struct Planes {
    pub size: Size,
    pub luma: Vec<u8>,
    /// Blue, then red. An odd size rounds up.
    pub chroma: [Vec<u8>; 2],
}

impl Planes {
    /// `pixels` are YCbCr.
    pub(super) fn of(pixels: &Pixels) -> Self {
        let width = pixels.size.width as usize;
        let all: &[[u8; 3]] = pixels.data.as_chunks().0;
        let half = (width.div_ceil(2), pixels.size.height.div_ceil(2) as usize);
        let (mut blue, mut red) = (vec![0; half.0 * half.1], vec![0; half.0 * half.1]);
        let outputs = blue.chunks_exact_mut(half.0).zip(red.chunks_exact_mut(half.0));
        for (rows, (blue, red)) in all.chunks(2 * width).zip(outputs) {
            // At an odd edge, the last row or column counts twice.
            let (upper, lower) = (&rows[..width], &rows[rows.len() - width..]);
            for (x, (blue, red)) in blue.iter_mut().zip(red).enumerate() {
                let (left, right) = (2 * x, (2 * x + 1).min(width - 1));
                let square = [upper[left], upper[right], lower[left], lower[right]];
                let sum = |channel: usize| {
                    square.iter().map(|at| usize::from(at[channel])).sum::<usize>()
                };
                // Halves round up and down in turn, or the picture would take on a tint.
                let rounding = 1 + x % 2;
                (*blue, *red) = (((sum(1) + rounding) / 4) as u8, ((sum(2) + rounding) / 4) as u8);
            }
        }
        Self {
            size: pixels.size,
            luma: all.iter().map(|pixel| pixel[0]).collect(),
            chroma: [blue, red],
        }
    }

    pub(super) fn chroma_width(&self) -> usize {
        self.size.width.div_ceil(2) as usize
    }
}
