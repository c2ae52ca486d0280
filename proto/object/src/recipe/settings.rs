//! A recipe's settings, and the range of each.

use super::{
    encoding::Encoding,
    geometry::{Point, Size, Turn},
    values::{Colour, Length, Ratio},
};

/// What to make of an image. The steps apply in the order of the fields.
///
/// Start from `default()`, set fields, and end with [`canonical`](Self::canonical): only canonical
/// recipes are equal whenever they mean the same.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Recipe {
    /// Start from the pixels as they are stored, whatever their EXIF orientation.
    pub as_stored: bool,
    pub trim: Option<Trim>,
    /// In what trimming leaves. It is cut to fit in that.
    pub rect: Option<Rect>,
    /// All that follows speaks of the turned picture.
    pub turn: Turn,
    /// The box. A side that is left out follows from the other.
    pub width: Option<Length>,
    pub height: Option<Length>,
    /// With `Cover`, the box's shape where a side is left out.
    pub aspect: Option<Size>,
    /// With `Cover`, limits on the box's sides.
    pub bounds: Bounds,
    pub fit: Fit,
    pub enlarge: bool,
    /// What `Cover` keeps, and where `Contain` puts the picture.
    pub gravity: Gravity,
    /// With `Cover`, divides the window's sides. At least 1.
    pub zoom: Ratio,
    pub effects: Effects,
    /// What `Contain` fills the rest of the box with. `None`: the background.
    pub fill: Option<Colour>,
    /// Around the box.
    pub padding: Padding,
    /// Behind the picture and in the padding. `None`: transparent, or white where that cannot be.
    pub background: Option<Colour>,
    pub watermark: Option<Box<Watermark>>,
    pub encoding: Encoding,
    /// 1 to 100.
    pub quality: u8,
}

/// Cuts off an even border.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Trim {
    /// How far a channel may be from the border's colour, of 255.
    pub threshold: u8,
    /// `None`: that of the upright original's top left corner.
    pub colour: Option<Colour>,
}

/// The part of the original to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Rect {
    pub x: Position,
    pub y: Position,
    pub width: Length,
    pub height: Length,
}

/// Where a [`Rect`] lies along one side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Position {
    At(Length),
    Centre,
    End,
}

/// In pixels; 0 sets no limit. The most wins over the least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bounds {
    pub min_width: u32,
    pub max_width: u32,
    pub min_height: u32,
    pub max_height: u32,
}

/// How a picture meets a box of another shape.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fit {
    /// All of it, as large as fits.
    #[default]
    Inside,
    /// Cut to the box's shape. Without `enlarge`, a small original gives a smaller box of that shape.
    Cover,
    /// As `Inside`, and the rest of the box filled.
    Contain,
    /// Each side scaled by itself.
    Stretch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Gravity {
    /// Sides and corners are points too: north is `0.5:0`.
    Point(Point),
    /// The focus that is found in the original.
    Smart,
}

/// They apply after scaling, so distances are in the version's pixels. Zero is off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Effects {
    /// A Gaussian's sigma.
    pub blur: Ratio,
    /// An unsharp mask's sigma.
    pub sharpen: Ratio,
    /// The side of a block.
    pub pixelate: u32,
    /// -100 to 100: the percentage of the whole range that is added.
    pub brightness: i8,
    /// -100 to 100: the percentage by which distances from middle grey grow.
    pub contrast: i8,
    /// -100 to 100: the percentage by which colour grows, so that -100 is grey.
    pub saturation: i8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Padding {
    pub top: u32,
    pub right: u32,
    pub bottom: u32,
    pub left: u32,
}

/// Another image, laid over the finished one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Watermark {
    /// An object on the same site.
    pub path: String,
    /// See [`Point::place`].
    pub gravity: Point,
    /// 0 to 1.
    pub opacity: Ratio,
    /// Its width as a share of the version's; 0 keeps its own. It always shrinks to fit.
    pub scale: Ratio,
}

/// A setting that is out of range or cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{setting}`: {fault}")]
#[non_exhaustive]
pub struct RecipeError {
    pub setting: String,
    pub fault: String,
}

impl RecipeError {
    pub(super) fn new(setting: &str, fault: impl ToString) -> Self {
        Self { setting: setting.chars().take(32).collect(), fault: fault.to_string() }
    }
}

impl Default for Recipe {
    /// The whole picture at full size, upright and encoded again.
    fn default() -> Self {
        Self {
            as_stored: false,
            trim: None,
            rect: None,
            turn: Turn::NONE,
            width: None,
            height: None,
            aspect: None,
            bounds: Bounds::default(),
            fit: Fit::Inside,
            enlarge: false,
            gravity: Gravity::CENTRE,
            zoom: Ratio::ONE,
            effects: Effects::default(),
            fill: None,
            padding: Padding::default(),
            background: None,
            watermark: None,
            encoding: Encoding::Source,
            quality: Self::DEFAULT_QUALITY,
        }
    }
}

impl Recipe {
    pub const DEFAULT_QUALITY: u8 = 80;
    /// The most pixels that may be asked for along a side, or as padding.
    pub const LONGEST_SIDE: u32 = 16_383;
    /// The greatest sigma of `blur`.
    pub const MOST_BLUR: Ratio = Ratio::whole(1000);
    /// The greatest sigma of `sharpen`.
    pub const MOST_SHARPEN: Ratio = Ratio::whole(10);
    pub const MOST_ZOOM: Ratio = Ratio::whole(100);
    pub(super) const LONGEST_PATH: usize = 200;

