//! Points in time, and dates as HTTP writes them.

use std::{
    ops::Add,
    time::{Duration, UNIX_EPOCH},
};

use http::HeaderValue;

/// Milliseconds since 1970. By the node's [`Clock`](super::Clock), unless it was read from a field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(i64);

/// What the system's clock says, which is behind the node's once it has been set back. Dates in
/// fields are written by this clock, and compared with it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WallTime(pub(super) Time);

/// When a request left for upstream, and when the head of its response arrived.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Exchange {
    pub(crate) requested: Time,
    pub(crate) received: Time,
    /// The system's time at `received`.
    pub(crate) wall: WallTime,
}

impl Time {
    pub(crate) const fn from_millis(millis: i64) -> Self {
        Self(millis)
    }

    pub(crate) fn millis(self) -> i64 {
        self.0
    }

    /// Zero if `earlier` is not earlier.
    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).max(0).unsigned_abs())
    }

    pub(super) fn before(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(millis(span)))
    }

    /// Reads any of the three formats of RFC 9110 §5.6.7, in any letter case (RFC 9111 §4.2). The
    /// day's name is redundant, and origins get it wrong, so it is not checked against the date.
    pub(super) fn parse(value: &HeaderValue) -> Option<Self> {
        let (weekday, rest) = value.to_str().ok()?.trim().split_once(' ')?;
        let in_gmt = |zone: &str| zone.eq_ignore_ascii_case("GMT");
        let mut words = rest.split(' ');
        let words: [Option<&str>; 6] = std::array::from_fn(|_| words.next());
        let (year, month, day, clock) = match (weekday.ends_with(','), words) {
            (true, [Some(day), Some(month), Some(year), Some(clock), Some(zone), None])
                if in_gmt(zone) =>
            {
                (digits(year, 4)?, month, digits(day, 2)?, clock)
            }
            (true, [Some(date), Some(clock), Some(zone), None, ..]) if in_gmt(zone) => {
                let [day, month, year] = three(date, '-')?;
                let year = digits(year, 2)?;
                (year + if year < 70 { 2000 } else { 1900 }, month, digits(day, 2)?, clock)
            }
            (false, [Some(month), Some(""), Some(day), Some(clock), Some(year), None]) => {
                (digits(year, 4)?, month, digits(day, 1)?, clock)
            }
            (false, [Some(month), Some(day), Some(clock), Some(year), None, _]) => {
                (digits(year, 4)?, month, digits(day, 2)?, clock)
            }
            _ => return None,
        };
        let month = (1..).zip(MONTHS).find(|(_, name)| name.eq_ignore_ascii_case(month))?.0;
        let date = jiff::civil::Date::new(year, month, i8::try_from(day).ok()?).ok()?;
        let midnight = date.duration_since(jiff::civil::date(1970, 1, 1)).as_secs();
        Some(Self((midnight + seconds_of_day(clock)?) * 1000))
    }
}

impl WallTime {
    pub(super) const fn from_millis(millis: i64) -> Self {
        Self(Time(millis))
    }

    pub(crate) fn to_header(self) -> HeaderValue {
        let date = httpdate::fmt_http_date(UNIX_EPOCH + self.0.since(Time(0)));
        HeaderValue::try_from(date).expect("a date is ASCII")
    }
}

#[cfg(test)]
impl Exchange {
    /// One that took no time, on a machine whose clock has never been set back.
    pub(crate) const fn at(time: Time) -> Self {
        Self { requested: time, received: time, wall: WallTime(time) }
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(millis(span)))
    }
}

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

pub(super) fn millis(span: Duration) -> i64 {
    i64::try_from(span.as_millis()).unwrap_or(i64::MAX)
}

fn seconds_of_day(clock: &str) -> Option<i64> {
    let [hour, minute, second] = three(clock, ':')?.map(|part| digits(part, 2).map(i64::from));
    let (hour, minute, second) = (hour?, minute?, second?);
    (hour < 24 && minute < 60 && second <= 60).then_some(hour * 3600 + minute * 60 + second)
}

fn three(text: &str, separator: char) -> Option<[&str; 3]> {
    let mut parts = text.splitn(3, separator);
    Some([parts.next()?, parts.next()?, parts.next()?])
}

fn digits(text: &str, count: usize) -> Option<i16> {
    (text.len() == count && text.bytes().all(|b| b.is_ascii_digit())).then(|| text.parse().ok())?
}
