//! JPEG: only the rows and columns that are wanted, at the smallest scale that leaves enough detail.

use std::borrow::Cow;

use super::{
    Decoded, Part,
    libjpeg::{self, Input},
};
use crate::{
    Size,
    header::{Header, without},
    pixels::Layout,
};

/// libjpeg's scaled decoding aliases, so it stops at least this factor above the wanted size, and
/// Lanczos does the rest. With less, a detailed photograph loses up to 1 dB.
const HEADROOM: f64 = 4.0 / 3.0;
/// At four eighths libjpeg only averages, which makes fine print shimmer. Six and seven are
/// hardly quicker than the whole.
const SCALES: [u32; 4] = [1, 2, 3, 5];
/// The most rows under a window that its colour is interpolated from.
const ROWS_BELOW: u32 = 32;

/// The scale, in eighths, to decode at.
pub(crate) fn eighths(part: Part) -> u32 {
    let needed = 8.0 * HEADROOM * part.scale();
    SCALES.into_iter().find(|&eighths| f64::from(eighths) >= needed).unwrap_or(8)
}

pub(super) fn decode(bytes: &[u8], header: &Header, part: Part) -> Result<Decoded, String> {
    let eighths = eighths(part);
    let mut needed = Cow::Borrowed(bytes);
    // libjpeg reads every scan but a lone one to its end, unless it is told that the picture is short.
    let height = part.area.y.with_margin(ROWS_BELOW, header.stored.height).end;
    let is_cut = header.scans.buffered_samples > 0 && height < header.stored.height;
    if is_cut {
        needed.to_mut()[header.scans.height_at..][..2]
            .copy_from_slice(&(height as u16).to_be_bytes());
    }
    // At one pixel a block, most of a progressive file would be decoded only to be thrown away.
    if let (1, fine @ [_, ..]) = (eighths, &header.scans.fine[..]) {
        needed = Cow::Owned(without(&needed, fine));
    }
    let size = if is_cut { Size { height, ..header.stored } } else { header.stored };
    let area = part.area.scaled(f64::from(eighths) / 8.0);
    let (mut pixels, area) =
        libjpeg::decompress(Input { bytes: &needed, size, is_cut }, eighths, area)?;
    if pixels.layout == Layout::Cmyk {
        pixels.data.iter_mut().for_each(|ink| *ink = !*ink);
    }
    Ok(Decoded { pixels, area, profile: header.profile(bytes) })
}
