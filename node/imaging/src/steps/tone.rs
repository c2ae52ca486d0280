//! Brightness, and then contrast.

use crate::pixels::{Layout, Pixels};

/// Both are percentages: of the whole range to add, and by which distances from middle grey grow.
pub(crate) fn tone(pixels: Pixels, brightness: i8, contrast: i8) -> Pixels {
    if (brightness, contrast) == (0, 0) {
        return pixels;
    }
    const ONE: f64 = 65_536.0;
    let gain = 1.0 + f64::from(contrast) / 100.0;
    let offset = (2.55 * f64::from(brightness) - 127.5) * gain + 127.5;
    let (gain, offset) = ((gain * ONE) as i32, ((offset + 0.5) * ONE) as i32);
    let level = move |level: u8| ((i32::from(level) * gain + offset) >> 16).clamp(0, 255) as u8;

    // Each of red, green and blue reaches black or white by itself, which YCbCr cannot follow.
    let mut pixels = if pixels.layout == Layout::YCbCr { pixels.in_rgb() } else { pixels };
    match pixels.layout {
        Layout::GreyAlpha => pixels.change(|[grey, alpha]| [level(grey), alpha]),
        Layout::Rgba => pixels.change(|[r, g, b, alpha]| [level(r), level(g), level(b), alpha]),
        _ => pixels.change(|[channel]| [level(channel)]),
    }
    pixels
}
