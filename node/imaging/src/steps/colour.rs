//! Brings pixels to sRGB, which is what a file without a profile is shown as.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, PoisonError},
};

use moxcms::{ColorProfile, DataColorSpace, Transform8BitExecutor, TransformOptions};

use crate::pixels::{Layout, Pixels, multiply};

/// The profiles that were used last. A site's pictures share a few, and preparing one can take
/// longer than making a thumbnail.
static RECENT: Mutex<VecDeque<Prepared>> = Mutex::new(VecDeque::new());
const MOST_RECENT: usize = 8;
/// Printers' profiles reach 3 MB.
const LARGEST_PROFILE: usize = 4 << 20;

struct Prepared {
    icc: Vec<u8>,
    layout: Layout,
    transform: Option<Transform>,
}

type Transform = Arc<Transform8BitExecutor>;

/// Converts by the ICC profile. As in a browser, one that is damaged or does not fit is ignored.
pub(crate) fn to_srgb(mut pixels: Pixels, icc: &[u8]) -> Pixels {
    let layout = if pixels.layout == Layout::YCbCr { Layout::Rgb } else { pixels.layout };
    if let Some(transform) = recall(icc, layout) {
        if pixels.layout == Layout::YCbCr {
            pixels = pixels.in_rgb();
        }
        if let Some(converted) = apply(&transform, &pixels) {
            return converted;
        }
    }
    if layout == Layout::Cmyk { plain_inks(&pixels) } else { pixels }
}

fn recall(icc: &[u8], layout: Layout) -> Option<Transform> {
    if icc.is_empty() || icc.len() > LARGEST_PROFILE {
        return None;
    }
    let recent = || RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(known) = recent().iter().find(|known| known.layout == layout && known.icc == icc) {
        return known.transform.clone();
    }
    let transform = prepare(icc, layout).filter(|transform| changes_colours(transform, layout));
    let mut recent = recent();
    recent.push_front(Prepared { icc: icc.to_vec(), layout, transform: transform.clone() });
    recent.truncate(MOST_RECENT);
    transform
}

fn prepare(icc: &[u8], layout: Layout) -> Option<Transform> {
    use moxcms::Layout as Cms;
    let profile = ColorProfile::new_from_slice(icc).ok()?;
    let (from, to) = match (profile.color_space, layout) {
        (DataColorSpace::Gray, Layout::Grey) => (Cms::Gray, Cms::Gray),
        (DataColorSpace::Gray, Layout::GreyAlpha) => (Cms::GrayAlpha, Cms::GrayAlpha),
        (DataColorSpace::Rgb, Layout::Rgb) => (Cms::Rgb, Cms::Rgb),
        (DataColorSpace::Rgb, Layout::Rgba) => (Cms::Rgba, Cms::Rgba),
        (DataColorSpace::Cmyk, Layout::Cmyk) => (Cms::Rgba, Cms::Rgb),
        _ => return None,
    };
    let srgb = ColorProfile::new_srgb();
    profile.create_transform_8bit(from, &srgb, to, TransformOptions::default()).ok()
}

/// False for the many profiles that are sRGB under another name.
fn changes_colours(transform: &Transform, layout: Layout) -> bool {
    const LEVELS: [u8; 8] = [0, 8, 24, 64, 110, 160, 210, 255];
    let colours = (0..512).map(|n| [LEVELS[n % 8], LEVELS[n / 8 % 8], LEVELS[n / 64], 255]);
    let data = colours.flat_map(|colour| colour.into_iter().take(layout.channels())).collect();
    let chart = Pixels { size: crate::Size::new(512, 1), layout, data };
    apply(transform, &chart).is_some_and(|converted| {
        converted.layout != layout
            || converted.data.iter().zip(&chart.data).any(|(new, old)| new.abs_diff(*old) > 3)
    })
}

fn apply(transform: &Transform, pixels: &Pixels) -> Option<Pixels> {
    let layout = if pixels.layout == Layout::Cmyk { Layout::Rgb } else { pixels.layout };
    let mut converted = Pixels::zeroed(pixels.size, layout);
    transform.transform(&pixels.data, &mut converted.data).ok().map(|()| converted)
}

/// What browsers do with CMYK that has no profile.
fn plain_inks(pixels: &Pixels) -> Pixels {
    let inks = pixels.data.as_chunks().0.iter();
    let data = inks.flat_map(|&[c, m, y, k]| [c, m, y].map(|ink| multiply(255 - ink, 255 - k)));
    Pixels { size: pixels.size, layout: Layout::Rgb, data: data.collect() }
}