    /// The whole picture, scaled down to `width`.
    pub fn of_width(width: u32, encoding: Encoding, quality: u8) -> Self {
        Self { width: Some(Length::Pixels(width)), encoding, quality, ..Self::default() }
    }

    /// Whether it is no more than [`of_width`](Self::of_width) makes, in a format that every
    /// release writes.
    pub fn is_plain_width(&self) -> bool {
        use Encoding::{Jpeg, Png, Source, WebP};
        let plain = |width| Self::of_width(width, self.encoding, self.quality);
        matches!(self.encoding, Source | Jpeg | Png | WebP)
            && self.width.and_then(Length::pixels).is_some_and(|width| *self == plain(width))
    }

    /// Whether it shows the whole picture, changed in nothing but size and format.
    pub fn only_scales(&self) -> bool {
        let Self { width, height, enlarge, encoding, quality, .. } = *self;
        *self == Self { width, height, enlarge, encoding, quality, ..Self::default() }
    }

    /// Refuses settings out of range, and an output that has over `max_pixels` whatever the original.
    pub fn check(&self, max_pixels: u64) -> Result<(), RecipeError> {
        let require = |is_good: bool, setting: &str, fault: std::fmt::Arguments<'_>| {
            if is_good { Ok(()) } else { Err(RecipeError::new(setting, fault)) }
        };
        let (Effects { blur, sharpen, pixelate, .. }, longest) = (self.effects, Self::LONGEST_SIDE);
        for (setting, side) in [("width", self.width), ("height", self.height)] {
            let is_good = side.is_none_or(|side| !side.is_zero() && side.of(1) <= longest);
            require(is_good, setting, format_args!("it lies between 1 and {longest} pixels"))?;
        }
        let Padding { top, right, bottom, left } = self.padding;
        let Bounds { min_width, min_height, .. } = self.bounds;
        for (setting, pixels) in [
            ("padding", top.max(right).max(bottom).max(left)),
            ("bounds", min_width.max(min_height)),
            ("pixelate", pixelate),
        ] {
            require(pixels <= longest, setting, format_args!("it is at most {longest} pixels"))?;
        }
        for (setting, value, range) in [
            ("blur", blur, Ratio::ZERO..=Self::MOST_BLUR),
            ("sharpen", sharpen, Ratio::ZERO..=Self::MOST_SHARPEN),
            ("zoom", self.zoom, Ratio::ONE..=Self::MOST_ZOOM),
        ] {
            let fault = format_args!("it lies between {} and {}", range.start(), range.end());
            require(range.contains(&value), setting, fault)?;
        }
        for (setting, value, least) in [
            ("brightness", i16::from(self.effects.brightness), -100),
            ("contrast", self.effects.contrast.into(), -100),
            ("saturation", self.effects.saturation.into(), -100),
            ("quality", self.quality.into(), 1),
        ] {
            let fault = format_args!("it lies between {least} and 100");
            require((least..=100).contains(&value), setting, fault)?;
        }
        let is_empty = |rect: Rect| rect.width.is_zero() || rect.height.is_zero();
        require(!self.rect.is_some_and(is_empty), "rect", format_args!("the window is empty"))?;
        let has_shape = self.aspect.is_none_or(|aspect| aspect.pixels() > 0);
        require(has_shape, "aspect", format_args!("neither side may be 0"))?;
        if let Some(mark) = &self.watermark {
            let (is_short, most) = (mark.path.len() <= Self::LONGEST_PATH, Self::LONGEST_PATH);
            let fault = format_args!("its path starts with `/` and has at most {most} bytes");
            require(mark.path.starts_with('/') && is_short, "watermark", fault)?;
            let fault = format_args!("its opacity and scale lie between 0 and 1");
            require(mark.opacity.max(mark.scale) <= Ratio::ONE, "watermark", fault)?;
        }
        let least = self.least_output();
        let fault = format_args!("{least} is over the limit of {max_pixels} pixels");
        require(least.pixels() <= max_pixels, "size", fault)
    }

    /// No original gives a smaller version.
    fn least_output(&self) -> Size {
        let is_fixed = self.fit == Fit::Contain || (self.enlarge && self.fit != Fit::Inside);
        let side =
            |side: Option<Length>| side.and_then(Length::pixels).filter(|_| is_fixed).unwrap_or(1);
        self.padding.around(Size::new(side(self.width), side(self.height)))
    }
}

impl Trim {
    pub const DEFAULT_THRESHOLD: u8 = 10;

    pub fn new(threshold: u8, colour: Option<Colour>) -> Self {
        Self { threshold, colour }
    }
}

impl Bounds {
    pub(crate) fn apply(self, size: Size) -> Size {
        let bound = |side: u32, least, most| side.max(least).min(if most > 0 { most } else { !0 });
        Size::new(
            bound(size.width, self.min_width, self.max_width),
            bound(size.height, self.min_height, self.max_height),
        )
    }
}

impl Gravity {
    pub const CENTRE: Self = Self::Point(Point::CENTRE);
}

impl Padding {
    pub(super) fn around(self, size: Size) -> Size {
        Size::new(
            size.width.saturating_add(self.left).saturating_add(self.right),
            size.height.saturating_add(self.top).saturating_add(self.bottom),
        )
    }
}

impl Watermark {
    /// Opaque, at its own size, in the middle.
    pub fn new(path: String) -> Self {
        Self { path, gravity: Point::CENTRE, opacity: Ratio::ONE, scale: Ratio::ZERO }
    }
}
