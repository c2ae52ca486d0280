//! JPEG marker segments up to the first scan (ITU T.81, annex B).

use std::collections::BTreeMap;

use super::{CUT_SHORT, Fault, Header, array, exif, slice};
use crate::Size;

const START_OF_SCAN: u8 = 0xda;
const END_OF_IMAGE: u8 = 0xd9;
const APP1: u8 = 0xe1;
const APP2: u8 = 0xe2;
const ICC_PREFIX: &[u8] = b"ICC_PROFILE\0";

/// What the frame header says about the components.
struct Frame {
    progressive: bool,
    components: u8,
    samples: u64,
}

pub(super) fn read(bytes: &[u8], header: &mut Header) -> Result<(), Fault> {
    let mut frame = None;
    let mut orientation = None;
    let mut profile = BTreeMap::new();
    let mut at = 2;
    let components_in_scan = loop {
        let (marker, start) = next_marker(bytes, at)?;
        if marker == END_OF_IMAGE {
            return Err("it has no image data");
        }
        let length = usize::from(u16::from_be_bytes(array(bytes, start + 2)?));
        let body = slice(bytes, start + 4, length.saturating_sub(2))?;
        at = start + 4 + body.len();
        match marker {
            START_OF_SCAN => break *body.first().ok_or(CUT_SHORT)?,
            0xc0..=0xc3 | 0xc5..=0xc7 | 0xc9..=0xcb | 0xcd..=0xcf => {
                if frame.replace(read_frame(marker, body, header)?).is_some() {
                    return Err("it has two frame headers");
                }
            }
            APP2 if body.starts_with(ICC_PREFIX) => {
                if let [number, _count, piece @ ..] = &body[ICC_PREFIX.len()..] {
                    profile.insert(*number, at - piece.len()..at);
                }
            }
            // Everything but JFIF (APP0) and Adobe's colour transform (APP14), and comments.
            0xe1..=0xed | 0xef | 0xfe => {
                if marker == APP1 && body.starts_with(exif::PREFIX) {
                    orientation = orientation.or_else(|| exif::orientation(body));
                }
                header.add_metadata(start..at);
            }
            _ => {}
        }
    };
    let frame = frame.ok_or("it has no frame header")?;
    if frame.progressive || components_in_scan < frame.components {
        header.buffered_samples = frame.samples;
    }
    header.lossy = true;
    header.orientation = orientation.unwrap_or_default();
    header.profile = profile.into_values().collect();
    Ok(())
}

/// The next marker that has a segment or ends the image, and where it starts. Stray bytes between
/// segments are passed over, as every decoder does.
fn next_marker(bytes: &[u8], from: usize) -> Result<(u8, usize), Fault> {
    let rest = bytes.get(from..).ok_or(CUT_SHORT)?;
    let offset = rest
        .windows(2)
        .position(|pair| pair[0] == 0xff && !matches!(pair[1], 0x00 | 0x01 | 0xd0..=0xd8 | 0xff))
        .ok_or(CUT_SHORT)?;
    Ok((rest[offset + 1], from + offset))
}

fn read_frame(marker: u8, body: &[u8], header: &mut Header) -> Result<Frame, Fault> {
    let [_precision, h1, h0, w1, w0, components] = array(body, 0)?;
    header.stored =
        Size::new(u16::from_be_bytes([w1, w0]).into(), u16::from_be_bytes([h1, h0]).into());
    let sampling = slice(body, 6, usize::from(components) * 3)?
        .chunks_exact(3)
        .map(|component| u64::from(component[1] >> 4) * u64::from(component[1] & 15));
    let densest = sampling.clone().max().unwrap_or(1).max(1);
    Ok(Frame {
        progressive: marker & 3 == 2,
        components,
        samples: header.stored.pixels() * sampling.sum::<u64>() / densest,
    })
}
