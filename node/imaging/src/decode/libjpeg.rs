//! libjpeg's decoder, made strict: by itself it fills in what is missing or damaged with grey.
//!
//! libjpeg's error handler must not return, so ours unwinds through it.
#![allow(unsafe_code)]

use std::{
    ffi::{CStr, c_int, c_ulong},
    mem,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
};

use mozjpeg_sys::*;

use crate::{
    Size,
    area::Area,
    pixels::{Layout, Pixels},
};

/// libjpeg's `JMSG_LENGTH_MAX`.
const MESSAGE_BYTES: usize = 200;
/// Some cameras leave a few bytes after a scan. Many are a sign that the decoder lost its step.
const STRAY_BYTES: usize = 16;
/// Colour is interpolated from its neighbours, so this many columns at a cut edge come out wrong.
const MARGIN: u32 = 4;

// The callbacks by their C types. The binding has them take a reference to the decoder's first
// field, which gives no right to the other fields, and gives `Format` a short, read-only buffer.
type Fail = unsafe extern "C-unwind" fn(*mut jpeg_decompress_struct);
type Warn = unsafe extern "C-unwind" fn(*mut jpeg_decompress_struct, c_int);
type Format = unsafe extern "C-unwind" fn(*mut jpeg_decompress_struct, *mut u8);

pub(super) struct Input<'a> {
    pub bytes: &'a [u8],
    /// As its header gives it.
    pub size: Size,
    /// Whether its height was lessened, so that each scan has data left over.
    pub is_cut: bool,
}

/// libjpeg's error manager, with [`fail`] and [`warn`] as its callbacks. Only for a decoder.
fn strict_errors() -> jpeg_error_mgr {
    type BoundFail = unsafe extern "C-unwind" fn(&mut jpeg_common_struct);
    type BoundWarn = unsafe extern "C-unwind" fn(&mut jpeg_common_struct, c_int);
    // SAFETY: zeros are valid for this plain C structure. A pointer and a reference are passed
    // alike, and only libjpeg calls the callbacks, with the pointer that it was given.
    unsafe {
        let mut errors: jpeg_error_mgr = mem::zeroed();
        jpeg_std_error(&mut errors);
        errors.error_exit = Some(mem::transmute::<Fail, BoundFail>(fail));
        errors.emit_message = Some(mem::transmute::<Warn, BoundWarn>(warn));
        errors
    }
}

/// Decodes `area` of the picture as it is at `eighths` of its stored size, and says where that area
/// lies in the pixels. CMYK comes inverted, as it is stored.
pub(super) fn decompress(
    input: Input<'_>,
    eighths: u32,
    area: Area,
) -> Result<(Pixels, Area), String> {
    let mut errors = strict_errors();
    // SAFETY: `decoder` is a plain C structure, which libjpeg expects zeroed. `errors` and `input`
    // outlive it. It does not move, and is destroyed whether or not libjpeg unwinds.
    unsafe {
        let mut decoder: jpeg_decompress_struct = mem::zeroed();
        decoder.common.err = &raw mut errors;
        let result = catch_unwind(AssertUnwindSafe(|| {
            jpeg_create_decompress(&mut decoder);
            decoder.common.client_data = (&raw const input).cast_mut().cast();
            jpeg_mem_src(&mut decoder, input.bytes.as_ptr(), input.bytes.len() as c_ulong);
            read(&mut decoder, input.size, eighths, area)
        }));
        jpeg_destroy_decompress(&mut decoder);
        result.unwrap_or_else(|why| Err(*why.downcast().unwrap_or_else(|why| resume_unwind(why))))
    }
}

