//! Finds the point that a viewer is likeliest to look at.
//!
//! Each pixel of a thumbnail scores for its edges, for a colour that its surroundings lack, and for
//! being skin or vivid where they are not. The focus is where most of that score lies together.
//! The scores are whole numbers, so that every processor finds the same point.

use enroute_object::Point;

use crate::{
    Size,
    pixels::{Layout, Pixels, ycbcr_of_rgb},
    resample::{Weights, resample},
    steps::{blur, to_srgb},
};

/// The thumbnail's longest side.
pub(super) const THUMBNAIL: u32 = 96;
/// Sigmas, in the thumbnail's pixels: of what counts as surroundings, and as lying together.
const SURROUNDINGS: f64 = 20.0;
const TOGETHER: f64 = 5.0;
/// Photographers put their subject near the middle: a corner's score loses this many percent.
const CORNER_LOSS: i64 = 60;

/// A plain picture has its focus in the middle.
pub(super) fn focus(pixels: &Pixels) -> Point {
    let scores = scores(&thumbnail(pixels));
    summit(&blur(scores, TOGETHER))
}

/// In YCbCr, with mid grey behind any transparency so that white and black subjects both show.
fn thumbnail(pixels: &Pixels) -> Pixels {
    let longest = pixels.size.longest_side();
    let [across, down] = [pixels.size.width, pixels.size.height].map(|side| {
        let count =
            (u64::from(side) * u64::from(THUMBNAIL.min(longest)) / u64::from(longest)).max(1);
        let start = |cell: u64| (cell * u64::from(side) / count) as u32;
        Weights::means((0..count).map(|cell| start(cell)..start(cell + 1)))
    });
    let small = match pixels.layout.has_alpha() {
        true => pixels.clone().premultiplied(|pixels| resample(pixels, &across, &down)),
        false => resample(pixels, &across, &down),
    };
    // The profile is left out: its arithmetic differs between processors.
    to_srgb(small, &[]).on([128; 3]).in_rgb().map(Layout::YCbCr, ycbcr_of_rgb)
}

fn scores(thumbnail: &Pixels) -> Pixels {
    let Size { width, height } = thumbnail.size;
    let (width, height) = (width as usize, height as usize);
    let traits = thumbnail.map(Layout::YCbCr, |pixel| [skin(pixel), vividness(pixel), 0]);
    let [usual_colours, usual_traits] =
        [thumbnail, &traits].map(|map| blur(map.clone(), SURROUNDINGS));
    let at = |map: &Pixels, x: usize, y: usize| {
        map.data.as_chunks::<3>().0[y * width + x].map(i32::from)
    };

    let score = |x: usize, y: usize| {
        let (here, usual) = (at(thumbnail, x, y), at(&usual_colours, x, y));
        let bend = |before: [i32; 3], after: [i32; 3]| {
            (0..3)
                .map(|channel| (2 * here[channel] - before[channel] - after[channel]).abs())
                .sum::<i32>()
        };
        let across =
            bend(at(thumbnail, x.saturating_sub(1), y), at(thumbnail, (x + 1).min(width - 1), y));
        let down =
            bend(at(thumbnail, x, y.saturating_sub(1)), at(thumbnail, x, (y + 1).min(height - 1)));
        // A horizon or a frame bends one way only, and a subject both ways.
        let edges = (across + down) / 4 + across.min(down);
        let [light, blue, red] = [0, 1, 2].map(|channel| (here[channel] - usual[channel]).abs());
        let (own, usual) = (at(&traits, x, y), at(&usual_traits, x, y));
        let (skin, vivid) = ((own[0] - usual[0]).max(0), (own[1] - usual[1]).max(0));
        // Smooth skin is likelier sand, wood or an evening sky.
        edges.min(100) + light / 4 + (blue + red) / 2 + vivid / 2 + skin * (4 + edges.min(20)) / 24
    };
    let all = (0..height).flat_map(|y| (0..width).map(move |x| (x, y)));
    let scores: Vec<_> =
        all.map(|(x, y)| i64::from(score(x, y)) * centrality(x, width, y, height)).collect();
    let best = scores.iter().fold(1, |best, &score| score.max(best));
    let data = scores.iter().map(|score| (score * 255 / best) as u8).collect();
    Pixels { size: thumbnail.size, layout: Layout::Grey, data }
}

/// How like skin a colour is, from 0 to 255. Skin of every tone has much the same hue.
fn skin([luma, blue, red]: [u8; 3]) -> u8 {
    let (blue, red) = (i32::from(blue) - 128, i32::from(red) - 128);
    // The hue is that of 4 parts less blue to 5 parts more red.
    let (along, aside) = ((5 * red - 4 * blue) * 10 / 64, (4 * red + 5 * blue).abs() * 10 / 64);
    let strength = (along - 10).min(60 - along) * 32;
    let hue = 255 - aside * 700 / along.max(1);
    let light = (i32::from(luma) - 35).min(240 - i32::from(luma)) * 12;
    strength.min(hue).min(light).clamp(0, 255) as u8
}

fn vividness([_, blue, red]: [u8; 3]) -> u8 {
    blue.abs_diff(128).saturating_add(red.abs_diff(128))
}

/// In percent.
fn centrality(x: usize, width: usize, y: usize, height: usize) -> i64 {
    let off =
        |at: usize, side: usize| ((2 * at as i64 + 1 - side as i64) * 100 / side as i64).pow(2);
    100 - CORNER_LOSS * (off(x, width) + off(y, height)) / 20_000
}

/// The middle of the highest hill: of the ground around the peak that is over two thirds its height.
fn summit(map: &Pixels) -> Point {
    let (width, height) = (map.size.width as usize, map.size.height as usize);
    let peak = (0..map.data.len()).max_by_key(|&at| map.data[at]).unwrap_or(0);
    let level = map.data[peak] - map.data[peak] / 3;
    let (mut heights, mut open) = (map.data.clone(), vec![peak]);
    let (mut mass, mut across, mut down) = (0, 0, 0);
    while let Some(at) = open.pop() {
        let weight = u64::from(std::mem::take(&mut heights[at]).saturating_sub(level));
        if weight > 0 {
            let (x, y) = (at % width, at / width);
            (mass, across, down) =
                (mass + weight, across + weight * x as u64, down + weight * y as u64);
            let sides = [
                (x > 0, at.wrapping_sub(1)),
                (x + 1 < width, at + 1),
                (y > 0, at.wrapping_sub(width)),
                (y + 1 < height, at + width),
            ];
            open.extend(sides.into_iter().filter_map(|(exists, at)| exists.then_some(at)));
        }
    }
    let share = |sum: u64, side: usize| (sum as f64 / mass as f64 + 0.5) / side as f64;
    Point::new(share(across, width), share(down, height)).unwrap_or(Point::CENTRE)
}
