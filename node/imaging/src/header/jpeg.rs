//! JPEG marker segments (ITU T.81, annex B).

use std::{collections::BTreeMap, ops::Range};

use super::{CUT_SHORT, Fault, Header, array, exif, slice};
use crate::Size;

const START_OF_SCAN: u8 = 0xda;
const END_OF_IMAGE: u8 = 0xd9;
const APP0: u8 = 0xe0;
const APP1: u8 = 0xe1;
const APP2: u8 = 0xe2;
const APP14: u8 = 0xee;
const COMMENT: u8 = 0xfe;
const ICC_PREFIX: &[u8] = b"ICC_PROFILE\0";
/// Bounds the time to decode: each scan takes a pass over the whole image, however short it is.
/// Encoders write about ten.
const MOST_SCANS: usize = 100;

/// How a JPEG's image data is laid out.
#[derive(Debug, Default)]
pub(crate) struct Scans {
    /// With several scans, the samples whose coefficients the decoder must hold at once.
    pub buffered_samples: u64,
    /// The scans that only add detail within blocks of 8 by 8 pixels, in order.
    pub fine: Vec<Range<usize>>,
    /// Where the file gives its height, in two bytes.
    pub height_at: usize,
    count: usize,
}

struct Frame {
    progressive: bool,
    components: Vec<Component>,
}

struct Component {
    id: u8,
    /// Its blocks in each coded unit.
    blocks: u64,
    scanned: bool,
}

pub(super) fn read(bytes: &[u8], header: &mut Header) -> Result<(), Fault> {
    let (mut frame, mut orientation, mut profile) = (None::<Frame>, None, BTreeMap::new());
    let mut next = next_marker(bytes, 2);
    while let Some((marker, start)) = next.filter(|&(marker, _)| marker != END_OF_IMAGE) {
        let length = usize::from(u16::from_be_bytes(array(bytes, start + 2)?));
        let body = slice(bytes, start + 4, length.saturating_sub(2))?;
        let end = start + 4 + body.len();
        next = next_marker(bytes, end);
        match marker {
            START_OF_SCAN => {
                let scan = start..next.map_or(bytes.len(), |(_, after)| after);
                frame.as_mut().ok_or("it has no frame header")?.add_scan(body, scan, header)?;
            }
            0xc0..=0xc2 if frame.is_some() => return Err("it has two frame headers"),
            0xc0..=0xc2 => {
                frame = Some(Frame::read(marker, body, header)?);
                header.scans.height_at = start + 5;
            }
            0xc3 | 0xc5..=0xc7 | 0xc9..=0xcb | 0xcd..=0xcf => {
                return Err("lossless, hierarchical and arithmetic coding are not supported");
            }
            APP2 if body.starts_with(ICC_PREFIX) => {
                if let [number, _count, piece @ ..] = &body[ICC_PREFIX.len()..] {
                    profile.insert(*number, end - piece.len()..end);
                }
            }
            // JFIF's and Adobe's segments give the colour space, so they are not metadata to drop.
            APP0 if body.starts_with(b"JFIF\0") => {}
            APP14 if body.starts_with(b"Adobe") => {}
            APP0..=0xef | COMMENT => {
                if marker == APP1 && body.starts_with(exif::PREFIX) {
                    orientation = orientation.or_else(|| exif::orientation(body));
                }
                header.add_metadata(start..end);
            }
            _ => {}
        }
    }
    let frame = frame.filter(|frame| frame.components.iter().all(|component| component.scanned));
    match (frame, next) {
        // Phones put further pictures and videos here, with their own metadata.
        (Some(_), Some((_, end))) => header.add_metadata(end + 2..bytes.len()),
        // Only the decoder can tell whether more than the last marker is missing.
        (Some(frame), None) if !frame.progressive => {}
        _ => return Err(CUT_SHORT),
    }
    header.lossy = true;
    header.orientation = orientation.unwrap_or_default();
    header.profile = profile.into_values().collect();
    Ok(())
}

/// The next marker that has a segment or ends the image, and where it starts. Image data and stray
/// bytes between segments are passed over.
fn next_marker(bytes: &[u8], from: usize) -> Option<(u8, usize)> {
    memchr::memchr_iter(0xff, bytes.get(from..)?)
        .filter_map(|offset| Some((*bytes.get(from + offset + 1)?, from + offset)))
        .find(|(marker, _)| !matches!(marker, 0x00 | 0x01 | 0xd0..=0xd8 | 0xff))
}

impl Frame {
    fn read(marker: u8, body: &[u8], header: &mut Header) -> Result<Self, Fault> {
        let [_precision, h1, h0, w1, w0, count] = array(body, 0)?;
        let side = |bytes| u16::from_be_bytes(bytes).into();
        header.stored = Size::new(side([w1, w0]), side([h1, h0]));
        let component = |&[id, sampling, _table]: &[u8; 3]| Component {
            id,
            blocks: u64::from((sampling >> 4) * (sampling & 15)),
            scanned: false,
        };
        let components =
            slice(body, 6, usize::from(count) * 3)?.as_chunks().0.iter().map(component);
        Ok(Self { progressive: marker == 0xc2, components: components.collect() })
    }

    fn add_scan(
        &mut self,
        body: &[u8],
        at: Range<usize>,
        header: &mut Header,
    ) -> Result<(), Fault> {
        let scans = &mut header.scans;
        scans.count += 1;
        if scans.count > MOST_SCANS {
            return Err("it has more than 100 scans");
        }
        let [count, first_id] = array(body, 0)?;
        let [first_coefficient] = array(body, 1 + 2 * usize::from(count))?;
        let blocks = self.components.iter().map(|component| component.blocks);
        let densest = blocks.clone().max().unwrap_or(0).max(1);
        if self.progressive || usize::from(count) < self.components.len() {
            scans.buffered_samples = header.stored.pixels() * blocks.sum::<u64>() / densest;
        }
        if self.progressive && first_coefficient > 0 {
            if self.components.iter().any(|one| one.id == first_id && one.blocks == densest) {
                scans.fine.push(at);
            }
            return Ok(());
        }
        for component in &mut self.components {
            let mut ids = body[1..].iter().step_by(2).take(count.into());
            component.scanned |= ids.any(|&id| id == component.id);
        }
        Ok(())
    }
}
