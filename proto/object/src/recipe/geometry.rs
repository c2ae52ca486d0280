//! Sizes, windows, points, and the eight ways to turn a picture.

use std::{fmt, str::FromStr};

use super::values::{BadValue, Ratio, number, parts, scale};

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

    pub fn longest_side(self) -> u32 {
        self.width.max(self.height)
    }

    /// The size of this image's version of `width`: the same shape, never larger, never empty.
    pub fn at_width(self, width: u32) -> Self {
        self.with_width(width.max(1).min(self.width))
    }

    /// The same shape at another width.
    pub(crate) fn with_width(self, width: u32) -> Self {
        Self::new(width, scale(self.height, width, self.width).max(1))
    }

    pub(crate) fn with_height(self, height: u32) -> Self {
        Self::new(scale(self.width, height, self.height).max(1), height)
    }

    /// The largest size of this shape in `outer`.
    pub(crate) fn inside(self, outer: Self) -> Self {
        let is_wider = u64::from(self.width) * u64::from(outer.height)
            >= u64::from(outer.width) * u64::from(self.height);
        if is_wider { self.with_width(outer.width) } else { self.with_height(outer.height) }
    }

    pub(super) fn fits_in(self, outer: Self) -> bool {
        self.width <= outer.width && self.height <= outer.height
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{}", self.width, self.height)
    }
}

impl FromStr for Size {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let size = parts(text, 'x').and_then(|[w, h]| Ok(Self::new(number(w)?, number(h)?)));
        size.ok().filter(|size| size.pixels() > 0).ok_or(BadValue("a size such as 400x300"))
    }
}

/// A rectangle of whole pixels in a picture. Written as `400x300+10+20`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Window {
    pub x: u32,
    pub y: u32,
    pub size: Size,
}

impl Window {
    pub const fn whole(size: Size) -> Self {
        Self { x: 0, y: 0, size }
    }

    pub fn right(self) -> u32 {
        self.x.saturating_add(self.size.width)
    }

    pub fn bottom(self) -> u32 {
        self.y.saturating_add(self.size.height)
    }

    pub fn covers(self, inner: Self) -> bool {
        self.x <= inner.x
            && self.y <= inner.y
            && inner.right() <= self.right()
            && inner.bottom() <= self.bottom()
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{}+{}", self.size, self.x, self.y)
    }
}

impl FromStr for Window {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let [size, x, y] = parts(text, '+')?;
        Ok(Self { x: number(x)?, y: number(y)?, size: size.parse()? })
    }
}

/// A place in a picture, as shares of its sides from the top left. Written as `0.5:0.3`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Point {
    pub x: Ratio,
    pub y: Ratio,
}

impl Point {
    pub const CENTRE: Self = Self { x: Ratio::HALF, y: Ratio::HALF };

    /// `None` unless both lie from 0 to 1.
    pub fn new(x: f64, y: f64) -> Option<Self> {
        Some(Self { x: Ratio::new(x)?, y: Ratio::new(y)? }).filter(|point| point.is_inside())
    }

    pub(super) fn is_inside(self) -> bool {
        self.x.max(self.y) <= Ratio::ONE
    }

    /// Where `inner` starts if it is centred on this point of `outer`, and then pushed inside. A
    /// point on a side so puts it against that side.
    pub fn place(self, inner: Size, outer: Size) -> (u32, u32) {
        self.place_in(inner, outer, Window::whole(outer))
    }

    /// The same, where the point is one of `picture`, and `inner` must stay in `area` of that.
    pub(super) fn place_in(self, inner: Size, picture: Size, area: Window) -> (u32, u32) {
        let start = |share: Ratio, side: u32, inner: u32, first: u32, end: u32| {
            let centred = share.of(side.saturating_mul(2)).saturating_sub(inner) / 2;
            centred.min(end.saturating_sub(inner)).max(first)
        };
        (
            start(self.x, picture.width, inner.width, area.x, area.right()),
            start(self.y, picture.height, inner.height, area.y, area.bottom()),
        )
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.x, self.y)
    }
}

impl FromStr for Point {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let point = parts(text, ':').and_then(|[x, y]| Ok(Self { x: x.parse()?, y: y.parse()? }));
        point.ok().filter(|it| it.is_inside()).ok_or(BadValue("two shares from 0 to 1"))
    }
}

/// Any quarter turns and flips: mirror the axes, then swap them. Written as its EXIF value.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Turn {
    pub mirror_x: bool,
    pub mirror_y: bool,
    pub transpose: bool,
}

impl Turn {
    pub const NONE: Self = Self::from_exif(1);
    /// Swaps left and right.
    pub const FLIP_ACROSS: Self = Self::from_exif(2);
    /// Swaps top and bottom.
    pub const FLIP_DOWN: Self = Self::from_exif(4);

    /// What makes pixels upright that were stored with this EXIF orientation. Like browsers, this
    /// takes an undefined value as upright.
    pub const fn from_exif(value: u16) -> Self {
        Self {
            mirror_x: matches!(value, 2 | 3 | 7 | 8),
            mirror_y: matches!(value, 3 | 4 | 6 | 7),
            transpose: matches!(value, 5..=8),
        }
    }

    pub fn exif(self) -> u16 {
        (1..=8).find(|&value| Self::from_exif(value) == self).unwrap_or(1)
    }

    pub fn clockwise(quarters: u32) -> Self {
        Self::from_exif([1, 6, 3, 8][quarters as usize % 4])
    }

    /// This turn, and `next` after it.
    #[must_use]
    pub fn then(self, next: Self) -> Self {
        let (mirror_x, mirror_y) = self.swapped(next.mirror_x, next.mirror_y);
        Self {
            mirror_x: self.mirror_x ^ mirror_x,
            mirror_y: self.mirror_y ^ mirror_y,
            transpose: self.transpose ^ next.transpose,
        }
    }

    #[must_use]
    pub fn inverse(self) -> Self {
        let (mirror_x, mirror_y) = self.swapped(self.mirror_x, self.mirror_y);
        Self { mirror_x, mirror_y, ..self }
    }

    /// The size of a picture after this turn, or before it.
    pub fn size(self, size: Size) -> Size {
        let (width, height) = self.swapped(size.width, size.height);
        Size::new(width, height)
    }

    /// Where a window of `picture` lies once that is turned.
    pub fn window(self, window: Window, picture: Size) -> Window {
        let (x, y) = self.swapped(
            if self.mirror_x { picture.width.saturating_sub(window.right()) } else { window.x },
            if self.mirror_y { picture.height.saturating_sub(window.bottom()) } else { window.y },
        );
        Window { x, y, size: self.size(window.size) }
    }

    pub fn point(self, point: Point) -> Point {
        let (x, y) = self.swapped(
            if self.mirror_x { point.x.rest() } else { point.x },
            if self.mirror_y { point.y.rest() } else { point.y },
        );
        Point { x, y }
    }

    fn swapped<T>(self, x: T, y: T) -> (T, T) {
        if self.transpose { (y, x) } else { (x, y) }
    }
}

impl fmt::Display for Turn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.exif().fmt(f)
    }
}

impl FromStr for Turn {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let value = text.parse().ok().filter(|value| (1..=8).contains(value));
        value.map(Self::from_exif).ok_or(BadValue("an orientation from 1 to 8"))
    }
}
