//! The one EXIF tag that changes what a picture looks like.

use enroute_object::Turn;

use super::array;

/// Starts an EXIF segment in JPEG. Some writers put it in PNG and WebP too.
pub(super) const PREFIX: &[u8] = b"Exif\0\0";

const ORIENTATION_TAG: u16 = 0x0112;
const ENTRY_BYTES: usize = 12;
const TYPE_LONG: u16 = 4;

/// The orientation in an EXIF block. Damaged EXIF is common and harms no pixel, so it is no error.
pub(super) fn orientation(exif: &[u8]) -> Option<Turn> {
    let tiff = exif.strip_prefix(PREFIX).unwrap_or(exif);
    let big_endian = match tiff.first_chunk()? {
        b"MM" => true,
        b"II" => false,
        _ => return None,
    };
    let short = |at| {
        let read = if big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
        array(tiff, at).ok().map(read)
    };
    let long = |at| {
        let read = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        array(tiff, at).ok().map(read)
    };
    let directory = long(4)? as usize;
    let entry = (0..usize::from(short(directory)?))
        .map(|index| directory + 2 + index * ENTRY_BYTES)
        .find(|&entry| short(entry) == Some(ORIENTATION_TAG))?;
    let value = match short(entry + 2)? {
        TYPE_LONG => long(entry + 8)?.try_into().ok()?,
        _ => short(entry + 8)?,
    };
    Some(Turn::from_exif(value))
}
