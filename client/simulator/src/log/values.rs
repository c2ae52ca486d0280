//! Times, sizes and request targets, however a log or a spreadsheet spells them.

use std::fmt::Write;

use jiff::civil::Date;

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/// Keeps sums of sizes far from overflow.
const MOST_BYTES: u64 = 1 << 40;

/// A whole number of bytes: `1234`, `1234.0`, `1,234`, `1.234`, `1 234` or `1.2 kB`.
pub(super) fn bytes(text: &str) -> Option<u64> {
    let grouped = || {
        let mut groups = text.split([',', '.', ' ', '\'', '\u{a0}', '\u{202f}']);
        let first = groups.next().filter(|first| (1..=3).contains(&first.len()))?.parse().ok()?;
        groups.try_fold(first, |sum: u64, group| {
            sum.checked_mul(1000)?.checked_add(group.parse().ok().filter(|_| group.len() == 3)?)
        })
    };
    let fractional = || decimal(text).filter(|&bytes| bytes >= 0.0).map(|bytes| bytes as u64);
    let with_unit = || enroute_cluster_file::parse_size(text).ok();
    text.parse()
        .ok()
        .or_else(grouped)
        .or_else(fractional)
        .or_else(with_unit)
        .filter(|&bytes| bytes <= MOST_BYTES)
}

/// A whole number of pixels, with `px` or without.
pub(super) fn pixels(text: &str) -> Option<u32> {
    let number = text.strip_suffix("px").unwrap_or(text).trim_end();
    bytes(number).filter(|_| number.ends_with(|c: char| c.is_ascii_digit()))?.try_into().ok()
}

/// A number whose last point or comma is its decimal mark, unless that mark repeats.
fn decimal(text: &str) -> Option<f64> {
    let respelled = || {
        let mark = text
            .chars()
            .rfind(|c| matches!(c, '.' | ','))
            .filter(|&mark| text.matches(mark).count() == 1);
        let plain = text.chars().filter_map(|c| match c {
            _ if Some(c) == mark => Some('.'),
            '.' | ',' | ' ' | '\'' | '\u{a0}' | '\u{202f}' => None,
            _ => Some(c),
        });
        plain.collect::<String>().parse().ok()
    };
    text.parse().ok().or_else(respelled).filter(|number: &f64| number.is_finite())
}

/// Seconds since some fixed moment: a number, in a unit that its size gives away, or a date and time.
pub(super) fn seconds(text: &str) -> Option<f64> {
    if let Ok(number) = text.parse::<f64>() {
        return number.is_finite().then(|| in_seconds(number));
    }
    let Some((before, after)) = text.split_once(':') else {
        return days(text).map(|days| days * 86_400.0).or_else(|| decimal(text).map(in_seconds));
    };
    // In the Common Log Format a colon also follows the date: `17/May/2015:10:05:03 +0000`.
    let (date, time) = if before.contains('/') && !before.contains([' ', 'T']) {
        (before, after)
    } else {
        text.split_at(before.trim_end_matches(|c: char| c.is_ascii_digit()).len())
    };
    let days = if date.trim_matches(['[', ' ']).is_empty() { 0.0 } else { days(date)? };
    Some(days * 86_400.0 + time_of_day(time)?)
}

/// No log is from after the year 5000, so a larger number counts thousandths, or less.
fn in_seconds(mut number: f64) -> f64 {
    while number.abs() > 1e11 {
        number /= 1000.0;
    }
    number
}

/// Days since 1970. `01/02/2024` is read day first; only pauses matter to a replay, and the clock
/// bounds those, so the other order would only lengthen the one at midnight.
fn days(text: &str) -> Option<f64> {
    let words = text.split(|c: char| !c.is_ascii_alphabetic());
    let named = words
        .filter_map(|word| {
            MONTHS.iter().position(|month| {
                word.get(..3).is_some_and(|word| word.eq_ignore_ascii_case(month))
            })
        })
        .next();
    let mut numbers = text
        .split(|c: char| !c.is_ascii_digit())
        .filter(|run| !run.is_empty())
        .map(str::parse::<i16>);
    let mut number = || numbers.next()?.ok();
    let (first, second) = (number()?, number()?);
    let (year, month, day) = match (named, number()) {
        (Some(month), None) if first > 31 => (first, month as i16 + 1, second),
        (Some(month), None) => (second, month as i16 + 1, first),
        (None, Some(day)) if first > 31 => (first, second, day),
        (None, Some(year)) if second > 12 => (year, first, second),
        (None, Some(year)) => (year, second, first),
        _ => return None,
    };
    let date = Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()?;
    Some(date.duration_since(Date::constant(1970, 1, 1)).as_hours() as f64 / 24.0)
}

