//! JPEG, baseline or progressive.

use jpeg_encoder::{ColorType, Encoder, ImageBuffer, JpegColorType, SamplingFactor};

use super::planes::Planes;
use crate::Error;
use crate::pixels::{Layout, Pixels};

/// From this quality on, colour keeps its full resolution.
const SHARP_COLOUR: u8 = 90;

/// Takes grey, RGB or YCbCr.
pub(super) fn encode(pixels: Pixels, quality: u8, progressive: bool) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let mut encoder = Encoder::new(&mut bytes, quality);
    let (width, height) = (pixels.size.width as u16, pixels.size.height as u16);
    encoder.set_sampling_factor(SamplingFactor::F_1_1);
    encoder.set_progressive(progressive);
    // The standard tables suit whole blocks, not a scan's part of them.
    encoder.set_optimized_huffman_tables(progressive);
    if pixels.layout == Layout::Grey {
        encoder.encode(&pixels.data, width, height, ColorType::Luma)
    } else if quality >= SHARP_COLOUR {
        encoder.encode(&pixels.in_ycbcr().data, width, height, ColorType::Ycbcr)
    } else {
        encoder.set_sampling_factor(SamplingFactor::F_2_2);
        encoder.encode_image(Planes::of(&pixels.in_ycbcr()))
    }
    .map_err(Error::output)?;
    Ok(bytes)
}

/// The encoder wants whole rows, of which it takes every other colour sample. It can average them
/// itself, but that costs a third of its time.
impl ImageBuffer for Planes {
    fn get_jpeg_color_type(&self) -> JpegColorType {
        JpegColorType::Ycbcr
    }

    fn width(&self) -> u16 {
        self.size.width as u16
    }

    fn height(&self) -> u16 {
        self.size.height as u16
    }

    fn fill_buffers(&self, y: u16, [luma, chroma @ ..]: &mut [Vec<u8>; 4]) {
        let (y, width, half) = (usize::from(y), self.size.width as usize, self.chroma_width());
        luma.extend_from_slice(&self.luma[y * width..][..width]);
        for (buffer, plane) in chroma.iter_mut().zip(&self.chroma) {
            buffer.extend(plane[y / 2 * half..][..half].iter().flat_map(|&sample| [sample; 2]));
            buffer.truncate(luma.len());
        }
    }
}
