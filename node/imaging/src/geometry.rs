//! Sizes and orientations.

use std::fmt;

/// A width and a height in pixels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Size {
    /// Pixels across.
    pub width: u32,
    /// Pixels down.
    pub height: u32,
}

impl Size {
    /// A size of `width` by `height`.
    pub const fn new(width: u32, height: u32) -> Self {
        Self { width, height }
    }

    /// Width times height.
    pub fn pixels(self) -> u64 {
        u64::from(self.width) * u64::from(self.height)
    }

    /// Its sides at `scale`, unrounded.
    pub(crate) fn scaled(self, scale: f64) -> (f64, f64) {
        (f64::from(self.width) * scale, f64::from(self.height) * scale)
    }

    pub(crate) fn longest_side(self) -> u32 {
        self.width.max(self.height)
    }

    /// The size of this image's version of `width`: the same shape, never larger, never empty.
    pub fn at_width(self, width: u32) -> Self {
        let width = width.max(1);
        if width >= self.width {
            return self;
        }
        let whole = u64::from(self.width);
        let height = (u64::from(self.height) * u64::from(width) + whole / 2) / whole;
        Self::new(width, (height as u32).max(1))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{}", self.width, self.height)
    }
}

/// How stored pixels become upright: mirror the stored axes, then swap them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Orientation {
    pub mirror_x: bool,
    pub mirror_y: bool,
    pub transpose: bool,
}

impl Orientation {
    /// From the EXIF tag's value. Like browsers, this takes an undefined value as upright.
    pub(crate) fn from_exif(value: u16) -> Self {
        Self {
            mirror_x: matches!(value, 2 | 3 | 7 | 8),
            mirror_y: matches!(value, 3 | 4 | 6 | 7),
            transpose: matches!(value, 5..=8),
        }
    }

    /// Turns a stored size into the upright one, and back.
    pub(crate) fn turn(self, size: Size) -> Size {
        if self.transpose { Size::new(size.height, size.width) } else { size }
    }
}
