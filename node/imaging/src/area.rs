//! Parts of a picture whose edges may lie within pixels.
//!
//! A window is whole pixels of the original, but not of a smaller copy or of a JPEG that is decoded
//! at a smaller scale. Rounding it there would shift the picture from one source to the next.

use std::ops::Range;

use crate::Size;

/// An edge this close to a pixel's is on it, but for the error of the arithmetic.
const SLACK: f64 = 1e-6;

/// A stretch of one axis, in pixels.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Span {
    pub start: f64,
    pub length: f64,
}

impl Span {
    pub(crate) fn new(start: impl Into<f64>, length: impl Into<f64>) -> Self {
        Self { start: start.into(), length: length.into() }
    }

    /// The pixels that it touches: at least one.
    pub(crate) fn pixels(self) -> Range<u32> {
        let first = (self.start + SLACK) as u32;
        first..((self.start + self.length - SLACK).ceil() as u32).max(first.saturating_add(1))
    }

    /// Whether it is exactly `count` whole pixels.
    pub(crate) fn is_exactly(self, count: u32) -> bool {
        self.pixels().len() == count as usize && (self.length - f64::from(count)).abs() < SLACK
    }

    pub(crate) fn scaled(self, scale: f64) -> Self {
        Self::new(self.start * scale, self.length * scale)
    }

    /// The same stretch, counted from the pixel `origin`.
    pub(crate) fn counted_from(self, origin: u32) -> Self {
        Self::new(self.start - f64::from(origin), self.length)
    }

    /// The pixels that it touches and `margin` more each way, on an axis of `side` pixels.
    pub(crate) fn with_margin(self, margin: u32, side: u32) -> Range<u32> {
        let pixels = self.pixels();
        pixels.start.saturating_sub(margin)..pixels.end.saturating_add(margin).min(side)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Area {
    pub x: Span,
    pub y: Span,
}

impl Area {
    pub(crate) fn whole(size: Size) -> Self {
        Self { x: Span::new(0, size.width), y: Span::new(0, size.height) }
    }

    pub(crate) fn scaled(self, scale: f64) -> Self {
        Self { x: self.x.scaled(scale), y: self.y.scaled(scale) }
    }

    /// The same area, counted from the pixel at `left` and `top`.
    pub(crate) fn counted_from(self, left: u32, top: u32) -> Self {
        Self { x: self.x.counted_from(left), y: self.y.counted_from(top) }
    }

    /// Whether it is whole pixels, and of `size`.
    pub(crate) fn is_exactly(self, size: Size) -> bool {
        self.x.is_exactly(size.width) && self.y.is_exactly(size.height)
    }
}
