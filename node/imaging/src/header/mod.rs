//! What a file says about itself, read without decoding a pixel.

mod exif;
mod gif;
mod jpeg;
mod png;
mod webp;

use std::ops::Range;

use enroute_object::{Original, Turn};

use crate::{Error, Format, Size};

/// The facts in a file's container.
#[derive(Debug)]
pub(crate) struct Header {
    pub format: Format,
    /// The size as stored, before `orientation` is applied.
    pub stored: Size,
    pub orientation: Turn,
    pub animated: bool,
    pub lossy: bool,
    /// Whether it can have transparent pixels. Only decoding tells whether it has any.
    pub alpha: bool,
    pub scans: jpeg::Scans,
    /// The pieces of an uncompressed ICC profile, in order.
    pub profile: Vec<Range<usize>>,
    /// All that is not needed to show the picture, since any of it may say where it was taken. In
    /// order and with its framing, so that the file is whole without it.
    pub metadata: Vec<Range<usize>>,
}

/// What is wrong with a container.
type Fault = &'static str;

const CUT_SHORT: Fault = "the file ends too early";

impl Header {
    /// Reads the header, or gives `None` for bytes in no format that can be decoded.
    pub(crate) fn read(bytes: &[u8]) -> Result<Option<Self>, Error> {
        let Some(format) = Format::of(bytes) else {
            return Ok(None);
        };
        let mut header = Self {
            format,
            stored: Size::new(0, 0),
            orientation: Turn::NONE,
            animated: false,
            lossy: false,
            alpha: false,
            scans: jpeg::Scans::default(),
            profile: Vec::new(),
            metadata: Vec::new(),
        };
        match format {
            Format::Jpeg => jpeg::read(bytes, &mut header),
            Format::Png => png::read(bytes, &mut header),
            Format::WebP => webp::read(bytes, &mut header),
            Format::Gif => gif::read(bytes, &mut header),
        }
        .map_err(|fault| Error::corrupt(format, fault))?;
        if header.stored.pixels() == 0 {
            return Err(Error::corrupt(format, "it has no pixels"));
        }
        Ok(Some(header))
    }

    pub(crate) fn upright(&self) -> Size {
        self.orientation.size(self.stored)
    }

    pub(crate) fn original(&self) -> Original {
        let mut original = Original::new(self.upright(), self.format.output().into());
        (original.alpha, original.orientation) = (self.alpha, self.orientation);
        original
    }

    /// The ICC profile of the file that this header was read from.
    pub(crate) fn profile(&self, bytes: &[u8]) -> Vec<u8> {
        self.profile.iter().map(|piece| &bytes[piece.clone()]).collect::<Vec<_>>().concat()
    }

    /// The file that this header was read from, less its metadata.
    pub(crate) fn without_metadata(&self, bytes: &[u8]) -> Vec<u8> {
        let mut kept = without(bytes, &self.metadata);
        if self.format == Format::WebP {
            webp::forget_metadata(&mut kept);
        }
        kept
    }

    /// Notes a piece of metadata. Neighbours merge, so a run of tiny chunks costs one entry.
    fn add_metadata(&mut self, part: Range<usize>) {
        match self.metadata.last_mut() {
            _ if part.is_empty() => {}
            Some(last) if last.end == part.start => last.end = part.end,
            _ => self.metadata.push(part),
        }
    }
}

/// `bytes` less the `parts`, which are in order.
pub(crate) fn without(bytes: &[u8], parts: &[Range<usize>]) -> Vec<u8> {
    let (mut kept, mut from) = (Vec::new(), 0);
    for part in parts {
        kept.extend_from_slice(&bytes[from..part.start]);
        from = part.end;
    }
    kept.extend_from_slice(&bytes[from..]);
    kept
}

fn array<const N: usize>(bytes: &[u8], at: usize) -> Result<[u8; N], Fault> {
    bytes.get(at..).and_then(<[u8]>::first_chunk).copied().ok_or(CUT_SHORT)
}

fn slice(bytes: &[u8], at: usize, length: usize) -> Result<&[u8], Fault> {
    bytes.get(at..).and_then(|rest| rest.get(..length)).ok_or(CUT_SHORT)
}
