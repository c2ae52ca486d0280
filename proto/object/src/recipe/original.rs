//! What is known of an original: from its header, and from its pixels.

use std::{fmt, str::FromStr};

use super::{
    encoding::Encoding,
    geometry::{Point, Size, Turn, Window},
    settings::Trim,
    values::{BadValue, parts},
};

/// What an image's header says. Written as `3000x2000:jpeg:opaque:1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Original {
    /// Upright.
    pub size: Size,
    /// What a version that keeps the format is written in.
    pub encoding: Encoding,
    /// Whether it may have transparency.
    pub alpha: bool,
    /// What makes its stored pixels upright.
    pub orientation: Turn,
}

impl Original {
    /// Opaque, and stored upright.
    pub fn new(size: Size, encoding: Encoding) -> Self {
        Self { size, encoding, alpha: false, orientation: Turn::NONE }
    }
}

impl fmt::Display for Original {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let alpha = if self.alpha { "alpha" } else { "opaque" };
        write!(f, "{}:{}:{alpha}:{}", self.size, self.encoding, self.orientation)
    }
}

impl FromStr for Original {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let [size, encoding, alpha, orientation] = parts(text, ':')?;
        Ok(Self {
            size: size.parse()?,
            encoding: encoding.parse()?,
            alpha: alpha == "alpha",
            orientation: orientation.parse()?,
        })
    }
}

/// What has been chosen by content. It is found in the original alone, and travels with its copies,
/// so that a window is the same whichever of them it is cut from. All is in the upright original.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Findings {
    /// What smart crops of every shape are centred on.
    pub focus: Option<Point>,
    /// What one way of trimming leaves.
    pub trimmed: Option<(Trim, Window)>,
}

impl Findings {
    /// With what `other` knows besides, of the same revision. Of two trims, the `wanted` one stays.
    #[must_use]
    pub fn with(self, other: Self, wanted: Option<Trim>) -> Self {
        let lent = other.trimmed.filter(|&(trim, _)| Some(trim) == wanted);
        Self { focus: self.focus.or(other.focus), trimmed: lent.or(self.trimmed) }
    }
}
