//! Common Log Format, and whatever extends it: `client - user [time] "request" status bytes ...`

use std::borrow::Cow;

use super::fields::{Field, Fields};

/// `None` for a line of another format.
pub(super) fn split<'a>(line: &'a str, fields: &mut Fields<'a>) -> Option<()> {
    let (before, rest) = line.split_once('"')?;
    let (who, time) = before.trim_end().strip_suffix(']')?.rsplit_once('[')?;
    // The request ends at the quote before the status, even if a client put others into it.
    let (request, status, bytes) = memchr::memchr_iter(b'"', rest.as_bytes()).find_map(|at| {
        let mut after = rest[at + 1..].strip_prefix(char::is_whitespace)?.split_ascii_whitespace();
        let is_status = |word: &&str| {
            *word == "-" || (word.len() == 3 && word.bytes().all(|b| b.is_ascii_digit()))
        };
        Some((&rest[..at], after.next().filter(is_status)?, after.next()?))
    })?;
    if !request.contains(' ') {
        return None;
    }
    // Counted from the end, since a virtual host or a syslog prefix may come first.
    let words = || who.split_ascii_whitespace();
    fields.set(Field::Client, words().nth_back(2).or_else(|| words().next())?);
    fields.set(Field::Time, time);
    fields.set(Field::Path, unescaped(request));
    fields.set(Field::Status, status);
    fields.set(Field::Bytes, bytes);
    Some(())
}

/// nginx and Apache write unusual bytes as `\xHH`, and Apache a quote as `\"`.
fn unescaped(request: &str) -> Cow<'_, str> {
    if !request.contains('\\') {
        return request.into();
    }
    request.replace("\\\\", "%5C").replace("\\\"", "%22").replace("\\x", "%").into()
}
