//! Brings pixels to sRGB, which is what a file without a profile is shown as.

use moxcms::{ColorProfile, DataColorSpace, TransformOptions};

use crate::pixels::{Layout, Pixels, multiply};

/// Converts by the ICC profile. As in a browser, one that is damaged or does not fit is ignored.
pub(crate) fn to_srgb(pixels: Pixels, icc: &[u8]) -> Pixels {
    match by_profile(&pixels, icc) {
        Some(converted) => converted,
        None if pixels.layout == Layout::Cmyk => plain_inks(&pixels),
        None => pixels,
    }
}

fn by_profile(pixels: &Pixels, icc: &[u8]) -> Option<Pixels> {
    use moxcms::Layout as Cms;
    let profile = ColorProfile::new_from_slice(icc).ok()?;
    let (from, to, layout) = match (profile.color_space, pixels.layout) {
        (DataColorSpace::Rgb, Layout::Rgb) => (Cms::Rgb, Cms::Rgb, Layout::Rgb),
        (DataColorSpace::Rgb, Layout::Rgba) => (Cms::Rgba, Cms::Rgba, Layout::Rgba),
        (DataColorSpace::Cmyk, Layout::Cmyk) => (Cms::Rgba, Cms::Rgb, Layout::Rgb),
        _ => return None,
    };
    let transform = profile
        .create_transform_8bit(from, &ColorProfile::new_srgb(), to, TransformOptions::default())
        .ok()?;
    let mut converted = Pixels::zeroed(pixels.size, layout);
    transform.transform(&pixels.data, &mut converted.data).ok()?;
    Some(converted)
}

fn plain_inks(pixels: &Pixels) -> Pixels {
    let inks = pixels.data.as_chunks().0.iter();
    let data = inks.flat_map(|&[c, m, y, k]| [c, m, y].map(|ink| multiply(255 - ink, 255 - k)));
    Pixels { size: pixels.size, layout: Layout::Rgb, data: data.collect() }
}
