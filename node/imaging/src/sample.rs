//! Seeded pictures of mountains at dusk, for the demo and for tests.

use crate::encode::encode;
use crate::pixels::{Layout, Pixels};
use crate::{OutputFormat, Size};

const QUALITY: u8 = 88;
const RIDGES: usize = 6;
/// The longest side that every output format can hold.
const LONGEST_SIDE: u32 = 16_383;
/// The side of the repeating tile of texture.
const TILE: usize = 256;

type Colour = [f32; 3];

/// Zenith, horizon and nearest ridge.
const PALETTES: [[Colour; 3]; 6] = [
    [[38., 52., 110.], [255., 176., 118.], [30., 24., 52.]],
    [[52., 118., 196.], [214., 232., 240.], [20., 62., 48.]],
    [[72., 40., 104.], [250., 140., 132.], [38., 18., 44.]],
    [[18., 84., 112.], [244., 222., 160.], [14., 44., 54.]],
    [[104., 150., 190.], [252., 214., 170.], [96., 46., 30.]],
    [[12., 20., 56.], [116., 170., 196.], [8., 16., 34.]],
];

/// A picture that compresses about as a photograph does. The same arguments give the same bytes,
/// and each seed gives another picture. Each side is held between 1 and 16,383.
pub fn sample_picture(seed: u64, width: u32, height: u32, format: OutputFormat) -> Vec<u8> {
    let size = Size::new(width.clamp(1, LONGEST_SIDE), height.clamp(1, LONGEST_SIDE));
    encode(paint(seed, size), format.into(), QUALITY)
        .expect("every format holds a picture of this size")
}

fn paint(seed: u64, size: Size) -> Pixels {
    let (width, height) = (size.width as usize, size.height as usize);
    let palette = PALETTES[(seed % PALETTES.len() as u64) as usize];
    let [zenith, horizon, ground] = [0, 1, 2].map(|part| {
        [0, 1, 2].map(|c| palette[part][c] + 36.0 * (random(seed, part * 3 + c) - 0.5))
    });
    let sun = (0.15 + 0.7 * random(seed, 10), 0.18 + 0.16 * random(seed, 11));
    let sun = (sun.0 * width as f32, sun.1 * height as f32);
    let crests: Vec<[f32; RIDGES]> = (0..width)
        .map(|x| std::array::from_fn(|ridge| crest(seed, ridge, x as f32 / height as f32)))
        .collect();
    let texture = texture(seed);
    let unit = 1.0 / height as f32;

    let mut pixels = Pixels::zeroed(size, Layout::Rgb);
    for (y, row) in pixels.data.as_chunks_mut().0.chunks_exact_mut(width).enumerate() {
        let down = y as f32 * unit;
        let sky = mix(zenith, horizon, (down * 1.9).min(1.0));
        for x in 0..width {
            let mut ridge = RIDGES;
            while ridge > 0 && down < crests[x][ridge - 1] {
                ridge -= 1;
            }
            let (colour, roughness) = if ridge == 0 {
                let (dx, dy) = ((x as f32 - sun.0) * unit, (y as f32 - sun.1) * unit);
                let glow = 0.0022 / (dx * dx + dy * dy + 1e-6);
                (mix(sky, [255., 246., 220.], glow.min(1.0)), 3.0)
            } else {
                let nearness = ridge as f32 / RIDGES as f32;
                let mist = ((down - crests[x][ridge - 1]) * 1.4).min(0.25);
                let haze = mix(horizon, zenith, 0.4);
                (mix(haze, ground, 0.15 + 0.85 * nearness - mist), 8.0 + 34.0 * nearness)
            };
            let grain =
                roughness * texture[(y + ridge * 37) % TILE * TILE + (x + ridge * 91) % TILE];
            row[x] =
                [(colour[0] + grain) as u8, (colour[1] + grain) as u8, (colour[2] + grain) as u8];
        }
    }
    pixels
}

/// How far down the picture a ridge's crest lies, `across` picture heights from the left.
fn crest(seed: u64, ridge: usize, across: f32) -> f32 {
    let relief: f32 = (0..7)
        .map(|octave| {
            let frequency = (1 << octave) as f32;
            let position = across * 2.2 * frequency + ridge as f32 * 0.37;
            let knot =
                |step| random(seed, ((ridge * 8 + octave + 1) << 20) + position as usize + step);
            (knot(0) + (knot(1) - knot(0)) * position.fract() - 0.5) / frequency
        })
        .sum();
    0.42 + 0.095 * ridge as f32 + 0.17 * relief
}

/// Noise at several scales, so that detail survives shrinking as it does in a photograph.
fn texture(seed: u64) -> Vec<f32> {
    let mut tile = vec![0.0; TILE * TILE];
    for cell in [1, 2, 4, 16] {
        let cells = TILE / cell;
        let knots: Vec<f32> =
            (0..cells * cells).map(|i| random(!seed, i * 32 + cell) - 0.5).collect();
        for (i, value) in tile.iter_mut().enumerate() {
            let (x, y) = (i % TILE, i / TILE);
            let knot = |dx, dy| knots[(y / cell + dy) % cells * cells + (x / cell + dx) % cells];
            let (fx, fy) = ((x % cell) as f32 / cell as f32, (y % cell) as f32 / cell as f32);
            let top = knot(0, 0) + (knot(1, 0) - knot(0, 0)) * fx;
            let bottom = knot(0, 1) + (knot(1, 1) - knot(0, 1)) * fx;
            *value += 0.45 * (top + (bottom - top) * fy);
        }
    }
    tile
}

#[inline(always)]
fn mix(a: Colour, b: Colour, share: f32) -> Colour {
    [a[0] + (b[0] - a[0]) * share, a[1] + (b[1] - a[1]) * share, a[2] + (b[2] - a[2]) * share]
}

/// A number in `0..1` that depends on nothing but the arguments.
fn random(seed: u64, index: usize) -> f32 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let stir = |bits: u64| (bits ^ (bits >> 31)).wrapping_mul(ODD);
    let bits = stir(stir(stir(seed.wrapping_add(ODD)) ^ index as u64));
    (bits >> 40) as f32 / (1 << 24) as f32
}