/// # Safety
/// `decoder` is newly created, and has its source.
unsafe fn read(
    decoder: &mut jpeg_decompress_struct,
    stored: Size,
    eighths: u32,
    area: Area,
) -> Result<(Pixels, Area), String> {
    // SAFETY: the calls come in libjpeg's order, and each row has the width that it announced.
    unsafe {
        jpeg_read_header(decoder, 1);
        if Size::new(decoder.image_width, decoder.image_height) != stored {
            return Err("its header is damaged".into());
        }
        let layout;
        (decoder.out_color_space, layout) = match decoder.jpeg_color_space {
            JCS_GRAYSCALE => (JCS_GRAYSCALE, Layout::Grey),
            JCS_YCbCr => (JCS_YCbCr, Layout::YCbCr),
            JCS_CMYK | JCS_YCCK => (JCS_CMYK, Layout::Cmyk),
            _ => (JCS_RGB, Layout::Rgb),
        };
        (decoder.scale_num, decoder.scale_denom) = (eighths, 8);
        decoder.do_block_smoothing = 0;
        jpeg_start_decompress(decoder);
        assert_eq!(decoder.output_components as usize, layout.channels());
        let (columns, rows) = (area.x.with_margin(MARGIN, decoder.output_width), area.y.pixels());
        assert!(rows.end <= decoder.output_height);
        // libjpeg moves the left edge out to that of a block.
        let (mut left, mut width) = (columns.start, columns.len() as u32);
        jpeg_crop_scanline(decoder, &mut left, &mut width);
        if rows.start > 0 {
            jpeg_skip_scanlines(decoder, rows.start);
        }
        let mut pixels = Pixels::zeroed(Size::new(decoder.output_width, rows.len() as u32), layout);
        let row_bytes = pixels.row_bytes();
        for row in pixels.data.chunks_exact_mut(row_bytes) {
            jpeg_read_scanlines(decoder, &mut row.as_mut_ptr(), 1);
        }
        if rows.end == decoder.output_height {
            jpeg_finish_decompress(decoder);
        }
        Ok((pixels, area.counted_from(left, rows.start)))
    }
}

/// # Safety
/// `decoder` points to the whole decoder of a [`decompress`] that is under way.
unsafe extern "C-unwind" fn fail(decoder: *mut jpeg_decompress_struct) {
    let mut text = [0; MESSAGE_BYTES];
    // SAFETY: `err` is live, `Format` is the function's C type, and `text` holds any message.
    unsafe {
        if let Some(format) = (*(*decoder).common.err).format_message {
            mem::transmute::<*const (), Format>(format as *const ())(decoder, text.as_mut_ptr());
        }
    }
    let text = CStr::from_bytes_until_nul(&text).unwrap_or_default().to_string_lossy();
    resume_unwind(Box::new(text.trim_start_matches("Corrupt JPEG data: ").to_owned()))
}

/// # Safety
/// As for [`fail`].
unsafe extern "C-unwind" fn warn(decoder: *mut jpeg_decompress_struct, level: c_int) {
    // SAFETY: the decoder and its `err` are live, and `msg_code` says what it warns of.
    unsafe {
        let harmless = match (*(*decoder).common.err).msg_code as J_MESSAGE_CODE {
            _ if level >= 0 => true,
            // If more than the last marker is missing, another warning follows.
            JWRN_JPEG_EOF | JWRN_JFIF_MAJOR | JWRN_ADOBE_XFORM | JWRN_NOT_SEQUENTIAL => true,
            JWRN_EXTRANEOUS_DATA => skipped_only_padding(decoder),
            _ => false,
        };
        if !harmless {
            fail(decoder);
        }
    }
}

/// # Safety
/// `decoder` has just warned of bytes that it skipped before a marker.
unsafe fn skipped_only_padding(decoder: *const jpeg_decompress_struct) -> bool {
    // SAFETY: the decoder's source and errors are live, and its client data is the input.
    unsafe {
        let (source, errors) = (&*(*decoder).src, &*(*decoder).common.err);
        let skipped = errors.msg_parm._bindgen_data_[0] as usize;
        let &Input { bytes: input, is_cut, .. } = &*(*decoder).common.client_data.cast();
        if is_cut || (*decoder).input_scan_number == 0 || skipped <= STRAY_BYTES {
            return true;
        }
        // Past the end of the input, the source reads a marker of its own.
        let position = source.next_input_byte.addr().wrapping_sub(input.as_ptr().addr());
        let before = input.get(..position).unwrap_or(input);
        let tail = &before[before.len().saturating_sub(skipped - STRAY_BYTES / 2)..];
        tail.iter().all(|byte| *byte == tail[0])
    }
}
