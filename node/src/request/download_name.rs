//! The file name in `Content-Disposition` (RFC 6266).

use http::HeaderValue;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// For each format that a version can have. The first is the one that is given.
const EXTENSIONS: [(&str, &[&str]); 5] = [
    ("image/jpeg", &["jpg", "jpeg", "jpe", "jfif"]),
    ("image/png", &["png", "apng"]),
    ("image/webp", &["webp"]),
    ("image/avif", &["avif"]),
    ("image/gif", &["gif"]),
];

/// The field for a download called `name`, which may be any text.
pub(super) fn attachment(name: &str) -> HeaderValue {
    let is_safe = |c: char| matches!(c, ' '..='~') && !"\"\\/%".contains(c);
    let plain = name.replace(|c| !is_safe(c), "_");
    let mut field = format!("attachment; filename=\"{plain}\"");
    if plain != name {
        let name = name.replace(|c: char| c.is_control() || c == '/' || c == '\\', "_");
        field += &format!("; filename*=UTF-8''{}", utf8_percent_encode(&name, ESCAPED));
    }
    field.try_into().unwrap_or(HeaderValue::from_static("attachment"))
}

/// Gives the name the extension of a derived version. `None` for a type that has none that is known.
pub(super) fn renamed(disposition: &[u8], content_type: &[u8]) -> Option<Vec<u8>> {
    let (_, fitting) = EXTENSIONS.iter().find(|(known, _)| known.as_bytes() == content_type)?;
    let (mut quoted, mut escaped) = (false, false);
    let parameters = disposition.split(|&byte| {
        quoted ^= byte == b'"' && !escaped;
        escaped = byte == b'\\' && quoted && !escaped;
        byte == b';' && !quoted
    });
    Some(
        parameters
            .map(|parameter| with_extension(parameter, fitting))
            .collect::<Vec<_>>()
            .join(&b';'),
    )
}

fn with_extension(parameter: &[u8], fitting: &[&str]) -> Vec<u8> {
    let key = parameter.split(|&byte| byte == b'=').next().unwrap_or_default().trim_ascii();
    let whole = parameter.trim_ascii_end();
    let name = whole.strip_suffix(b"\"").unwrap_or(whole);
    let stem_before = |extension: &&str| {
        let (stem, end) = name.split_at(name.len().checked_sub(extension.len())?);
        stem.strip_suffix(b".").filter(|_| end.eq_ignore_ascii_case(extension.as_bytes()))
    };
    let is_name = key.eq_ignore_ascii_case(b"filename") || key.eq_ignore_ascii_case(b"filename*");
    let is_empty = !name.contains(&b'=') || name.ends_with(b"=") || name.ends_with(b"=\"");
    if !is_name || is_empty || fitting.iter().find_map(stem_before).is_some() {
        return parameter.into();
    }
    let stem = EXTENSIONS.iter().flat_map(|(_, all)| *all).find_map(stem_before).unwrap_or(name);
    [stem, b".", fitting[0].as_bytes(), &parameter[name.len()..]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_takes_the_extension_and_nothing_else_changes() {
        for (given, expected) in [
            ("attachment; filename=a.PNG", "attachment; filename=a.jpg"),
            (
                "inline;FileName=\"a;\\\"b.gif\" ; x=c.png",
                "inline;FileName=\"a;\\\"b.jpg\" ; x=c.png",
            ),
            (
                "a; filename*=UTF-8''%C3%A9.webp; filename=\"e\"",
                "a; filename*=UTF-8''%C3%A9.jpg; filename=\"e.jpg\"",
            ),
            ("a; filename=scan.2024", "a; filename=scan.2024.jpg"),
            ("a; filename=b.JPEG", "a; filename=b.JPEG"),
            ("a; x=\"; filename=b.png\"", "a; x=\"; filename=b.png\""),
            ("a; filename=\"\"; filename", "a; filename=\"\"; filename"),
        ] {
            let renamed = renamed(given.as_bytes(), b"image/jpeg").unwrap();
            assert_eq!(String::from_utf8(renamed).unwrap(), expected);
        }
    }
}
