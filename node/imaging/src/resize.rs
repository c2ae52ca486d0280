//! Lanczos resampling.

use fast_image_resize::images::{TypedImage, TypedImageRef};
use fast_image_resize::pixels::{U8, U8x2, U8x3, U8x4};
use fast_image_resize::{PixelTrait, ResizeOptions, Resizer};

use crate::pixels::Pixels;
use crate::{Error, Size};

/// Resamples the top left `extent` of `source`, which may end within a pixel, to `size`.
pub(crate) fn resize(source: Pixels, extent: (f64, f64), size: Size) -> Result<Pixels, Error> {
    if source.size == size && extent == (size.width.into(), size.height.into()) {
        return Ok(source);
    }
    match source.layout.channels() {
        1 => resize_as::<U8>(&source, extent, size),
        2 => resize_as::<U8x2>(&source, extent, size),
        3 => resize_as::<U8x3>(&source, extent, size),
        _ => resize_as::<U8x4>(&source, extent, size),
    }
}

fn resize_as<P: PixelTrait>(
    source: &Pixels,
    extent: (f64, f64),
    size: Size,
) -> Result<Pixels, Error> {
    let from = TypedImageRef::<P>::from_buffer(source.size.width, source.size.height, &source.data)
        .map_err(Error::output)?;
    let mut resized = Pixels::zeroed(size, source.layout);
    let mut to = TypedImage::<P>::from_buffer(size.width, size.height, &mut resized.data)
        .map_err(Error::output)?;
    let options = ResizeOptions::new()
        .crop(0.0, 0.0, extent.0, extent.1)
        .use_alpha(source.layout.has_alpha());
    Resizer::new().resize_typed(&from, &mut to, &options).map_err(Error::output)?;
    Ok(resized)
}
