//! The versions that each image comes in.

use std::fmt;

use enroute_placement::model::{Demand, Object, Version, VersionSet, Versions};
use rand::Rng;
use rand::rngs::StdRng;

use crate::shop;

/// Size over the original's, ms to decode, ms to encode, and share of the requests.
type Rung = (f64, f64, f64, f64);

const FIVE: [Rung; 5] = [
    (1.0, 30.0, 0.0, 0.03),
    (0.3, 8.0, 14.0, 0.17),
    (0.1, 2.5, 4.0, 0.3),
    (0.035, 0.8, 1.2, 0.3),
    (0.012, 0.3, 0.4, 0.2),
];

#[derive(Clone, Copy)]
pub(crate) enum Catalogue {
    /// The original and four widths. Each may be derived from any larger one.
    Five,
    /// The same range of sizes in so many even steps, all asked for alike.
    Ladder(usize),
    /// Crops, widths and formats that differ from image to image: see [`shop`].
    Shop,
}

impl Catalogue {
    /// A shop's images have versions of their own, and take only the names from these.
    pub(crate) fn versions(self) -> Versions {
        let version = |(at, (size_ratio, decode, encode, _)): (usize, Rung)| Version {
            name: at.to_string(),
            width: 0,
            size_ratio,
            decode,
            encode,
            sources: VersionSet::first(at),
            at_origin: false,
        };
        Versions::new(self.rungs().into_iter().enumerate().map(version).collect())
    }

    /// An image without demand, and each version's share of its requests.
    pub(crate) fn image(
        self,
        id: u64,
        versions: &Versions,
        random: &mut StdRng,
    ) -> (Object, Vec<f64>) {
        if let Self::Shop = self {
            return shop::image(id, random);
        }
        let size = (300e3 / (1.0 - random.random::<f64>()).powf(0.4)).min(8e6) as u64;
        let image = versions.image(id, |version| (version == 0).then_some(size), Demand::default());
        let shares = self.rungs().into_iter().map(|(.., share)| share).collect();
        (image.expect("the original's size is known"), shares)
    }

    fn rungs(self) -> Vec<Rung> {
        let count = match self {
            Self::Five => return FIVE.to_vec(),
            Self::Ladder(count) => count,
            Self::Shop => shop::VERSIONS,
        };
        let rung = |at: usize| {
            let ratio = 0.012_f64.powf(at as f64 / (count - 1) as f64);
            (ratio, 30.0 * ratio, 40.0 * ratio, 1.0 / count as f64)
        };
        (0..count).map(rung).collect()
    }
}

impl fmt::Display for Catalogue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Five => write!(f, "5"),
            Self::Ladder(count) => write!(f, "{count} ladder"),
            Self::Shop => write!(f, "{} shop", shop::VERSIONS),
        }
    }
}
