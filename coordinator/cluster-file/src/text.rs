//! Turns a file's bytes into text, however an editor saved it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::Error;

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n`.
///
/// Bytes of an old code page are let through in a `#` comment. Elsewhere their meaning would be a
/// guess, so they are an error.
pub fn decode_text(bytes: &[u8]) -> Result<String, Error> {
    let (text, _, damaged) = unmarked_encoding(bytes).decode(bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    match text.lines().position(|line| damaged && before_comment(line).contains('\u{fffd}')) {
        None => Ok(text),
        Some(index) => Err(Error {
            file: None,
            line: Some(index + 1),
            message: "this line is neither UTF-8 nor UTF-16; save the file as UTF-8".into(),
        }),
    }
}

/// These files begin with ASCII, so in UTF-16 one of the first two bytes is zero.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0, 1..=255, ..] => UTF_16BE,
        [1..=255, 0, ..] => UTF_16LE,
        _ => UTF_8,
    }
}

fn before_comment(line: &str) -> &str {
    let mut open_quote = None;
    for (at, c) in line.char_indices() {
        match (c, open_quote) {
            ('#', None) => return &line[..at],
            ('"' | '\'', None) => open_quote = Some(c),
            (_, Some(quote)) if c == quote => open_quote = None,
            _ => {}
        }
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_encodings_read_the_same() {
        let text = "a = \"é\"\r\nb = 1\r\n";
        let marked = format!("\u{feff}{text}");
        let little = |s: &str| s.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        let big = |s: &str| s.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
        for bytes in [marked.clone().into(), little(text), little(&marked), big(text), big(&marked)]
        {
            assert_eq!(decode_text(&bytes).unwrap(), "a = \"é\"\nb = 1\n");
        }
    }

    #[test]
    fn a_code_page_is_let_through_only_in_comments() {
        assert!(decode_text(b"a = 1 # Z\xfcrich\n").is_ok());
        assert_eq!(decode_text(b"a = 1\nb = \"#Z\xfcrich\"\n").unwrap_err().line, Some(2));
    }
}
