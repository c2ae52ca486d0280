//! PNG chunks.

use super::{Fault, Header, array, exif, slice};
use crate::Size;

const SIGNATURE_BYTES: usize = 8;
/// A chunk's length, type and checksum.
const FRAMING_BYTES: usize = 12;
const ALPHA_IN_COLOUR_TYPE: u8 = 4;

pub(super) fn read(bytes: &[u8], header: &mut Header) -> Result<(), Fault> {
    let mut at = SIGNATURE_BYTES;
    loop {
        let start = at;
        let length = u32::from_be_bytes(array(bytes, start)?) as usize;
        let kind: [u8; 4] = array(bytes, start + 4)?;
        let body = slice(bytes, start + 8, length)?;
        at += FRAMING_BYTES + length;
        slice(bytes, at - 4, 4)?;
        match &kind {
            b"IHDR" if start == SIGNATURE_BYTES => {
                let side = |at| array(body, at).map(u32::from_be_bytes);
                header.stored = Size::new(side(0)?, side(4)?);
                header.alpha = array::<1>(body, 9)?[0] & ALPHA_IN_COLOUR_TYPE != 0;
            }
            b"acTL" => header.animated = u32::from_be_bytes(array(body, 0)?) > 1,
            b"eXIf" => {
                header.orientation = exif::orientation(body).unwrap_or_default();
                header.add_metadata(start..at);
            }
            b"IEND" => {
                header.add_metadata(at..bytes.len());
                return Ok(());
            }
            b"tRNS" => header.alpha = true,
            b"PLTE" | b"IDAT" | b"fcTL" | b"fdAT" => {}
            b"iCCP" | b"sRGB" | b"gAMA" | b"cHRM" | b"cICP" => {}
            _ => header.add_metadata(start..at),
        }
    }
}
