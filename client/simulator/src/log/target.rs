//! What a request asks for: its method, path and query.

use std::fmt::Write;

const IMAGE_EXTENSIONS: [&str; 6] = ["jpg", "jpeg", "jpe", "png", "gif", "webp"];

/// By byte: whether it stands for itself in a path.
const IS_LITERAL: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0);
    while byte < 128 {
        table[byte as usize] = is_plain(byte) && byte != b'?' && byte != b'#';
        byte += 1;
    }
    table
};

/// Whether a request line may have the byte as it is.
const fn is_plain(byte: u8) -> bool {
    byte.is_ascii_graphic() && !matches!(byte, b'"' | b'<' | b'>' | b'`')
}

pub(super) fn is_url_or_path(text: &str) -> bool {
    text.starts_with('/') || after_scheme(text).is_some()
}

fn after_scheme(text: &str) -> Option<&str> {
    let (scheme, rest) = text.split_once("://")?;
    (scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https")).then_some(rest)
}

/// The method, if any, and the target of a path, a URL or a whole request line.
#[inline]
pub(super) fn request_line(text: &str) -> Option<(Option<&str>, &str)> {
    if text.starts_with('/') {
        return Some((None, text));
    }
    let (method, target) = match text.split_once(' ') {
        Some((method, rest)) if method.bytes().all(|byte| byte.is_ascii_uppercase()) => {
            let target = rest.rsplit_once(" HTTP/").map_or(rest, |(target, _)| target).trim();
            (
                Some(method),
                Some(target).filter(|target| is_url_or_path(target) || !target.contains(' '))?,
            )
        }
        // Without a leading slash, only a plain key is taken for a path; prose is not.
        _ if !is_url_or_path(text)
            && text.contains(|c: char| c.is_whitespace() || c.is_control()) =>
        {
            return None;
        }
        _ => (None, text),
    };
    let without_host =
        after_scheme(target).map(|rest| rest.find(['/', '?']).map_or("/", |at| &rest[at..]));
    Some((method, without_host.unwrap_or(target)))
}

/// The host of a URL, or of the one in a request line.
pub(super) fn host_in(line: &str) -> Option<&str> {
    let rest = after_scheme(line).or_else(|| after_scheme(line.split_once(' ')?.1))?;
    rest.split(['/', '?', ' ']).next()
}

/// Appends `text` as it must stand in a request line.
pub(super) fn push_encoded(path: &mut String, text: &str) {
    for byte in text.bytes() {
        if is_plain(byte) {
            path.push(byte.into());
        } else {
            let _infallible = write!(path, "%{byte:02X}");
        }
    }
}

/// Appends the path of `target` as it must stand in a request line, and returns the query.
#[inline]
pub(super) fn push_path<'a>(path: &mut String, target: &'a str) -> Option<&'a str> {
    if !target.starts_with('/') {
        path.push('/');
    }
    let literal = target.bytes().take_while(|&byte| IS_LITERAL[usize::from(byte)]).count();
    let (literal, rest) = target.split_at(literal);
    path.push_str(literal);
    if rest.is_empty() {
        return None;
    }
    let (rest, query) = rest.split_at(rest.find(['?', '#']).unwrap_or(rest.len()));
    push_encoded(path, rest);
    query.strip_prefix('?')
}

/// A name without an extension may be anything, unless it is a directory's.
pub(super) fn may_be_image(path: &str) -> bool {
    let path = path.split_once('?').map_or(path, |(path, _)| path);
    match path
        .bytes()
        .rposition(|byte| matches!(byte, b'.' | b'/'))
        .map(|at| path[at..].split_at(1))
    {
        Some((".", extension)) => {
            IMAGE_EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(extension))
        }
        name => name.is_some_and(|(_, name)| !name.is_empty()),
    }
}
