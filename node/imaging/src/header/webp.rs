//! WebP's RIFF chunks (RFC 9649, section 2).

use super::{Fault, Header, array, exif, slice};
use crate::Size;

const FIRST_CHUNK: usize = 12;
const ANIMATION_FLAG: u8 = 0x02;
const ALPHA_FLAG: u8 = 0x10;
const LOSSLESS_ALPHA_FLAG: u8 = 0x10;
const METADATA_FLAGS: u8 = 0x0c;

pub(super) fn read(bytes: &[u8], header: &mut Header) -> Result<(), Fault> {
    let riff_length = u32::from_le_bytes(array(bytes, 4)?) as usize;
    let end = 8 + slice(bytes, 8, riff_length)?.len();
    let mut at = FIRST_CHUNK;
    while at + 8 <= end {
        let start = at;
        let kind: [u8; 4] = array(bytes, start)?;
        let length = u32::from_le_bytes(array(bytes, start + 4)?) as usize;
        let body = slice(&bytes[..end], start + 8, length)?;
        at = end.min(start + 8 + length.next_multiple_of(2));
        if start == FIRST_CHUNK {
            header.stored = size(&kind, body)?;
            header.animated = &kind == b"VP8X" && body[0] & ANIMATION_FLAG != 0;
            // An animation's first frame may leave part of the canvas bare.
            header.alpha = &kind == b"VP8X" && body[0] & (ALPHA_FLAG | ANIMATION_FLAG) != 0;
        }
        match &kind {
            b"VP8 " | b"ANMF" => header.lossy = true,
            b"ICCP" if header.profile.is_empty() => {
                header.profile.push(start + 8..start + 8 + length);
            }
            b"EXIF" => {
                header.orientation = exif::orientation(body).unwrap_or_default();
                header.add_metadata(start..at);
            }
            b"VP8L" => header.alpha |= array::<5>(body, 0)?[4] & LOSSLESS_ALPHA_FLAG != 0,
            b"ALPH" => header.alpha = true,
            b"VP8X" | b"ANIM" => {}
            _ => header.add_metadata(start..at),
        }
    }
    header.add_metadata(end..bytes.len());
    Ok(())
}

/// The canvas size, which each kind of first chunk stores in its own way.
fn size(kind: &[u8; 4], body: &[u8]) -> Result<Size, Fault> {
    const BITS_14: u32 = 0x3fff;
    match kind {
        b"VP8X" => {
            let side = |at| array(body, at).map(|[a, b, c]| u32::from_le_bytes([a, b, c, 0]) + 1);
            Ok(Size::new(side(4)?, side(7)?))
        }
        b"VP8 " => {
            let bits = u32::from_le_bytes(array(body, 6)?);
            Ok(Size::new(bits & BITS_14, (bits >> 16) & BITS_14))
        }
        b"VP8L" => {
            let bits = u32::from_le_bytes(array(body, 1)?);
            Ok(Size::new((bits & BITS_14) + 1, ((bits >> 14) & BITS_14) + 1))
        }
        _ => Err("its first chunk is no image"),
    }
}

/// Corrects the length and flags of a file whose metadata chunks were cut out.
pub(super) fn forget_metadata(bytes: &mut [u8]) {
    let riff_length = (bytes.len() - 8) as u32;
    bytes[4..8].copy_from_slice(&riff_length.to_le_bytes());
    if bytes[FIRST_CHUNK..].starts_with(b"VP8X") {
        bytes[FIRST_CHUNK + 8] &= !METADATA_FLAGS;
    }
}
