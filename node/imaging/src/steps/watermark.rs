//! Lays another picture over the finished one.

use enroute_object::{Ratio, Watermark, Window};

use crate::{
    Size,
    pixels::{Layout, Pixels, mix, multiply, over, ycbcr_of_rgb},
};

/// The size that a mark of the size `own` has on `canvas`.
pub(crate) fn mark_size(own: Size, canvas: Size, settings: &Watermark) -> Size {
    let width = match settings.scale {
        Ratio::ZERO => own.width,
        share => share.of(canvas.width).max(1),
    };
    let scale = (f64::from(width.min(canvas.width)) / f64::from(own.width))
        .min(f64::from(canvas.height) / f64::from(own.height));
    let side = |own: u32, most: u32| ((f64::from(own) * scale).round() as u32).clamp(1, most);
    Size::new(side(own.width, canvas.width), side(own.height, canvas.height))
}

/// `mark` has its [size](mark_size) already.
pub(crate) fn watermark(canvas: Pixels, mark: Pixels, settings: &Watermark) -> Pixels {
    let mut canvas = if canvas.layout == Layout::YCbCr { canvas } else { canvas.in_rgb() };
    let (mut mark, opacity) = (mark.in_rgba(), settings.opacity.of(255).min(255) as u8);
    mark.change(|[red, green, blue, alpha]| [red, green, blue, multiply(alpha, opacity)]);
    if canvas.layout == Layout::YCbCr {
        mark.change(|[red, green, blue, alpha]| {
            let [luma, blue, red] = ycbcr_of_rgb([red, green, blue]);
            [luma, blue, red, alpha]
        });
    }
    let (x, y) = settings.gravity.place(mark.size, canvas.size);
    let has_alpha = canvas.layout.has_alpha();
    let rows = canvas.rows_mut(Window { x, y, size: mark.size });
    for (row, marks) in rows.zip(mark.data.chunks_exact(mark.row_bytes())) {
        let marks = marks.as_chunks::<4>().0;
        if has_alpha {
            row.as_chunks_mut()
                .0
                .iter_mut()
                .zip(marks)
                .for_each(|(under, top)| *under = over(*top, *under));
        } else {
            for (under, top) in row.as_chunks_mut::<3>().0.iter_mut().zip(marks) {
                *under = [0, 1, 2].map(|channel| mix(top[channel], under[channel], top[3]));
            }
        }
    }
    canvas
}
