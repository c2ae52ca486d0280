//! Sizes and times of versions that nobody has measured: predicted from pixels and format, and
//! scaled by factors that are fitted to the versions that were.

use enroute_object::{Encoding, Lineage, Recipe};

/// A fit follows about this many of the latest measurements.
const MEMORY: u32 = 32;
/// One measurement counts as at most this many times the prediction, or this many times less.
const WILDEST: f64 = 64.0;
/// Bytes grow more slowly than pixels, since a smaller picture has more detail in each.
const BYTES_EXPONENT: f64 = 0.8;
const LEAST_MS: f64 = 0.05;
const LEAST_BYTES: f64 = 200.0;

/// What is measured over what is predicted, for one format. `None` until there is a measurement.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Factors {
    /// Originals have a factor of their own: they are often progressive, and of high quality.
    pub decode_original: Option<f64>,
    pub decode: Option<f64>,
    pub encode: Option<f64>,
    pub bytes: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rates {
    factors: [Factors; Encoding::ALL.len()],
    measurements: [[u32; 4]; Encoding::ALL.len()],
}

/// For a photograph of one megapixel, at quality 80.
struct Typical {
    decode_ms: f64,
    encode_ms: f64,
    bytes: f64,
}

impl Rates {
    /// Decoding and scaling down a copy.
    pub fn decode_ms(&self, source: &Lineage) -> f64 {
        let factors = self.factors(source.encoding);
        let factor = if source.is_original() { factors.decode_original } else { factors.decode };
        predicted_decode(source) * factor.unwrap_or(1.0)
    }

    /// All the rest of making a version.
    pub fn encode_ms(&self, made: &Lineage) -> f64 {
        predicted_encode(made) * self.factors(made.encoding).encode.unwrap_or(1.0)
    }

    pub fn derive_ms(&self, source: &Lineage, made: &Lineage) -> f64 {
        self.decode_ms(source) + self.encode_ms(made)
    }

    /// Of a typical picture. One object's versions all differ from this by about the same factor.
    pub fn bytes(&self, made: &Lineage) -> u64 {
        (predicted_bytes(made) * self.factors(made.encoding).bytes.unwrap_or(1.0)).max(1.0) as u64
    }

    pub fn record_decode(&mut self, source: &Lineage, ms: f64) {
        let at = source.encoding as usize;
        let (Factors { decode_original, decode, .. }, [originals, copies, ..]) =
            (&mut self.factors[at], &mut self.measurements[at]);
        let (factor, count) =
            if source.is_original() { (decode_original, originals) } else { (decode, copies) };
        fit(factor, count, ms / predicted_decode(source));
    }

    pub fn record_encode(&mut self, made: &Lineage, ms: f64) {
        let at = made.encoding as usize;
        let ratio = ms / predicted_encode(made);
        fit(&mut self.factors[at].encode, &mut self.measurements[at][2], ratio);
    }

    pub fn record_bytes(&mut self, made: &Lineage, bytes: u64) {
        let at = made.encoding as usize;
        let ratio = bytes as f64 / predicted_bytes(made);
        fit(&mut self.factors[at].bytes, &mut self.measurements[at][3], ratio);
    }

    pub fn factors(&self, encoding: Encoding) -> Factors {
        self.factors[encoding as usize]
    }

    /// Takes factors that were fitted elsewhere. One that is not a positive number counts as none.
    pub fn set_factors(&mut self, encoding: Encoding, factors: Factors) {
        let sane = |factor: Option<f64>| {
            factor.filter(|&factor| factor > 0.0).map(|it| it.clamp(1.0 / WILDEST, WILDEST))
        };
        self.factors[encoding as usize] = Factors {
            decode_original: sane(factors.decode_original),
            decode: sane(factors.decode),
            encode: sane(factors.encode),
            bytes: sane(factors.bytes),
        };
    }
}

