//! Which names are spellings of one another (RFC 3986 §2.1 to §2.4).

use std::borrow::Cow;

/// Escaping one of these changes what a path means, or a query.
const PATH_DELIMITERS: &[u8] = b"/?";
const QUERY_DELIMITERS: &[u8] = b"&=+";

/// The one spelling that all spellings of `name` share.
///
/// Visible ASCII stands for itself, except `%` and the delimiters that were escaped. All else is
/// escaped, in upper case. In a query, `+` is a space.
pub fn canonical(name: &str) -> Cow<'_, str> {
    if name.bytes().all(|byte| stands_for_itself(byte) && byte != b'+') {
        return Cow::Borrowed(name);
    }
    let mut spelt = String::with_capacity(name.len());
    let (mut rest, mut in_query) = (name.as_bytes(), false);
    while let Some((&first, after)) = rest.split_first() {
        let escaped = escape_at_start(rest);
        rest = if escaped.is_some() { &rest[3..] } else { after };
        let byte = escaped.unwrap_or(if in_query && first == b'+' { b' ' } else { first });
        let delimiters = if in_query { QUERY_DELIMITERS } else { PATH_DELIMITERS };
        if stands_for_itself(byte) && !(escaped.is_some() && delimiters.contains(&byte)) {
            spelt.push(byte.into());
        } else {
            spelt.push_str(percent_encoding::percent_encode_byte(byte));
        }
        in_query |= first == b'?';
    }
    Cow::Owned(spelt)
}

/// How every name that begins with some spelling of `prefix` begins in its [`canonical`] one.
pub(crate) fn canonical_prefix(prefix: &str) -> Cow<'_, str> {
    // Half an escape could go on to stand for anything.
    match prefix.as_bytes() {
        [whole @ .., b'%'] => canonical(&prefix[..whole.len()]),
        [whole @ .., b'%', digit] if digit.is_ascii_hexdigit() => canonical(&prefix[..whole.len()]),
        _ => canonical(prefix),
    }
}

fn stands_for_itself(byte: u8) -> bool {
    byte.is_ascii_graphic() && byte != b'%'
}

fn escape_at_start(bytes: &[u8]) -> Option<u8> {
    let [b'%', high, low, ..] = *bytes else { return None };
    let digit = |byte: u8| char::from(byte).to_digit(16);
    Some((digit(high)? * 16 + digit(low)?) as u8)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};

    use super::*;

    #[test]
    fn spellings_of_one_name_agree_and_other_names_do_not() {
        let names: [&[&str]; 12] = [
            &["/é", "/%c3%a9", "/%C3%A9", "/%C3%a9"],
            &["/a@2x", "/a%402x", "/%61%40%32x"],
            &["/a%25402x"],
            &["/~a b", "/%7ea%20b"],
            &["/~a+b", "/~a%2bb"],
            &["/a/b"],
            &["/a%2Fb", "/a%2fb"],
            &["/100%", "/100%25"],
            &["/a?b=c d/", "/a?b=c+d%2F", "/a?%62=c%20d/"],
            &["/a?b=c%2Bd/"],
            &["/a?b%3Dc+d/"],
            &["/a%3Fb=c%20d/"],
        ];
        let all = || names.iter().enumerate().flat_map(|(at, it)| it.iter().map(move |n| (at, n)));
        for ((one, a), (other, b)) in all().flat_map(|a| all().map(move |b| (a, b))) {
            assert_eq!(canonical(a) == canonical(b), one == other, "{a} and {b}");
        }
    }

    #[test]
    fn the_canonical_spelling_is_its_own_and_keeps_every_prefix() {
        let pieces = ["%", "%", "2", "5", "f", "F", "4", "0", "/", "?", "+", "&", "é", " ", "a"];
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..20_000 {
            let length = random.random_range(0..10);
            let name: String = (0..length).map(|_| *pieces.choose(&mut random).unwrap()).collect();
            let spelt = canonical(&name);
            assert_eq!(canonical(&spelt), spelt, "{name}");
            for (cut, _) in name.char_indices() {
                assert!(spelt.starts_with(&*canonical_prefix(&name[..cut])), "{name} at {cut}");
            }
        }
    }
}
