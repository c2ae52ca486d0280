//! One row of a table, cut at its separators.

use std::borrow::Cow;

pub(super) struct Cells<'a> {
    rest: Option<&'a str>,
    separator: char,
    /// The row ended inside quotes.
    pub(super) unclosed: bool,
}

impl<'a> Cells<'a> {
    pub(super) fn new(row: &'a str, separator: char) -> Self {
        Self { rest: Some(row), separator, unclosed: false }
    }

    /// Up to the next separator, after which the next cell starts.
    #[inline]
    fn take(&mut self, text: &'a str) -> &'a str {
        let end = find(text.as_bytes(), self.separator as u8);
        self.rest = end.map(|end| &text[end + 1..]);
        &text[..end.unwrap_or(text.len())]
    }

    #[inline(never)]
    fn take_padded_or_quoted(&mut self, rest: &'a str) -> Cow<'a, str> {
        let rest = rest.trim_start_matches(' ');
        let Some(quoted) = rest.strip_prefix('"') else {
            return self.take(rest).into();
        };
        let mut end = 0;
        while let Some(quote) = quoted[end..].find('"') {
            end += quote;
            if !quoted[end + 1..].starts_with('"') {
                self.take(&quoted[end + 1..]);
                let cell = &quoted[..end];
                return if cell.contains('"') {
                    cell.replace("\"\"", "\"").into()
                } else {
                    cell.into()
                };
            }
            end += 2;
        }
        self.unclosed = true;
        quoted.into()
    }
}

impl<'a> Iterator for Cells<'a> {
    type Item = Cow<'a, str>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let rest = self.rest.take()?;
        match rest.as_bytes().first() {
            Some(b' ' | b'"') => Some(self.take_padded_or_quoted(rest)),
            _ => Some(self.take(rest).into()),
        }
    }
}

/// Where `wanted` first occurs, searching eight bytes at a time. Cells are too short for `memchr`
/// to repay its call.
#[inline]
fn find(bytes: &[u8], wanted: u8) -> Option<usize> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let (words, tail) = bytes.as_chunks();
    for (at, &word) in words.iter().enumerate() {
        let differences = u64::from_le_bytes(word) ^ (ONES * u64::from(wanted));
        // A byte that matches is zero here, and subtracting one from it sets its top bit. The
        // lowest such bit marks the first match.
        let borrows = differences.wrapping_sub(ONES) & !differences & (ONES << 7);
        if borrows != 0 {
            return Some(8 * at + borrows.trailing_zeros() as usize / 8);
        }
    }
    tail.iter().position(|&byte| byte == wanted).map(|at| 8 * words.len() + at)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_separator_is_found_at_every_offset_among_its_neighbours() {
        for filler in ["+", "-", "\u{ac}"] {
            for length in 0..20 {
                let cell = filler.repeat(length);
                let row = format!("{cell},{cell},,{cell}");
                assert_eq!(Vec::from_iter(Cells::new(&row, ',')), [&cell, &cell, "", &cell]);
            }
        }
    }
}
