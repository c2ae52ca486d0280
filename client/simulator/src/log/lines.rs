//! A log's lines, with the endings of any system.

use std::collections::VecDeque;
use std::io;

use super::text::{Input, LONGEST_LINE, Text};

/// Where a line is in the text.
#[derive(Clone, Copy, Default)]
struct Line {
    number: u64,
    start: usize,
    end: usize,
}

/// The lines that are not blank, one current and any number looked ahead at.
pub(super) struct Lines {
    source: Text,
    /// From the current line on, at least.
    text: String,
    current: Line,
    ahead: VecDeque<Line>,
    /// Where the next line starts, and how many came before it.
    next: usize,
    count: u64,
    after_return: bool,
}

impl Lines {
    pub(super) fn new(input: Input) -> io::Result<Self> {
        Ok(Self {
            source: Text::new(input)?,
            text: String::new(),
            current: Line::default(),
            ahead: VecDeque::new(),
            next: 0,
            count: 0,
            after_return: false,
        })
    }

    /// Moves on one line; false at the end.
    #[inline]
    pub(super) fn advance(&mut self) -> io::Result<bool> {
        let line = match self.ahead.pop_front() {
            Some(line) => Some(line),
            None => self.scan()?,
        };
        self.current = line.unwrap_or(self.current);
        Ok(line.is_some())
    }

    /// A line still to come, without moving on: 0 is the next.
    pub(super) fn peek(&mut self, offset: usize) -> io::Result<Option<&str>> {
        while self.ahead.len() <= offset {
            let Some(line) = self.scan()? else { return Ok(None) };
            self.ahead.push_back(line);
        }
        let Line { start, end, .. } = self.ahead[offset];
        Ok(Some(&self.text[start..end]))
    }

    /// Makes the next `count` lines, which have been peeked at, part of the current one.
    pub(super) fn join(&mut self, count: usize) {
        if let Some(last) = self.ahead.drain(..count).next_back() {
            self.current.end = last.end;
        }
    }

    pub(super) fn number(&self) -> u64 {
        self.current.number
    }

    /// The current line, or as much of it as was kept.
    #[inline]
    pub(super) fn start(&self) -> &str {
        &self.text[self.current.start..self.current.end]
    }

    #[inline]
    pub(super) fn text(&self) -> Result<&str, String> {
        match self.start() {
            line if line.len() <= LONGEST_LINE => Ok(line),
            _ => Err(format!("it is longer than {} KiB", LONGEST_LINE / 1024)),
        }
    }

    /// The next line that is not blank. It ends at LF, CRLF or CR.
    #[inline]
    fn scan(&mut self) -> io::Result<Option<Line>> {
        loop {
            let rest = &self.text[self.next..];
            let Some(length) = memchr::memchr2(b'\n', b'\r', rest.as_bytes()) else {
                if self.refill()? { continue } else { return Ok(None) }
            };
            let (end, is_return) = (self.next + length, rest.as_bytes()[length] == b'\r');
            let ends_a_pair = self.after_return && length == 0 && !is_return;
            self.count += u64::from(!ends_a_pair);
            (self.next, self.after_return) = (end + 1, is_return);
            if let Some(line) = unless_blank(&rest[..length]) {
                return Ok(Some(Line { number: self.count, start: end - line.len(), end }));
            }
        }
    }

    /// Drops the lines before the current one and the blank ones at the end, and reads more.
    #[cold]
    fn refill(&mut self) -> io::Result<bool> {
        let dropped = self.current.start;
        self.text.truncate(self.ahead.back().unwrap_or(&self.current).end);
        self.text.drain(..dropped);
        for line in self.ahead.iter_mut().chain([&mut self.current]) {
            (line.start, line.end) = (line.start - dropped, line.end - dropped);
        }
        self.text.push('\n');
        self.next = self.text.len();
        self.source.append_to(&mut self.text)
    }
}

#[inline]
fn unless_blank(line: &str) -> Option<&str> {
    if line.as_bytes().first()?.is_ascii_graphic() {
        return Some(line);
    }
    // Files that were joined with `cat` have a byte-order mark each.
    let line = line.strip_prefix('\u{feff}').unwrap_or(line);
    line.contains(|c: char| !c.is_whitespace() && c != '\x1a').then_some(line)
}
