//! Undoes what web pages, chat and word processors do to pasted text.

/// `text` with plain spaces and quotes wherever TOML needs them, and Markdown's fences as comments.
/// Lines stay where they were.
pub(crate) fn mend(text: &str) -> String {
    let mut mended = String::with_capacity(text.len());
    for line in text.split_inclusive('\n') {
        if line.starts_with("```") {
            mended.push('#');
        }
        mend_line(line, &mut mended);
    }
    mended
}

fn mend_line(line: &str, mended: &mut String) {
    let mut chars = line.chars();
    while let Some(c) = chars.next() {
        match c {
            '#' => return mended.extend([c].into_iter().chain(chars)),
            '"' | '\'' | '“' | '”' | '„' | '‘' | '’' => {
                mend_string(c, &mut chars, mended)
            }
            '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {}
            _ if c.is_whitespace() && !c.is_ascii() => mended.push(' '),
            _ => mended.push(c),
        }
    }
}

/// Copies a string's content as it is. One that opens with a plain quote ends only at another.
fn mend_string(opening: char, chars: &mut impl Iterator<Item = char>, mended: &mut String) {
    let quote = plain(opening);
    mended.push(quote);
    while let Some(c) = chars.next() {
        if c == quote || (opening != quote && plain(c) == quote) {
            return mended.push(quote);
        }
        mended.push(c);
        if c == '\\' && quote == '"' {
            mended.extend(chars.next());
        }
    }
}

fn plain(quote: char) -> char {
    match quote {
        '“' | '”' | '„' => '"',
        '‘' | '’' => '\'',
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spaces_and_quotes_become_plain() {
        assert_eq!(mend("\u{a0}a\u{202f}=\u{200b} “x # y”\u{3000}\n"), " a = \"x # y\" \n");
        assert_eq!(mend("a = [‘x’, „y“, “z\"]"), "a = ['x', \"y\", \"z\"]");
    }

    #[test]
    fn valid_strings_and_comments_stay() {
        let text = "a = \"\\\"\u{a0}“x”\" # it’s\u{a0}so\nb = ['c:\\', '\u{a0}’']\n";
        assert_eq!(mend(text), text);
    }
}
