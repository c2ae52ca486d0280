//! Lossy WebP, through libwebp.
#![allow(unsafe_code)]

use std::ffi::c_int;

use libwebp_sys::{
    WebPConfig, WebPEncode, WebPPicture, WebPPictureFree, WebPPictureImportRGB,
    WebPPictureImportRGBA,
};

use crate::Error;
use crate::pixels::Pixels;

const METHOD: c_int = 2;

pub(super) fn encode(pixels: &Pixels, quality: u8) -> Result<Vec<u8>, Error> {
    let mismatch = |()| Error::output("libwebp is of another version than its bindings");
    let mut config = WebPConfig::new().map_err(mismatch)?;
    config.quality = quality.into();
    config.method = METHOD;
    let mut bytes = Vec::new();
    let mut picture = WebPPicture::new().map_err(mismatch)?;
    picture.width = pixels.size.width as c_int;
    picture.height = pixels.size.height as c_int;
    picture.writer = Some(append);
    picture.custom_ptr = (&raw mut bytes).cast();
    let import =
        if pixels.layout.has_alpha() { WebPPictureImportRGBA } else { WebPPictureImportRGB };
    // SAFETY: `pixels` holds `height` rows of that stride, and `bytes` outlives the encoding.
    let done = unsafe {
        let done = import(&mut picture, pixels.data.as_ptr(), pixels.row_bytes() as c_int) != 0
            && WebPEncode(&config, &mut picture) != 0;
        WebPPictureFree(&mut picture);
        done
    };
    if done { Ok(bytes) } else { Err(Error::output(format!("{:?}", picture.error_code))) }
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
