//! Takes the colour away, and keeps the amount of light.

use std::sync::LazyLock;

use crate::pixels::{Layout, Pixels};

/// Steps of linear light: enough to tell sRGB's darkest levels apart.
const LIGHT: usize = 1 << 13;

struct Tables {
    /// The light that each level of red, green and blue gives (ITU-R BT.709).
    light: [[u16; 256]; 3],
    /// The grey of each amount of light, with room for what rounding adds.
    grey: [u8; LIGHT + 2],
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let linear = |level: f64| match level / 255.0 {
        dark @ ..=0.04045 => dark / 12.92,
        value => ((value + 0.055) / 1.055).powf(2.4),
    };
    let starts: Vec<_> =
        (0..255).map(|level| linear(f64::from(level) + 0.5) * LIGHT as f64).collect();
    Tables {
        light: [0.2126, 0.7152, 0.0722].map(|share| {
            std::array::from_fn(|level| {
                (linear(level as f64) * share * LIGHT as f64).round() as u16
            })
        }),
        grey: std::array::from_fn(|light| starts.partition_point(|&at| at <= light as f64) as u8),
    }
});

/// Takes RGB or RGBA.
pub(super) fn grey(pixels: &Pixels) -> Pixels {
    let Tables { light: [red, green, blue], grey } = &*TABLES;
    let of = |r: u8, g: u8, b: u8| {
        grey[usize::from(red[usize::from(r)] + green[usize::from(g)] + blue[usize::from(b)])]
    };
    match pixels.layout {
        Layout::Rgba => pixels.map(Layout::GreyAlpha, |[r, g, b, alpha]| [of(r, g, b), alpha]),
        _ => pixels.map(Layout::Grey, |[r, g, b]| [of(r, g, b)]),
    }
}

#[test]
fn a_grey_stays_the_grey_that_it_is() {
    let data = (0..=255).flat_map(|level| [level; 3]).collect();
    let ramp = Pixels { size: crate::Size::new(256, 1), layout: Layout::Rgb, data };
    assert!(grey(&ramp).data.into_iter().eq(0..=255));
}
