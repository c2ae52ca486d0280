//! The numbers and colours of a recipe. None is a float, so equal ones compare and hash alike.

use std::{fmt, str::FromStr};

/// Text that is not the value that it should be. It says what was expected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {0}")]
pub struct BadValue(pub(super) &'static str);

pub(super) fn number<T: FromStr>(text: &str) -> Result<T, BadValue> {
    text.parse().map_err(|_| BadValue("a whole number in range"))
}

/// Exactly `N` parts of `text`.
pub(super) fn parts<const N: usize>(text: &str, separator: char) -> Result<[&str; N], BadValue> {
    let parts: Vec<_> = text.splitn(N + 1, separator).collect();
    parts.try_into().map_err(|_| BadValue("another number of parts"))
}

/// `value * times / over`, with halves rounded up.
pub(super) fn scale(value: u32, times: u32, over: u32) -> u32 {
    let over = u64::from(over.max(1));
    ((u64::from(value) * u64::from(times) + over / 2) / over).try_into().unwrap_or(u32::MAX)
}

/// A number from 0 to about 4,294, to six decimals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ratio(u32);

impl Ratio {
    pub const ZERO: Self = Self(0);
    pub const HALF: Self = Self(500_000);
    pub const ONE: Self = Self(1_000_000);

    /// `None` if it is out of range.
    pub fn new(value: f64) -> Option<Self> {
        let millionths = (value * 1e6).round();
        (0.0..=f64::from(u32::MAX)).contains(&millionths).then_some(Self(millionths as u32))
    }

    pub const fn whole(value: u16) -> Self {
        Self((value as u32).saturating_mul(Self::ONE.0))
    }

    pub fn get(self) -> f64 {
        f64::from(self.0) / 1e6
    }

    /// This share of `pixels`, to the nearest.
    pub fn of(self, pixels: u32) -> u32 {
        scale(pixels, self.0, Self::ONE.0)
    }

    pub(super) fn dividing(self, pixels: u32) -> u32 {
        scale(pixels, Self::ONE.0, self.0)
    }

    pub(super) fn rest(self) -> Self {
        Self(Self::ONE.0.saturating_sub(self.0))
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

impl FromStr for Ratio {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        text.parse().ok().and_then(Self::new).ok_or(BadValue("a number from 0 to 4000"))
    }
}

/// A distance along one side of a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Length {
    Pixels(u32),
    /// Of that side. Written as `0.5s`.
    Share(Ratio),
}

impl Length {
    pub fn of(self, side: u32) -> u32 {
        match self {
            Self::Pixels(pixels) => pixels,
            Self::Share(share) => share.of(side),
        }
    }

    pub fn pixels(self) -> Option<u32> {
        match self {
            Self::Pixels(pixels) => Some(pixels),
            Self::Share(_) => None,
        }
    }

    pub fn is_zero(self) -> bool {
        matches!(self, Self::Pixels(0) | Self::Share(Ratio::ZERO))
    }
}

impl fmt::Display for Length {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pixels(pixels) => pixels.fmt(f),
            Self::Share(share) => write!(f, "{share}s"),
        }
    }
}

impl FromStr for Length {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        match text.strip_suffix('s') {
            Some(share) => share.parse().map(Self::Share),
            None => number(text).map(Self::Pixels),
        }
    }
}

/// Red, green, blue and alpha, in sRGB and not premultiplied. Written as `rrggbb` or `rrggbbaa`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Colour(pub [u8; 4]);

impl Colour {
    pub const WHITE: Self = Self([255; 4]);
    pub const CLEAR: Self = Self([0; 4]);

    pub fn alpha(self) -> u8 {
        self.0[3]
    }
}

impl fmt::Display for Colour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let channels = if self.alpha() == 255 { &self.0[..3] } else { &self.0[..] };
        channels.iter().try_for_each(|channel| write!(f, "{channel:02x}"))
    }
}

impl FromStr for Colour {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let is_hex = text.bytes().all(|digit| digit.is_ascii_hexdigit());
        match (u32::from_str_radix(text, 16), text.len()) {
            (Ok(rgb), 6) if is_hex => Ok(Self((rgb << 8 | 255).to_be_bytes())),
            (Ok(rgba), 8) if is_hex => Ok(Self(rgba.to_be_bytes())),
            _ => Err(BadValue("a colour as rrggbb or rrggbbaa")),
        }
    }
}
