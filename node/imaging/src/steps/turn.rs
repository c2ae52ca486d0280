//! Quarter turns and flips: the file's own and the recipe's, in one pass.

use enroute_object::Turn;

use crate::pixels::Pixels;

/// Rows that are turned together, so that each column's part is written in one piece.
const BAND: usize = 32;

pub(crate) fn turn(pixels: Pixels, orientation: Turn) -> Pixels {
    if orientation == Turn::NONE {
        return pixels;
    }
    match pixels.layout.channels() {
        1 => turn_channels::<1>(pixels, orientation),
        2 => turn_channels::<2>(pixels, orientation),
        3 => turn_channels::<3>(pixels, orientation),
        _ => turn_channels::<4>(pixels, orientation),
    }
}

fn turn_channels<const N: usize>(mut pixels: Pixels, orientation: Turn) -> Pixels {
    let (width, height) = (pixels.size.width as usize, pixels.size.height as usize);
    let all = pixels.data.as_chunks_mut::<N>().0;
    if orientation.mirror_x {
        all.chunks_exact_mut(width).for_each(<[_]>::reverse);
    }
    if orientation.mirror_y {
        let (upper, lower) = all.split_at_mut(height / 2 * width);
        let pairs = upper.chunks_exact_mut(width).zip(lower.rchunks_exact_mut(width));
        pairs.for_each(|(upper, lower)| upper.swap_with_slice(lower));
    }
    if !orientation.transpose {
        return pixels;
    }
    let mut turned = Pixels::zeroed(orientation.size(pixels.size), pixels.layout);
    for (index, band) in all.chunks(BAND * width).enumerate() {
        for (x, column) in turned.data.as_chunks_mut().0.chunks_exact_mut(height).enumerate() {
            let from = band[x..].iter().step_by(width);
            column[index * BAND..].iter_mut().zip(from).for_each(|(to, from)| *to = *from);
        }
    }
    turned
}
