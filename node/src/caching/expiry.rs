//! Keeps the caches downstream from serving a response after its URL has expired.

use std::time::SystemTime;

use http::{HeaderMap, HeaderValue, header};

use super::{
    Time,
    directives::CDN_CACHE_CONTROL,
    syntax::{members, number, split_once, unquoted},
};

pub(crate) fn unix_seconds() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs())
}

/// Makes the response fresh for no more than `seconds` from now, and never lengthens its life.
pub(crate) fn limit_lifetime(response: &mut HeaderMap, seconds: u64) {
    let age = response.get(header::AGE).and_then(|age| number(age.as_bytes())).unwrap_or(0);
    let most = age.saturating_add(seconds);
    let time = |name| response.get(name).and_then(Time::parse);
    // Without a `max-age`, caches go by `Expires` or by a guess (RFC 9111 §4.2.1).
    let by_date = time(header::EXPIRES).zip(time(header::DATE)).map(|(end, date)| end.since(date));
    let unstated = by_date.map_or(0, |lifetime| lifetime.as_secs());
    for name in [header::CACHE_CONTROL, CDN_CACHE_CONTROL.clone()] {
        if name != header::CACHE_CONTROL && !response.contains_key(&name) {
            continue;
        }
        let (mut kept, mut max_age) = (Vec::new(), None);
        for member in members(response, &name) {
            let (directive, argument) = split_once(member, b'=');
            let lifetime = argument.map(unquoted).and_then(number).unwrap_or(0).min(most);
            match &*directive.trim_ascii().to_ascii_lowercase() {
                b"max-age" => max_age = max_age.or(Some(lifetime)),
                b"s-maxage" => kept.push(format!("s-maxage={lifetime}").into_bytes()),
                b"stale-while-revalidate" | b"stale-if-error" => {}
                _ => kept.push(member.to_vec()),
            }
        }
        kept.push(format!("max-age={}", max_age.unwrap_or(unstated.min(most))).into_bytes());
        if let Ok(field) = HeaderValue::try_from(kept.join(&b", "[..])) {
            response.insert(name, field);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lifetime_is_shortened_and_never_lengthened() {
        for (given, limited) in [
            ("public, Max-Age=3600, stale-if-error=99", "public, max-age=70"),
            ("max-age=20, s-maxage=\"900\"", "s-maxage=70, max-age=20"),
            ("private=\"a, b\"", "private=\"a, b\", max-age=0"),
        ] {
            let fields = [(header::CACHE_CONTROL, given), (header::AGE, "10")];
            let mut response =
                fields.into_iter().map(|(name, it)| (name, it.parse().unwrap())).collect();
            limit_lifetime(&mut response, 60);
            assert_eq!(response[header::CACHE_CONTROL], limited);
        }
    }
}
