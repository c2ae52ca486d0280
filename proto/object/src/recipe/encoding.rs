//! What a version is written as.

use std::{fmt, str::FromStr};

use super::{geometry::Size, values::BadValue};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Encoding {
    /// That of the original. Only a recipe has this, never a copy.
    #[default]
    Source,
    Jpeg,
    ProgressiveJpeg,
    Png,
    WebP,
    LosslessWebP,
    Avif,
    /// No picture, but a description of the original.
    Json,
    /// A few characters from which a page draws a blurred stand-in.
    Blurhash,
}

impl Encoding {
    /// Each is at the index that `as usize` gives.
    pub const ALL: &[Self] = &[
        Self::Source,
        Self::Jpeg,
        Self::ProgressiveJpeg,
        Self::Png,
        Self::WebP,
        Self::LosslessWebP,
        Self::Avif,
        Self::Json,
        Self::Blurhash,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Source => "source",
            Self::Jpeg => "jpeg",
            Self::ProgressiveJpeg => "progressive-jpeg",
            Self::Png => "png",
            Self::WebP => "webp",
            Self::LosslessWebP => "lossless-webp",
            Self::Avif => "avif",
            Self::Json => "json",
            Self::Blurhash => "blurhash",
        }
    }

    pub fn content_type(self) -> &'static str {
        match self {
            Self::Source => "application/octet-stream",
            Self::Jpeg | Self::ProgressiveJpeg => "image/jpeg",
            Self::Png => "image/png",
            Self::WebP | Self::LosslessWebP => "image/webp",
            Self::Avif => "image/avif",
            Self::Json => "application/json",
            Self::Blurhash => "text/plain; charset=utf-8",
        }
    }

    /// Whether `quality` has a say in it.
    pub fn is_lossy(self) -> bool {
        matches!(self, Self::Source | Self::Jpeg | Self::ProgressiveJpeg | Self::WebP | Self::Avif)
    }

    /// Whether it lays transparency on white.
    pub fn flattens(self) -> bool {
        matches!(self, Self::Jpeg | Self::ProgressiveJpeg | Self::Blurhash)
    }

    pub(super) fn can_be_decoded(self) -> bool {
        !matches!(self, Self::Avif | Self::Json | Self::Blurhash)
    }

    /// Whether the format, and the usual decoders of it, can hold a picture of `size`.
    pub fn holds(self, size: Size) -> bool {
        size.longest_side()
            <= match self {
                Self::Jpeg | Self::ProgressiveJpeg => 65_500,
                Self::WebP | Self::LosslessWebP | Self::Avif => 16_383,
                Self::Source | Self::Png | Self::Json | Self::Blurhash => u32::MAX,
            }
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Encoding {
    type Err = BadValue;

    fn from_str(name: &str) -> Result<Self, BadValue> {
        let found = Self::ALL.iter().find(|encoding| encoding.name() == name);
        found.copied().ok_or(BadValue("a format such as jpeg, png or webp"))
    }
}
