//! A shop's photos, each with a transcoding graph of its own.
//!
//! Pages ask for three shapes in eight widths and two formats. A photo is planned over its own 20
//! favourites among those, the original, and three large plain sources that nobody asks for.

use enroute_placement::model::{Demand, Object, Transcode, VersionSet};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

pub(crate) const VERSIONS: usize = 24;

/// Windows of a 3:2 photo, as width and height over the photo's width. Neither crop covers the other.
const WHOLE: (f64, f64) = (1.0, 2.0 / 3.0);
const SHAPES: [(f64, f64); 3] = [WHOLE, (2.0 / 3.0, 2.0 / 3.0), (1.0, 1.0 / 3.0)];
const WIDTHS: [f64; 8] = [160.0, 240.0, 320.0, 480.0, 640.0, 800.0, 960.0, 1280.0];
const SOURCE_WIDTHS: [f64; 3] = [2560.0, 1920.0, 1280.0];

/// Bytes, ms to decode and ms to encode, each for a million pixels.
const JPEG: (f64, f64, f64) = (200e3, 6.0, 10.0);
const WEBP: (f64, f64, f64) = (140e3, 12.0, 60.0);

#[derive(Clone, Copy)]
struct Picture {
    window: (f64, f64),
    width: f64,
    format: (f64, f64, f64),
}

impl Picture {
    fn megapixels(&self) -> f64 {
        self.width * self.width * self.window.1 / self.window.0 / 1e6
    }

    /// It covers the other's window, with twice the pixels across it.
    fn yields(&self, other: &Self) -> bool {
        self.window.0 >= other.window.0
            && self.window.1 >= other.window.1
            && self.width / self.window.0 >= 2.0 * other.width / other.window.0
    }
}

/// A photo without demand, and each version's share of its requests, which is Zipf(1).
pub(crate) fn image(id: u64, random: &mut StdRng) -> (Object, Vec<f64>) {
    let plain = |width| Picture { window: WHOLE, width, format: JPEG };
    let mut pictures = vec![plain(random.random_range(2800.0..4500.0))];
    pictures.extend(SOURCE_WIDTHS.map(plain));
    let unasked = pictures.len();
    for window in SHAPES {
        for width in WIDTHS {
            pictures.extend([JPEG, WEBP].map(|format| Picture { window, width, format }));
        }
    }
    pictures[unasked..].shuffle(random);
    pictures.truncate(VERSIONS);

    let detail = random.random_range(0.5..1.5);
    let size = |picture: &Picture| (detail * picture.format.0 * picture.megapixels()) as u64;
    let parts = pictures.iter().map(|picture| {
        let sources = (0..VERSIONS).filter(|&at| at == 0 || pictures[at].yields(picture));
        let (_, decode, encode) = picture.format;
        (decode * picture.megapixels(), encode * picture.megapixels(), sources.collect())
    });
    let image = Object {
        id,
        sizes: pictures.iter().map(size).collect(),
        transcode: Transcode::by_parts(parts),
        at_origin: VersionSet::ORIGINAL,
        demand: Demand::default(),
    };
    let weight = |at: usize| at.checked_sub(unasked).map_or(0.0, |rank| 1.0 / (rank + 1) as f64);
    let all: f64 = (0..VERSIONS).map(weight).sum();
    (image, (0..VERSIONS).map(|at| weight(at) / all).collect())
}
