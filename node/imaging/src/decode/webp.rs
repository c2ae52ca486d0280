//! WebP, through libwebp.
#![allow(unsafe_code)]

use std::{mem, ptr, slice};

use libwebp_sys::{
    VP8StatusCode::VP8_STATUS_OK, WEBP_CSP_MODE, WEBP_DEMUX_ABI_VERSION, WebPAnimDecoderDelete,
    WebPAnimDecoderGetNext, WebPAnimDecoderNewInternal, WebPData, WebPDecode, WebPDecoderConfig,
    WebPGetFeatures, WebPRGBABuffer, WebPYUVABuffer,
};

use super::{Decoded, Part};
use crate::{
    Size,
    area::Area,
    header::Header,
    pixels::{Layout, Pixels},
    resample::resize,
};

/// Colour is interpolated from its neighbours, so this many pixels at a cut edge come out wrong.
const MARGIN: u32 = 2;

pub(super) fn decode(bytes: &[u8], header: &Header, part: Part) -> Result<Decoded, String> {
    // SAFETY: all zeros is how libwebp itself starts this plain C structure.
    let mut config: WebPDecoderConfig = unsafe { mem::zeroed() };
    // SAFETY: the pointer and length are those of a live slice.
    let status = unsafe { WebPGetFeatures(bytes.as_ptr(), bytes.len(), &mut config.input) };
    let size = Size::new(config.input.width as u32, config.input.height as u32);
    if status != VP8_STATUS_OK || size != header.stored {
        return Err("its header is damaged".into());
    }
    config.output.is_external_memory = 1;
    let (cut, area) = crop(&mut config, size, part.area);
    let (pixels, area) = match (config.input.has_animation != 0, config.input.has_alpha != 0) {
        (true, _) => (first_frame(bytes, size), part.area),
        (_, true) => (full_size(bytes, config, cut, Layout::Rgba), area),
        _ if header.lossy && part.scale() <= 0.5 => {
            (shrunk(bytes, config, cut, Part { area, ..part }), Area::whole(part.size))
        }
        _ => (full_size(bytes, config, cut, Layout::Rgb), area),
    };
    let pixels = pixels.ok_or("its image data is damaged")?;
    Ok(Decoded { pixels, area, profile: header.profile(bytes) })
}

/// Has libwebp leave out what lies around `area`. Gives the size of what remains, and the area in it.
fn crop(config: &mut WebPDecoderConfig, size: Size, area: Area) -> (Size, Area) {
    let (columns, rows) =
        (area.x.with_margin(MARGIN, size.width), area.y.with_margin(MARGIN, size.height));
    // Colour has one sample for two pixels.
    let (left, top) = (columns.start & !1, rows.start & !1);
    let cut = Size::new(columns.end - left, rows.end - top);
    let options = &mut config.options;
    options.use_cropping = (cut != size).into();
    (options.crop_left, options.crop_top) = (left as i32, top as i32);
    (options.crop_width, options.crop_height) = (cut.width as i32, cut.height as i32);
    (cut, area.counted_from(left, top))
}

/// `size` is that of the canvas, as libwebp has read it.
fn first_frame(bytes: &[u8], size: Size) -> Option<Pixels> {
    let file = WebPData { bytes: bytes.as_ptr(), size: bytes.len() };
    let (mut canvas, mut time) = (ptr::null_mut(), 0);
    // SAFETY: `bytes` outlive the decoder. With no options it draws on an RGBA canvas of `size`,
    // which is copied before the decoder frees it.
    unsafe {
        let decoder = WebPAnimDecoderNewInternal(&file, ptr::null(), WEBP_DEMUX_ABI_VERSION as i32);
        let drawn =
            !decoder.is_null() && WebPAnimDecoderGetNext(decoder, &mut canvas, &mut time) != 0;
        let data =
            drawn.then(|| slice::from_raw_parts(canvas, size.pixels() as usize * 4).to_vec());
        WebPAnimDecoderDelete(decoder);
        data.map(|data| Pixels { size, layout: Layout::Rgba, data })
    }
}

fn full_size(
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
fn shrunk(bytes: &[u8], mut config: WebPDecoderConfig, size: Size, part: Part) -> Option<Pixels> {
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
        a: ptr::null_mut(),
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
        .map(|(plane, scale)| resize(&plane, part.area.scaled(scale), part.size).data);
    let pixels: Vec<_> = luma.into_iter().zip(blue).zip(red).map(full_range).collect();
    Some(Pixels { size: part.size, layout: Layout::YCbCr, data: pixels.into_flattened() })
}

/// From the studio range: luma from 16 to 235, and colour from 16 to 240.
fn full_range(((luma, blue), red): ((u8, u8), u8)) -> [u8; 3] {
    let stretch = |value: u8, from: i32, span: i32, to: i32| {
        (to + ((i32::from(value) - from) * 255 + span / 2).div_euclid(span)).clamp(0, 255) as u8
    };
    [stretch(luma, 16, 219, 0), stretch(blue, 128, 224, 128), stretch(red, 128, 224, 128)]
}
