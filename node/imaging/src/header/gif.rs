//! GIF blocks.

use super::{Fault, Header, array, slice};
use crate::Size;

const EXTENSION: u8 = 0x21;
const FRAME: u8 = 0x2c;
const TRAILER: u8 = 0x3b;
const GRAPHIC_CONTROL: u8 = 0xf9;
const APPLICATION: u8 = 0xff;
const TRANSPARENT_FLAG: u8 = 0x01;

pub(super) fn read(bytes: &[u8], header: &mut Header) -> Result<(), Fault> {
    let side = |at| array(bytes, at).map(|pair| u32::from(u16::from_le_bytes(pair)));
    header.stored = Size::new(side(6)?, side(8)?);
    let [flags] = array(bytes, 10)?;
    let mut at = 13 + palette_bytes(flags);
    let mut frames = 0_usize;
    // Some writers leave the trailer out.
    while frames == 0 || at < bytes.len() {
        let start = at;
        match array(bytes, start)? {
            [EXTENSION] => {
                let [label] = array(bytes, start + 1)?;
                at = skip_sub_blocks(bytes, start + 2)?;
                if frames == 0 && label == GRAPHIC_CONTROL {
                    header.alpha |= array::<1>(bytes, start + 3)?[0] & TRANSPARENT_FLAG != 0;
                }
                let name = slice(bytes, start + 3, 8).unwrap_or_default();
                let loops_or_colours = matches!(name, b"NETSCAPE" | b"ANIMEXTS" | b"ICCRGBG1");
                if label != GRAPHIC_CONTROL && !(label == APPLICATION && loops_or_colours) {
                    header.add_metadata(start..at);
                }
            }
            [FRAME] => {
                if frames == 0 {
                    // Browsers grow the canvas to hold a first frame that overhangs it.
                    header.stored.width = header.stored.width.max(side(at + 1)? + side(at + 5)?);
                    header.stored.height = header.stored.height.max(side(at + 3)? + side(at + 7)?);
                    header.alpha |= Size::new(side(at + 5)?, side(at + 7)?) != header.stored;
                }
                let [flags] = array(bytes, start + 9)?;
                at = skip_sub_blocks(bytes, start + 11 + palette_bytes(flags))?;
                frames += 1;
            }
            [TRAILER] if frames == 0 => return Err("it has no frames"),
            [TRAILER] => {
                header.add_metadata(at + 1..bytes.len());
                break;
            }
            // Some writers leave a spare terminator between blocks.
            [0] => at += 1,
            _ => return Err("it has a block of an unknown kind"),
        }
    }
    header.animated = frames > 1;
    Ok(())
}

fn palette_bytes(flags: u8) -> usize {
    if flags & 0x80 == 0 { 0 } else { 6 << (flags & 7) }
}

fn skip_sub_blocks(bytes: &[u8], mut at: usize) -> Result<usize, Fault> {
    loop {
        let [length] = array(bytes, at)?;
        at += 1 + usize::from(length);
        if length == 0 {
            return Ok(at);
        }
    }
}
