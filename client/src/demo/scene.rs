//! A picture on which a crop shows at a glance: a marker at each edge, and one subject off centre.

use jpeg_encoder::{ColorType, Encoder, EncodingError};

const WIDTH: u16 = 1800;
const HEIGHT: u16 = 1200;
const QUALITY: u8 = 90;
/// Where the balloon is, in heights from the left and from the top.
const BALLOON: (f32, f32) = (1.2, 0.33);
const BALLOON_RADIUS: f32 = 0.15;
const BAR: f32 = 0.03;

type Colour = [f32; 3];

/// As a JPEG.
pub(super) fn picture() -> Result<Vec<u8>, EncodingError> {
    let unit = f32::from(HEIGHT).recip();
    let places = (0..HEIGHT).flat_map(|y| (0..WIDTH).map(move |x| (f32::from(x), f32::from(y))));
    let pixels: Vec<u8> =
        places.flat_map(|(x, y)| colour(x * unit, y * unit).map(|part| part as u8)).collect();
    let mut jpeg = Vec::new();
    Encoder::new(&mut jpeg, QUALITY).encode(&pixels, WIDTH, HEIGHT, ColorType::Rgb)?;
    Ok(jpeg)
}

/// `x` and `y` are in heights.
fn colour(x: f32, y: f32) -> Colour {
    edge(x, y)
        .or_else(|| balloon((x - BALLOON.0) / BALLOON_RADIUS, (y - BALLOON.1) / BALLOON_RADIUS))
        .or_else(|| tree(x, y))
        .unwrap_or_else(|| landscape(x, y))
}

/// Muted, so that the balloon is what draws the eye.
fn edge(x: f32, y: f32) -> Option<Colour> {
    let right = f32::from(WIDTH) / f32::from(HEIGHT);
    let bars = [
        (x, [150., 130., 190.]),
        (right - x, [130., 185., 150.]),
        (y, [95., 130., 185.]),
        (1. - y, [175., 165., 125.]),
    ];
    bars.into_iter().find(|&(distance, _)| distance < BAR).map(|(_, colour)| colour)
}

/// `x` and `y` are in radii from its centre.
fn balloon(x: f32, y: f32) -> Option<Colour> {
    const STRIPES: [Colour; 2] = [[226., 44., 48.], [255., 214., 64.]];
    const NECK: f32 = 1.3;
    let half_width = if y < 0.6 { (1. - y * y).max(0.).sqrt() } else { 0.8 - (y - 0.6) * 0.85 };
    if y < NECK && x.abs() < half_width {
        let across = x / half_width;
        let stripe = ((across.asin() + 2.) * 2.9) as usize % 2;
        return Some(STRIPES[stripe].map(|part| part * (0.88 - 0.12 * across)));
    }
    let is_rope = (NECK..1.55).contains(&y) && (x.abs() - 0.15).abs() < 0.015;
    let is_basket = (1.55..1.8).contains(&y) && x.abs() < 0.18;
    (is_rope || is_basket).then_some([96., 58., 30.])
}

fn tree(x: f32, y: f32) -> Option<Colour> {
    let (across, down) = ((x - 0.2).abs(), y - 0.62);
    let is_crown = (0.0..0.22).contains(&down) && across < down * 0.2 + (down % 0.075) * 0.35;
    let is_trunk = (0.22..0.27).contains(&down) && across < 0.008;
    (is_crown || is_trunk).then_some([78., 112., 104.])
}

fn landscape(x: f32, y: f32) -> Colour {
    const HILLS: [Colour; 3] = [[122., 152., 136.], [146., 174., 164.], [176., 196., 198.]];
    let is_under = |&(hill, _): &(usize, Colour)| {
        let far = hill as f32;
        y > 0.84 - 0.1 * far + 0.035 * (x * (3. + 2. * far) + 2. * far).sin()
    };
    let sky = [150. + 110. * y, 190. + 60. * y, 228. + 12. * y];
    HILLS.into_iter().enumerate().find(is_under).map_or(sky, |(_, colour)| colour)
}
