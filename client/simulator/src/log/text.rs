//! Text out of bytes that may be gzipped, in UTF-16, or not quite UTF-8.

use std::fmt::Write;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

pub(super) const LONGEST_LINE: usize = 128 * 1024;
/// Small enough to stay in the processor's cache.
const BLOCK_BYTES: usize = 16 * 1024;

pub(super) type Input = Box<dyn Read + Send>;

/// Decodes many lines at a time.
pub(super) struct Text {
    input: BufReader<Input>,
    bytes: Vec<u8>,
}

impl Text {
    pub(super) fn new(input: Input) -> io::Result<Self> {
        let input = BufReader::with_capacity(BLOCK_BYTES, decoded(decompressed(input)?)?);
        Ok(Self { input, bytes: Vec::new() })
    }

    /// Adds whole lines to `text`, each with an ending; false if none is left. A line that is longer
    /// than [`LONGEST_LINE`] loses its middle, and is still too long.
    pub(super) fn append_to(&mut self, text: &mut String) -> io::Result<bool> {
        self.bytes.clear();
        loop {
            let block = self.input.fill_buf()?;
            if let Some(end) = memchr::memrchr2(b'\n', b'\r', block) {
                self.bytes.extend_from_slice(&block[..=end]);
                self.input.consume(end + 1);
                break;
            }
            let length = block.len();
            match length {
                0 if self.bytes.is_empty() => return Ok(false),
                0 => break self.bytes.push(b'\n'),
                _ if self.bytes.len() > 2 * LONGEST_LINE => {}
                _ => self.bytes.extend_from_slice(block),
            }
            self.input.consume(length);
        }
        push_text(text, &self.bytes);
        Ok(true)
    }
}

/// Bytes that are not UTF-8 become `%XX`, which is what they mean in a path.
fn push_text(text: &mut String, bytes: &[u8]) {
    if let Ok(valid) = str::from_utf8(bytes) {
        return text.push_str(valid);
    }
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        for byte in chunk.invalid() {
            let _infallible = write!(text, "%{byte:02X}");
        }
    }
}

/// The first bytes, and the whole input again.
fn sniff(mut input: Input) -> io::Result<(Vec<u8>, Input)> {
    let mut start = Vec::new();
    input.by_ref().take(6).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

fn decompressed(input: Input) -> io::Result<Input> {
    let (start, input) = sniff(input)?;
    let other = match start[..] {
        [0x1f, 0x8b, ..] => return Ok(Box::new(MultiGzDecoder::new(input))),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => "zstd",
        [0xfd, b'7', b'z', b'X', b'Z', 0] => "xz",
        [b'B', b'Z', b'h', _, b'1', b'A'] => "bzip2",
        [b'P', b'K', 3, 4, ..] => "zip, as a spreadsheet is",
        _ => return Ok(input),
    };
    Err(io::Error::other(format!(
        "it is packed with {other}; give plain or gzipped text, as a file or on standard input"
    )))
}

fn decoded(input: Input) -> io::Result<Input> {
    let (start, input) = sniff(input)?;
    // Logs begin with ASCII, so UTF-16 shows even without its mark.
    let encoding = match start[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
        _ => return Ok(input),
    };
    Ok(Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(input)))
}
