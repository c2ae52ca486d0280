//! A file that is being made into something else, and what has been decoded of it.

use crate::{
    Error, Format, Size,
    decode::{Decoded, Part, decode, eighths},
    header::Header,
    pixels::Pixels,
};

/// Rows are resampled whole, so their length needs a bound of its own. This is libpng's.
pub(crate) const LONGEST_SIDE: u32 = 1_000_000;

pub(crate) struct Source<'a> {
    pub bytes: &'a [u8],
    pub header: Header,
    /// The whole picture and its scale in eighths, if a survey has decoded it.
    whole: Option<(Decoded, u32)>,
}

impl<'a> Source<'a> {
    /// Refuses a picture that is too large to decode.
    pub(crate) fn new(bytes: &'a [u8], header: Header, max_pixels: u64) -> Result<Self, Error> {
        if header.stored.pixels() > max_pixels {
            return Err(Error::TooManyPixels { size: header.upright(), limit: max_pixels });
        }
        check_sides(header.stored)?;
        Ok(Self { bytes, header, whole: None })
    }

    /// The whole picture, at the scale that makes `size`. It is kept for [`part`](Self::part).
    pub(crate) fn whole(&mut self, size: Size) -> Result<(&Pixels, &Header), Error> {
        let part = Part { size, ..Part::whole(self.header.stored) };
        let scale = self.eighths(part);
        let whole = match self.whole.take().filter(|(_, kept)| *kept == scale) {
            Some(whole) => whole,
            None => (decode(self.bytes, &self.header, part)?, scale),
        };
        Ok((&self.whole.insert(whole).0.pixels, &self.header))
    }

    pub(crate) fn part(&mut self, part: Part) -> Result<Decoded, Error> {
        let scale = self.eighths(part);
        match self.whole.take().filter(|(_, kept)| *kept >= scale) {
            Some((whole, kept)) => {
                Ok(Decoded { area: part.area.scaled(f64::from(kept) / 8.0), ..whole })
            }
            None => decode(self.bytes, &self.header, part),
        }
    }

    fn eighths(&self, part: Part) -> u32 {
        if self.header.format == Format::Jpeg { eighths(part) } else { 8 }
    }
}

pub(crate) fn check_sides(size: Size) -> Result<(), Error> {
    match size.longest_side() {
        ..=LONGEST_SIDE => Ok(()),
        _ => Err(Error::output(format!("a side is longer than {LONGEST_SIDE} pixels"))),
    }
}
