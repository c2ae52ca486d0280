//! JPEG, at the smallest scale that leaves enough detail.

use std::borrow::Cow;

use super::{Decoded, libjpeg};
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

/// The scale, in eighths, to decode at for a version of the size `wanted`.
pub(crate) fn eighths(stored: Size, wanted: Size) -> u32 {
    let needed = 8.0 * HEADROOM * f64::from(wanted.width) / f64::from(stored.width);
    SCALES.into_iter().find(|&eighths| f64::from(eighths) >= needed).unwrap_or(8)
}

pub(super) fn decode(bytes: &[u8], header: &Header, wanted: Size) -> Result<Decoded, String> {
    let eighths = eighths(header.stored, wanted);
    // At one pixel a block, most of a progressive file would be decoded only to be thrown away.
    let needed = match (eighths, &header.scans.fine[..]) {
        (1, fine @ [_, ..]) => Cow::Owned(without(bytes, fine)),
        _ => Cow::Borrowed(bytes),
    };
    let mut pixels = libjpeg::decompress(&needed, header.stored, eighths)?;
    if pixels.layout == Layout::Cmyk {
        pixels.data.iter_mut().for_each(|ink| *ink = !*ink);
    }
    let extent = header.stored.scaled(f64::from(eighths) / 8.0);
    Ok(Decoded { pixels, extent, profile: header.profile(bytes) })
}
