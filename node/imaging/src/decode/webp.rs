//! Still WebP, through libwebp.
#![allow(unsafe_code)]

use libwebp_sys::{WebPDecodeRGBAInto, WebPGetInfo};

use super::Decoded;
use crate::header::Header;
use crate::pixels::{Layout, Pixels};

pub(super) fn decode(bytes: &[u8], header: &Header) -> Result<Decoded, String> {
    let (mut width, mut height) = (0, 0);
    // SAFETY: the pointer and length are those of a live slice, and the two outputs are live.
    let known = unsafe { WebPGetInfo(bytes.as_ptr(), bytes.len(), &mut width, &mut height) };
    if known == 0 || (width as u32, height as u32) != (header.stored.width, header.stored.height) {
        return Err("its header is damaged".into());
    }
    let mut pixels = Pixels::zeroed(header.stored, Layout::Rgba);
    let stride = pixels.row_bytes() as i32;
    let data = &mut pixels.data;
    // SAFETY: both slices are live, and libwebp checks the output's length before it writes.
    let written = unsafe {
        WebPDecodeRGBAInto(bytes.as_ptr(), bytes.len(), data.as_mut_ptr(), data.len(), stride)
    };
    if written.is_null() {
        return Err("its image data is damaged".into());
    }
    Ok(Decoded::whole(pixels, header.profile(bytes)))
}
