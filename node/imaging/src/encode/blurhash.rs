//! BlurHash: a picture's lowest frequencies, in some thirty characters.

use crate::{Error, pixels::Pixels};

/// The encoder's time grows with the pixels, and so few frequencies need no more than this a side.
const CELLS: usize = 64;

/// Takes RGB.
pub(super) fn encode(pixels: &Pixels) -> Result<Vec<u8>, Error> {
    let (width, height) = (pixels.size.width as usize, pixels.size.height as usize);
    let (across, down) = (width.min(CELLS), height.min(CELLS));
    let mut cells = vec![[0_u64; 4]; across * down];
    for (y, row) in pixels.data.as_chunks::<3>().0.chunks_exact(width).enumerate() {
        let cells = &mut cells[y * down / height * across..];
        for (x, &[red, green, blue]) in row.iter().enumerate() {
            let sums = cells[x * across / width].iter_mut();
            sums.zip([red, green, blue, 1]).for_each(|(sum, value)| *sum += u64::from(value));
        }
    }
    let mean = |&[red, green, blue, count]: &[u64; 4]| {
        [red, green, blue, 255 * count].map(|sum| ((sum + count / 2) / count) as u8)
    };
    let rgba: Vec<u8> = cells.iter().flat_map(mean).collect();
    let (x, y) = if width >= height { (4, 3) } else { (3, 4) };
    let hash = blurhash::encode(x, y, across as u32, down as u32, &rgba).map_err(Error::output)?;
    Ok(hash.into_bytes())
}
