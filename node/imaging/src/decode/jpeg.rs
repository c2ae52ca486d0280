//! JPEG, through libjpeg.

use mozjpeg::{ColorSpace, Decompress};

use super::Decoded;
use crate::Size;
use crate::header::Header;
use crate::pixels::{Layout, Pixels};

pub(super) fn decode(bytes: &[u8], header: &Header, wanted: Size) -> Result<Decoded, String> {
    if !bytes.windows(2).rev().any(|pair| pair == [0xff, 0xd9]) {
        return Err("the file ends too early".into());
    }
    let mut decoder = Decompress::new_mem(bytes).map_err(|error| error.to_string())?;
    let eighths = (wanted.width * 12).div_ceil(header.stored.width).next_power_of_two().min(8);
    decoder.scale(eighths as u8);
    let (space, layout) = match decoder.components().len() {
        1 => (ColorSpace::JCS_GRAYSCALE, Layout::Grey),
        4 => (ColorSpace::JCS_CMYK, Layout::Cmyk),
        _ => (ColorSpace::JCS_RGB, Layout::Rgb),
    };
    let mut started = decoder.to_colorspace(space).map_err(|error| error.to_string())?;
    let size = Size::new(started.width() as u32, started.height() as u32);
    let mut data: Vec<u8> = started.read_scanlines().map_err(|error| error.to_string())?;
    if layout == Layout::Cmyk {
        data.iter_mut().for_each(|ink| *ink = !*ink);
    }
    let scaled = |side| f64::from(side) * f64::from(eighths) / 8.0;
    Ok(Decoded {
        pixels: Pixels { size, layout, data },
        extent: (scaled(header.stored.width), scaled(header.stored.height)),
        profile: header.profile(bytes),
    })
}