/// A moving geometric mean, so that one large or stalled picture does not decide it.
fn fit(factor: &mut Option<f64>, count: &mut u32, ratio: f64) {
    if ratio > 0.0 {
        *count = MEMORY.min(*count + 1);
        let (known, ratio) = (factor.unwrap_or(1.0), ratio.clamp(1.0 / WILDEST, WILDEST));
        *factor = Some(known * (ratio / known).powf(1.0 / f64::from(*count)));
    }
}

fn typical(encoding: Encoding) -> Typical {
    let (decode_ms, encode_ms, kilobytes) = match encoding {
        Encoding::ProgressiveJpeg => (12.0, 30.0, 150.0),
        Encoding::Png => (14.0, 90.0, 1500.0),
        Encoding::WebP => (16.0, 45.0, 110.0),
        Encoding::LosslessWebP => (25.0, 200.0, 1200.0),
        Encoding::Avif => (30.0, 600.0, 90.0),
        Encoding::Json | Encoding::Blurhash => (0.0, 1.0, 0.0),
        _ => (6.0, 12.0, 160.0),
    };
    Typical { decode_ms, encode_ms, bytes: kilobytes * 1000.0 }
}

fn megapixels(copy: &Lineage) -> f64 {
    copy.size.pixels() as f64 / 1e6
}

fn predicted_decode(source: &Lineage) -> f64 {
    LEAST_MS + typical(source.encoding).decode_ms * megapixels(source)
}

fn predicted_encode(made: &Lineage) -> f64 {
    LEAST_MS + typical(made.encoding).encode_ms * megapixels(made)
}

fn predicted_bytes(made: &Lineage) -> f64 {
    let quality = made.quality.filter(|_| made.encoding.is_lossy());
    // About 0.6 at quality 50, and 1.5 at 90.
    let weight = |quality: u8| f64::from(105 - quality.min(100)).powf(-0.7);
    let by_quality = quality.map_or(1.0, |it| weight(it) / weight(Recipe::DEFAULT_QUALITY));
    LEAST_BYTES + typical(made.encoding).bytes * by_quality * megapixels(made).powf(BYTES_EXPONENT)
}

#[cfg(test)]
mod tests {
    use enroute_object::{Original, Size};

    use super::*;

    fn made(recipe: &str) -> Lineage {
        let original = Original::new(Size::new(4000, 3000), Encoding::Jpeg);
        Lineage::predict(&recipe.parse().unwrap(), &original).unwrap()
    }

    #[test]
    fn measurements_of_one_size_carry_over_to_others_of_the_format_alone() {
        let (mut rates, plain) = (Rates::default(), Rates::default());
        let (seen, unseen, other) = (made("w=800,f=webp"), made("w=300,f=webp"), made("w=300"));
        for _ in 0..5 {
            rates.record_encode(&seen, 3.0 * plain.encode_ms(&seen));
            rates.record_bytes(&seen, plain.bytes(&seen) / 2);
        }
        assert!((rates.encode_ms(&unseen) / plain.encode_ms(&unseen) - 3.0).abs() < 1e-6);
        assert!((rates.bytes(&unseen) as f64 / plain.bytes(&unseen) as f64 - 0.5).abs() < 1e-3);
        assert_eq!(rates.encode_ms(&other), plain.encode_ms(&other));
    }

    #[test]
    fn originals_are_fitted_apart_from_copies() {
        let (mut rates, copy) = (Rates::default(), made("w=800"));
        let original = Lineage::of_original(copy.original);
        rates.record_decode(&original, 500.0);
        assert!((rates.decode_ms(&original) - 500.0).abs() < 1e-6);
        assert_eq!(rates.decode_ms(&copy), Rates::default().decode_ms(&copy));
    }

    #[test]
    fn nonsense_leaves_the_rates_usable() {
        let (mut rates, copy) = (Rates::default(), made("w=800"));
        for ms in [f64::NAN, -1.0, 0.0, f64::INFINITY] {
            rates.record_encode(&copy, ms);
            rates.set_factors(Encoding::Png, Factors { decode: Some(ms), ..Factors::default() });
            let total = rates.derive_ms(&made("w=1600,f=png"), &copy);
            assert!(total.is_finite() && total > 0.0, "{ms}");
        }
    }
}
