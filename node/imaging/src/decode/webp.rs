//! Still WebP, through libwebp.
#![allow(unsafe_code)]

use std::mem;

use libwebp_sys::{
    VP8StatusCode::VP8_STATUS_OK, WEBP_CSP_MODE, WebPDecode, WebPDecoderConfig, WebPGetFeatures,
    WebPRGBABuffer, WebPYUVABuffer,
};

use super::Decoded;
use crate::{
    Size,
    header::Header,
    pixels::{Layout, Pixels},
    resize::resize,
};

pub(super) fn decode(bytes: &[u8], header: &Header, wanted: Size) -> Result<Decoded, String> {
    // SAFETY: all zeros is how libwebp itself starts this plain C structure.
    let mut config: WebPDecoderConfig = unsafe { mem::zeroed() };
    // SAFETY: the pointer and length are those of a live slice.
    let status = unsafe { WebPGetFeatures(bytes.as_ptr(), bytes.len(), &mut config.input) };
    let size = Size::new(config.input.width as u32, config.input.height as u32);
    if status != VP8_STATUS_OK || size != header.stored {
        return Err("its header is damaged".into());
    }
    config.output.is_external_memory = 1;
    let pixels = match config.input.has_alpha != 0 {
        true => whole(bytes, config, size, Layout::Rgba),
        false if header.lossy && wanted.width <= size.width / 2 => {
            shrunk(bytes, config, size, wanted)
        }
        false => whole(bytes, config, size, Layout::Rgb),
    };
    Ok(Decoded::whole(pixels.ok_or("its image data is damaged")?, header.profile(bytes)))
}

fn whole(
    bytes: &[u8],
    mut config: WebPDecoderConfig,
    size: Size,
    layout: Layout,
) -> Option<Pixels> {
    let mut pixels = Pixels::zeroed(size, layout);
    config.output.colorspace =
        if layout.has_alpha() { WEBP_CSP_MODE::MODE_RGBA } else { WEBP_CSP_MODE::MODE_RGB };
    let (stride, size) = (pixels.row_bytes() as i32, pixels.data.len());
    config.output.u.RGBA = WebPRGBABuffer { rgba: pixels.data.as_mut_ptr(), stride, size };
    // SAFETY: the input and output are live, and libwebp checks the output's size before it writes.
    let status = unsafe { WebPDecode(bytes.as_ptr(), bytes.len(), &mut config) };
    (status == VP8_STATUS_OK).then_some(pixels)
}

/// Shrinks the planes as they are stored, which spares making RGB of pixels that nobody sees.
fn shrunk(bytes: &[u8], mut config: WebPDecoderConfig, size: Size, wanted: Size) -> Option<Pixels> {
    let half = Size::new(size.width.div_ceil(2), size.height.div_ceil(2));
    let [mut luma, mut blue, mut red] =
        [size, half, half].map(|size| Pixels::zeroed(size, Layout::Grey));
    config.output.colorspace = WEBP_CSP_MODE::MODE_YUV;
    // Shrinking smooths the blocks' edges anyway.
    config.options.bypass_filtering = 1;
    config.output.u.YUVA = WebPYUVABuffer {
        y: luma.data.as_mut_ptr(),
        u: blue.data.as_mut_ptr(),
        v: red.data.as_mut_ptr(),
        a: std::ptr::null_mut(),
        y_stride: size.width as i32,
        u_stride: half.width as i32,
        v_stride: half.width as i32,
        a_stride: 0,
        y_size: luma.data.len(),
        u_size: blue.data.len(),
        v_size: red.data.len(),
        a_size: 0,
    };
    // SAFETY: the input and planes are live, and libwebp checks their sizes before it writes.
    if unsafe { WebPDecode(bytes.as_ptr(), bytes.len(), &mut config) } != VP8_STATUS_OK {
        return None;
    }
    let [luma, blue, red] = [(luma, 1.0), (blue, 0.5), (red, 0.5)]
        .map(|(plane, scale)| resize(plane, size.scaled(scale), wanted).data);
    let pixels: Vec<_> = luma.into_iter().zip(blue).zip(red).map(full_range).collect();
    Some(Pixels { size: wanted, layout: Layout::YCbCr, data: pixels.into_flattened() })
}

/// From the studio range: luma from 16 to 235, and colour from 16 to 240.
fn full_range(((luma, blue), red): ((u8, u8), u8)) -> [u8; 3] {
    let stretch = |value: u8, from: i32, span: i32, to: i32| {
        (to + ((i32::from(value) - from) * 255 + span / 2).div_euclid(span)).clamp(0, 255) as u8
    };
    [stretch(luma, 16, 219, 0), stretch(blue, 128, 224, 128), stretch(red, 128, 224, 128)]
}
