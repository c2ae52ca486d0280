//! Common Log Format, and whatever extends it: `client - user [time] "request" status bytes ...`

use std::borrow::Cow;

use super::fields::{Field, Fields};

pub(super) fn split(line: &str) -> Result<Fields<'_>, String> {
    parts(line).ok_or_else(|| "it is not in Common Log Format".into())
}

fn parts(line: &str) -> Option<Fields<'_>> {
    let (before, rest) = line.split_once('"')?;
    let (who, time) = before.trim_end().strip_suffix(']')?.rsplit_once('[')?;
    // The request ends at the quote before the status, even if a client put others into it.
    let (request, status, bytes) = rest.match_indices('"').find_map(|(at, _)| {
        let mut after = rest[at + 1..].strip_prefix(char::is_whitespace)?.split_whitespace();
        let is_status = |word: &&str| {
            *word == "-" || (word.len() == 3 && word.bytes().all(|b| b.is_ascii_digit()))
        };
        Some((&rest[..at], after.next().filter(is_status)?, after.next()?))
    })?;
    if !request.contains(' ') {
        return None;
    }
    let mut fields = Fields::default();
    // Counted from the end, since a virtual host or a syslog prefix may come first.
    fields
        .set(Field::Client, who.split_whitespace().nth_back(2).or(who.split_whitespace().next())?);
    fields.set(Field::Time, time);
    fields.set(Field::Path, unescaped(request));
    fields.set(Field::Status, status);
    fields.set(Field::Bytes, bytes);
    Some(fields)
}

/// nginx and Apache write unusual bytes as `\xHH`, and Apache a quote as `\"`.
fn unescaped(request: &str) -> Cow<'_, str> {
    if !request.contains('\\') {
        return request.into();
    }
    request.replace("\\\\", "%5C").replace("\\\"", "%22").replace("\\x", "%").into()
}
