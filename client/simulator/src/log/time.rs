//! Times, however a log or a spreadsheet spells them.

use jiff::civil::Date;

use super::values::decimal;

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// Reads one time after another. Dates are slow to read, and a busy log repeats each many times.
#[derive(Default)]
pub(super) struct Times {
    last_text: String,
    last: Option<f64>,
}

impl Times {
    #[inline]
    pub(super) fn seconds(&mut self, text: &str) -> Option<f64> {
        if let Some(number) = plain_number(text) {
            return Some(in_seconds(number));
        }
        if text != self.last_text {
            text.clone_into(&mut self.last_text);
            self.last = seconds(text);
        }
        self.last
    }
}

/// Digits with at most one point, which need less care than `str::parse` takes.
#[inline]
fn plain_number(text: &str) -> Option<f64> {
    const SCALES: [f64; 10] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];
    if !(2..=19).contains(&text.len()) {
        return None;
    }
    let (mut digits, mut decimals) = (0_u64, None);
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            b'0'..=b'9' => digits = digits * 10 + u64::from(byte - b'0'),
            b'.' if decimals.is_none() => decimals = Some(text.len() - at - 1),
            _ => return None,
        }
    }
    Some(digits as f64 / SCALES.get(decimals.unwrap_or(0))?)
}

/// Seconds since some fixed moment: a number, in a unit that its size gives away, or a date and time.
fn seconds(text: &str) -> Option<f64> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_moment_reads_the_same_in_every_spelling() {
        let mut times = Times::default();
        let mut seconds = |text| times.seconds(text);
        for text in [
            "1431857103.000",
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
        for text in ["soon", "inf", ".", "2015-13-45T10:05:03Z", "25:61", ":", "é:é"] {
            assert_eq!(seconds(text), None, "{text}");
        }
    }
}