/// `10:05`, `10:05:03.25Z`, `10:05:03 PM` or `10:05:03 +01:00`, as seconds after midnight in UTC.
fn time_of_day(text: &str) -> Option<f64> {
    let end = text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len());
    let (mut parts, suffix) = (text[..end].splitn(3, ':'), text[end..].trim_matches([' ', ']']));
    let mut hour: u32 = parts.next()?.parse().ok().filter(|&hour| hour <= 24)?;
    let minute: u32 = parts.next()?.parse().ok().filter(|&minute| minute < 60)?;
    let second = parts.next().map_or(Some(0.0), decimal).filter(|&second| second < 61.0)?;
    match suffix.get(..2) {
        Some("AM" | "am") => hour %= 12,
        Some("PM" | "pm") => hour = hour % 12 + 12,
        _ => {}
    }
    let east_minutes = suffix.find(['+', '-']).map_or(0, |at| {
        let mut digits = suffix[at..].chars().filter_map(|c| c.to_digit(10));
        let mut pair = || digits.by_ref().take(2).fold(0, |sum, digit| sum * 10 + digit as i32);
        (pair() * 60 + pair()) * if suffix[at..].starts_with('-') { -1 } else { 1 }
    });
    Some(f64::from(hour * 3600 + minute * 60) + second - f64::from(east_minutes * 60))
}

pub(super) fn is_url_or_path(text: &str) -> bool {
    text.starts_with('/') || after_scheme(text).is_some()
}

fn after_scheme(text: &str) -> Option<&str> {
    let (scheme, rest) = text.split_once("://")?;
    (scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https")).then_some(rest)
}

/// The method, if any, and the target of a path, a URL or a whole request line.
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

/// Appends `text` as it must stand in a request line.
pub(super) fn push_encoded(path: &mut String, text: &str) {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !matches!(byte, b'"' | b'<' | b'>' | b'`');
    // Without a branch, so that it is done many bytes at a time.
    if text.bytes().fold(true, |plain, byte| plain & is_plain(byte)) {
        return path.push_str(text);
    }
    for byte in text.bytes() {
        if is_plain(byte) {
            path.push(byte.into());
        } else {
            let _infallible = write!(path, "%{byte:02X}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_moment_reads_the_same_in_every_spelling() {
        for text in [
            "1431857103",
            "1431857103000",
            "1431857103000000000",
            "1431857103,0",
            "1,431,857,103",
            "17/May/2015:10:05:03 +0000",
            "[17/May/2015:03:05:03 -0700]",
            "2015-05-17T10:05:03Z",
            "2015-05-17T15:35:03.000+05:30",
            "2015-05-17 12:05:03+02",
            "2015/05/17 10:05:03",
            "17.05.2015 10:05:03",
            "5/17/2015 10:05:03 AM",
            "Sun, 17 May 2015 10:05:03 GMT",
            "May 17, 2015 10:05:03",
        ] {
            assert_eq!(seconds(text), Some(1_431_857_103.0), "{text}");
        }
        assert_eq!(seconds("0,25"), Some(0.25));
        assert_eq!(seconds("12:00:01 am"), Some(1.0));
        for text in ["soon", "inf", "2015-13-45T10:05:03Z", "25:61", ":", "é:é"] {
            assert_eq!(seconds(text), None, "{text}");
        }
    }

    #[test]
    fn one_size_reads_the_same_in_every_spelling() {
        for text in [
            "12300",
            "12300.0",
            "12300,0",
            "12,300",
            "12.300",
            "12 300",
            "1.23e4",
            "12.3 kB",
            "12,300.00",
        ] {
            assert_eq!(bytes(text), Some(12_300), "{text}");
        }
        for text in ["-5", "big", "1e30", "18446744073709551615"] {
            assert_eq!(bytes(text), None, "{text}");
        }
    }
}
