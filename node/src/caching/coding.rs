//! Bodies that have a `Content-Encoding`, and no `Vary` to say that it depends on the request.
//!
//! Such a response gets a variant all the same: that of the requests that accept its coding, or, if
//! the origin sent it unasked, that of those that do not.

use http::{HeaderMap, header};

use super::syntax::{is_token_byte, members, split_once};

/// Begins the name of a variant's last line. No field has a space in its name.
const ACCEPTS: &str = "accepts ";
const YES: &[u8] = b":yes\n";
const NO: &[u8] = b":no\n";

/// The name of the line that the response's variant needs for its codings, if any.
pub(super) fn line_name(response: &HeaderMap) -> Option<String> {
    let token = |coding: &[u8]| -> String {
        let bytes = coding.iter().filter(|&&byte| is_token_byte(byte));
        bytes.map(|byte| char::from(byte.to_ascii_lowercase())).collect()
    };
    let codings = members(response, &header::CONTENT_ENCODING).map(|it| token(canonical(it)));
    let codings: Vec<_> = codings.filter(|coding| coding != "identity").collect();
    let mut vary = members(response, &header::VARY);
    let is_announced = vary.any(|name| name.eq_ignore_ascii_case(b"accept-encoding"));
    (!codings.is_empty() && !is_announced).then(|| format!("{ACCEPTS}{}", codings.join(" ")))
}

/// The rest of that line for `request`; `None` if `name` is a field's.
pub(super) fn line_value(name: &str, request: &HeaderMap) -> Option<&'static [u8]> {
    let mut codings = name.strip_prefix(ACCEPTS)?.split(' ');
    Some(if codings.all(|coding| accepts(request, coding)) { YES } else { NO })
}

/// The last line of `variant` if the requests that it is for accept the coding.
pub(super) fn accepting_line(name: &str) -> Vec<u8> {
    [name.as_bytes(), YES].concat()
}

/// The lines of fields end in a comma, a colon or a name.
pub(super) fn has_line(variant: &[u8]) -> bool {
    variant.ends_with(YES) || variant.ends_with(NO)
}

pub(super) fn is_unasked_gzip(variant: &[u8]) -> bool {
    variant.ends_with(b"accepts gzip:no\n")
}

/// RFC 9110 §12.5.3; but a client that lists nothing is taken to decode nothing, as most do.
fn accepts(request: &HeaderMap, coding: &str) -> bool {
    let verdict = |wanted: &str| {
        members(request, &header::ACCEPT_ENCODING).find_map(|member| {
            let (name, parameters) = split_once(member, b';');
            let is_wanted = canonical(name.trim_ascii()).eq_ignore_ascii_case(wanted.as_bytes());
            is_wanted.then(|| !parameters.is_some_and(is_zero_weight))
        })
    };
    verdict(coding).or_else(|| verdict("*")).unwrap_or(false)
}

pub(super) fn is_zero_weight(parameter: &[u8]) -> bool {
    match split_once(parameter.trim_ascii(), b'=') {
        (b"q" | b"Q", Some(weight)) => weight.iter().all(|digit| b"0.".contains(digit)),
        _ => false,
    }
}

/// RFC 9110 §8.4.1.3.
fn canonical(coding: &[u8]) -> &[u8] {
    if coding.eq_ignore_ascii_case(b"x-gzip") { b"gzip" } else { coding }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_coding_is_accepted_by_name_or_by_wildcard_unless_its_weight_is_zero() {
        for (field, accepted) in [
            ("gzip", true),
            ("br, GZIP ; q=0.1", true),
            ("x-gzip", true),
            ("br, *", true),
            ("", false),
            ("identity", false),
            ("gzip;q=0.000", false),
            ("*, gzip; q=0", false),
            ("br, *;q=0", false),
        ] {
            let request = HeaderMap::from_iter([(header::ACCEPT_ENCODING, field.parse().unwrap())]);
            assert_eq!(accepts(&request, "gzip"), accepted, "{field}");
        }
    }
}
