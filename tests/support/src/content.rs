//! Bodies in which a fault shows, and JPEGs that can be told apart after they have been resized.

use bytes::Bytes;
use jpeg_encoder::{ColorType, Encoder};

/// Bytes in which a shift or a gap shows.
pub fn pattern(length: usize) -> Bytes {
    let period: Vec<u8> = (0..251).collect();
    Bytes::from(period.repeat(length.div_ceil(period.len()))).slice(..length)
}

/// A textured JPEG whose [`Picture::shade`] is `shade`, give or take 2, at every size.
pub fn photo(width: u16, height: u16, shade: u8) -> Bytes {
    let mut pixels = Vec::new();
    for y in 0..u32::from(height) {
        for x in 0..u32::from(width) {
            // The texture covers only the lower half, and leaves the top left to carry the shade.
            let texture = if y * 2 < height.into() { 0 } else { ((x * 7) ^ (y * 13)) as u8 };
            pixels.extend([shade ^ texture, shade, shade ^ (texture / 2)]);
        }
    }
    let mut jpeg = Vec::new();
    Encoder::new(&mut jpeg, 85).encode(&pixels, width, height, ColorType::Rgb).unwrap();
    jpeg.into()
}

/// What a JPEG shows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Picture {
    pub width: usize,
    pub height: usize,
    /// The grey at the top left.
    pub shade: u8,
}

impl Picture {
    /// Panics unless `jpeg` is a whole JPEG.
    #[track_caller]
    pub fn of(jpeg: &[u8]) -> Self {
        assert!(jpeg.starts_with(b"\xff\xd8") && jpeg.ends_with(b"\xff\xd9"), "not a whole JPEG");
        let mut decoder = mozjpeg::Decompress::new_mem(jpeg).unwrap();
        let (width, height) = decoder.size();
        decoder.scale(1);
        let grey: Vec<u8> = decoder.grayscale().unwrap().read_scanlines().unwrap();
        Self { width, height, shade: grey[0] }
    }

    #[track_caller]
    pub fn assert_shows(self, width: usize, shade: u8) {
        assert!(self.width == width && self.shade.abs_diff(shade) <= 2, "{self:?}");
    }
}
