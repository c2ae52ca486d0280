//! Draws a workload's requests.

use std::ops::Range;

use rand::distr::weighted::WeightedIndex;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Args, EDGES_PER_REGION, REGIONS, Version};

/// The requests that follow their own region's ranking.
const REGIONAL_SHARE: f64 = 0.7;
/// Flash crowds and scans each come this many times.
const WAVES: f64 = 5.0;
/// The part of each wave that is calm, at its beginning.
const CALM: f64 = 0.55;
/// The requests that a crowd or a scan takes at its height.
const SURGE_SHARE: f64 = 0.5;
const CROWD_IMAGES: u64 = 20;
/// How often, on average, a drifting rank goes to a new image.
const TURNOVERS: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Shape {
    /// The same popularity everywhere and always
    Steady,
    /// 70% of the requests follow a ranking of their region's own
    Regional,
    /// Five times, 20 new images take half of the requests, and fade
    Flash,
    /// New images keep taking the ranks of old ones, each rank twice on average
    Drift,
    /// Five times, half of the requests are for URLs that never come again
    Scan,
}

pub(super) struct Request {
    pub(super) image: u64,
    pub(super) version: usize,
    pub(super) edge: usize,
    pub(super) original_bytes: u64,
}

pub(super) struct Requests {
    shape: Shape,
    seed: u64,
    rng: StdRng,
    ranks: WeightedIndex<f64>,
    versions: WeightedIndex<f64>,
    /// The image at each rank: for all, then for each region.
    rankings: Vec<Vec<u64>>,
    /// Images past the catalogue that have been used.
    new_images: u64,
    left: Range<u64>,
}

impl Requests {
    pub(super) fn new(args: &Args, versions: &[Version]) -> anyhow::Result<Self> {
        let mut rng = StdRng::seed_from_u64(args.seed);
        let mut rankings = vec![Vec::from_iter(0..args.objects.into())];
        if args.shape == Shape::Regional {
            rankings.resize(1 + REGIONS, rankings[0].clone());
            rankings[1..].iter_mut().for_each(|ranking| ranking.shuffle(&mut rng));
        }
        Ok(Self {
            shape: args.shape,
            seed: args.seed,
            rng,
            ranks: WeightedIndex::new((1..=args.objects).map(|at| f64::from(at).powf(-args.zipf)))?,
            versions: WeightedIndex::new(versions.iter().map(|version| version.share))?,
            rankings,
            new_images: 0,
            left: 0..args.requests,
        })
    }

    /// The sizes of the originals on offer at the start.
    pub(super) fn originals(&self) -> impl Iterator<Item = u64> {
        (0..self.objects()).map(|image| self.original_bytes(image))
    }

    fn objects(&self) -> u64 {
        self.rankings[0].len() as u64
    }

    /// Pareto-distributed from 300 kB, with a mean of 500 kB, and cut off at 8 MB.
    fn original_bytes(&self, image: u64) -> u64 {
        let chance = xxh3_64_with_seed(&image.to_le_bytes(), self.seed) as f64 / u64::MAX as f64;
        (300e3 * chance.powf(-1.0 / 2.5)).min(8e6) as u64
    }

    fn new_image(&mut self) -> u64 {
        self.new_images += 1;
        self.objects() + self.new_images - 1
    }

    /// `progress` runs from 0 to 1 over the log.
    fn image(&mut self, progress: f64, edge: usize) -> u64 {
        let rank = self.rng.sample(&self.ranks);
        let (wave, surge) = (progress * WAVES, ((progress * WAVES).fract() - CALM) / (1.0 - CALM));
        match self.shape {
            Shape::Regional if self.rng.random_bool(REGIONAL_SHARE) => {
                return self.rankings[1 + edge / EDGES_PER_REGION][rank];
            }
            Shape::Flash if surge >= 0.0 && self.rng.random_bool(SURGE_SHARE * (1.0 - surge)) => {
                let first = self.objects() + wave as u64 * CROWD_IMAGES;
                return first + self.rng.random_range(0..CROWD_IMAGES);
            }
            Shape::Scan if surge >= 0.0 && self.rng.random_bool(SURGE_SHARE) => {
                return self.new_image();
            }
            Shape::Drift => {
                while (self.new_images as f64) < progress * TURNOVERS * self.objects() as f64 {
                    let rank = self.rng.random_range(0..self.rankings[0].len());
                    self.rankings[0][rank] = self.new_image();
                }
            }
            _ => {}
        }
        self.rankings[0][rank]
    }
}

impl Iterator for Requests {
    type Item = Request;

    fn next(&mut self) -> Option<Request> {
        let progress = self.left.next()? as f64 / self.left.end as f64;
        let edge = self.rng.random_range(0..REGIONS * EDGES_PER_REGION);
        let image = self.image(progress, edge);
        let version = self.rng.sample(&self.versions);
        Some(Request { image, version, edge, original_bytes: self.original_bytes(image) })
    }
}
