//! WebP, through libwebp.
#![allow(unsafe_code)]

use std::ffi::c_int;

use enroute_object::Encoding;
use libwebp_sys::{
    WebPConfig, WebPEncode, WebPPicture, WebPPictureFree, WebPPictureImportRGB,
    WebPPictureImportRGBA,
};

use super::planes::Planes;
use crate::Error;
use crate::pixels::{Layout, Pixels, multiply};

/// libwebp's default is 4, which takes more than twice as long for about 4% fewer bytes.
const METHOD: c_int = 2;

/// In lossless WebP, libwebp's `quality` is the effort.
const LOSSLESS_EFFORT: u8 = 20;

/// Takes RGB or RGBA; and YCbCr with a `quality`, without which nothing is lost.
pub(super) fn encode(pixels: &Pixels, quality: Option<u8>) -> Result<Vec<u8>, Error> {
    // libwebp gets no length, and reads as much as the size and layout imply.
    let is_readable = (matches!(pixels.layout, Layout::Rgb | Layout::Rgba)
        || (pixels.layout == Layout::YCbCr && quality.is_some()))
        && Encoding::WebP.holds(pixels.size)
        && pixels.data.len() == pixels.row_bytes() * pixels.size.height as usize;
    if !is_readable {
        return Err(Error::output("the pixels are not of a size and layout that WebP takes"));
    }
    let mismatch = |()| Error::output("libwebp is of another version than its bindings");
    let mut config = WebPConfig::new().map_err(mismatch)?;
    config.quality = quality.unwrap_or(LOSSLESS_EFFORT).into();
    config.lossless = quality.is_none().into();
    config.method = METHOD;
    let mut bytes = Vec::new();
    let mut picture = WebPPicture::new().map_err(mismatch)?;
    let (width, stride) = (pixels.size.width as c_int, pixels.row_bytes() as c_int);
    (picture.width, picture.height) = (width, pixels.size.height as c_int);
    picture.use_argb = config.lossless;
    picture.writer = Some(append);
    picture.custom_ptr = (&raw mut bytes).cast();
    let mut planes = (pixels.layout == Layout::YCbCr).then(|| studio_planes(pixels));
    // SAFETY: `pixels` and `planes` hold rows of these strides for a picture of this size, as was
    // checked above. They and `bytes` outlive the encoding, and libwebp frees only its own memory.
    let done = unsafe {
        let data = pixels.data.as_ptr();
        let imported = match &mut planes {
            Some(planes) => {
                [picture.y, picture.u, picture.v] = planes.each_mut().map(|one| one.as_mut_ptr());
                (picture.y_stride, picture.uv_stride) = (width, (width + 1) / 2);
                true
            }
            None if pixels.layout.has_alpha() => {
                WebPPictureImportRGBA(&mut picture, data, stride) != 0
            }
            None => WebPPictureImportRGB(&mut picture, data, stride) != 0,
        };
        let done = imported && WebPEncode(&config, &mut picture) != 0;
        WebPPictureFree(&mut picture);
        done
    };
    if done { Ok(bytes) } else { Err(Error::output(format!("{:?}", picture.error_code))) }
}

/// WebP's YCbCr has the studio range: luma from 16 to 235, and colour from 16 to 240.
fn studio_planes(pixels: &Pixels) -> [Vec<u8>; 3] {
    let Planes { mut luma, chroma: [mut blue, mut red], .. } = Planes::of(pixels);
    luma.iter_mut().for_each(|luma| *luma = 16 + multiply(*luma, 219));
    for plane in [&mut blue, &mut red] {
        plane.iter_mut().for_each(|at| *at = ((u16::from(*at) * 225 + 128 * 32) >> 8) as u8);
    }
    [luma, blue, red]
}

unsafe extern "C" fn append(data: *const u8, length: usize, picture: *const WebPPicture) -> c_int {
    if length > 0 {
        // SAFETY: libwebp passes `length` live bytes, and the picture that `encode` pointed at its output.
        unsafe {
            let output = &mut *(*picture).custom_ptr.cast::<Vec<u8>>();
            output.extend_from_slice(std::slice::from_raw_parts(data, length));
        }
    }
    1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Size;

    #[test]
    fn pixels_that_libwebp_would_read_past_are_refused() {
        let size = Size::new(8, 8);
        assert!(encode(&Pixels::zeroed(size, Layout::Rgb), Some(80)).is_ok());
        assert!(encode(&Pixels::zeroed(size, Layout::Grey), Some(80)).is_err());
        for layout in [Layout::Rgb, Layout::Rgba, Layout::YCbCr] {
            let mut short = Pixels::zeroed(size, layout);
            short.data.truncate(7 * short.row_bytes());
            assert!(encode(&short, Some(80)).is_err(), "{layout:?}");
        }
    }
}
