//! The pieces that field values are made of (RFC 9110 §5.6).

use http::{HeaderMap, HeaderName, HeaderValue};

/// The members of a comma-separated list, over every line of the field.
pub(super) fn members<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    headers.get_all(name).into_iter().flat_map(|line| list(line.as_bytes()))
}

/// As [`members`], for a field that proxies append to: a quote that the client left open must not
/// hide what they added.
pub(super) fn appended<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl DoubleEndedIterator<Item = &'a [u8]> + use<'a> {
    let lines = headers.get_all(name).into_iter();
    lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
}

/// Splits at commas outside quoted strings, and leaves out blanks and empty members (§5.6.1).
pub(super) fn list(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let (mut quoted, mut escaped) = (false, false);
    let ends_member = move |&byte: &u8| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' => quoted = !quoted,
            b',' => return !quoted,
            _ => {}
        }
        false
    };
    line.split(ends_member).map(<[u8]>::trim_ascii).filter(|member| !member.is_empty())
}

pub(super) fn split_once(bytes: &[u8], separator: u8) -> (&[u8], Option<&[u8]>) {
    match bytes.iter().position(|&byte| byte == separator) {
        Some(at) => (&bytes[..at], Some(&bytes[at + 1..])),
        None => (bytes, None),
    }
}

pub(super) fn unquoted(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(bytes)
}

/// One or more digits. A number too large to hold is the largest that can be held.
pub(super) fn number(digits: &[u8]) -> Option<u64> {
    if digits.is_empty() {
        return None;
    }
    digits.iter().try_fold(0u64, |sum, &digit| {
        digit.is_ascii_digit().then(|| sum.saturating_mul(10).saturating_add((digit - b'0').into()))
    })
}

/// The greatest `delta-seconds`, which stands for any longer time (RFC 9111 §1.2.2).
pub(super) const MOST_SECONDS: u32 = 1 << 31;

pub(super) fn seconds(digits: &[u8]) -> Option<u32> {
    number(digits).map(clamp_seconds)
}

pub(super) fn clamp_seconds(seconds: u64) -> u32 {
    u32::try_from(seconds).map_or(MOST_SECONDS, |seconds| seconds.min(MOST_SECONDS))
}

pub(super) fn is_token_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte)
}

/// Adds `member` to the end of a list field, and leaves the field on one line, since many
/// recipients read only the first.
pub(super) fn append_member(headers: &mut HeaderMap, name: HeaderName, member: &HeaderValue) {
    let mut entry = match headers.entry(name) {
        http::header::Entry::Vacant(entry) => {
            entry.insert(member.clone());
            return;
        }
        http::header::Entry::Occupied(entry) => entry,
    };
    let lines = entry.iter().chain([member]).map(HeaderValue::as_bytes);
    let joined = lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join(&b", "[..]);
    entry.insert(HeaderValue::try_from(joined).expect("field values joined by commas are one"));
}

/// Removes every field whose name `unwanted` picks.
pub(super) fn remove_where(headers: &mut HeaderMap, unwanted: impl Fn(&HeaderName) -> bool) {
    let names: Vec<_> = headers.keys().filter(|name| unwanted(name)).cloned().collect();
    for name in names {
        headers.remove(name);
    }
}
