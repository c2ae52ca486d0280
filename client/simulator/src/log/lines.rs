//! Lines of text out of bytes that may be gzipped, in UTF-16, or from any system's editor.

use std::collections::VecDeque;
use std::fmt::Write;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

const LONGEST_LINE: usize = 128 * 1024;

type Input = Box<dyn Read + Send>;

#[derive(Clone, Default)]
struct Line {
    number: u64,
    text: String,
    too_long: bool,
}

/// The lines that are not blank, one current and any number looked ahead at.
pub(super) struct Lines {
    source: Source,
    current: Line,
    ahead: VecDeque<Line>,
}

struct Source {
    input: BufReader<Input>,
    bytes: Vec<u8>,
    read: u64,
    after_return: bool,
}

impl Lines {
    pub(super) fn new(input: Input) -> io::Result<Self> {
        let input = BufReader::with_capacity(1 << 16, decoded(decompressed(input)?)?);
        Ok(Self {
            source: Source { input, bytes: Vec::new(), read: 0, after_return: false },
            current: Line::default(),
            ahead: VecDeque::new(),
        })
    }

    /// Moves on one line; false at the end.
    pub(super) fn advance(&mut self) -> io::Result<bool> {
        if let Some(line) = self.ahead.pop_front() {
            self.current = line;
            return Ok(true);
        }
        self.source.read_into(&mut self.current)
    }

    /// A line still to come, without moving on: 0 is the next.
    pub(super) fn peek(&mut self, offset: usize) -> io::Result<Option<&str>> {
        while self.ahead.len() <= offset {
            let mut line = Line::default();
            if !self.source.read_into(&mut line)? {
                return Ok(None);
            }
            self.ahead.push_back(line);
        }
        Ok(Some(&self.ahead[offset].text))
    }

    /// Makes the next `count` lines, which have been peeked at, part of the current one.
    pub(super) fn join(&mut self, count: usize) {
        for line in self.ahead.drain(..count) {
            self.current.text.push('\n');
            self.current.text.push_str(&line.text);
        }
    }

    pub(super) fn number(&self) -> u64 {
        self.current.number
    }

    /// The current line, or as much of it as was kept.
    pub(super) fn start(&self) -> &str {
        &self.current.text
    }

    pub(super) fn text(&self) -> Result<&str, String> {
        if self.current.too_long {
            return Err(format!("it is longer than {} KiB", LONGEST_LINE / 1024));
        }
        Ok(&self.current.text)
    }
}

impl Source {
    fn read_into(&mut self, line: &mut Line) -> io::Result<bool> {
        while self.read_bytes()? {
            (line.number, line.too_long) = (self.read, self.bytes.len() > LONGEST_LINE);
            line.text.clear();
            // Files that were joined with `cat` have a byte-order mark each.
            push_text(
                &mut line.text,
                self.bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&self.bytes),
            );
            if !line.text.trim_start_matches(|c: char| c.is_whitespace() || c == '\x1a').is_empty()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Reads up to LF, CRLF or CR, keeping one byte more than the longest line.
    fn read_bytes(&mut self) -> io::Result<bool> {
        self.bytes.clear();
        loop {
            let buffer = self.input.fill_buf()?;
            if std::mem::take(&mut self.after_return) && buffer.first() == Some(&b'\n') {
                self.input.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            let room = LONGEST_LINE + 1 - self.bytes.len();
            self.bytes.extend_from_slice(&buffer[..length.min(room)]);
            if end.is_none() && length > 0 {
                self.input.consume(length);
                continue;
            }
            self.after_return = end.is_some_and(|end| buffer[end] == b'\r');
            self.input.consume(end.map_or(0, |end| end + 1));
            self.read += 1;
            return Ok(end.is_some() || !self.bytes.is_empty());
        }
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
