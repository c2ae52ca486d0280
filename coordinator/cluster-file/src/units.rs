//! Sizes, durations and bandwidths as people type them.

use std::{fmt, time::Duration};

use serde::de::{self, Deserialize, Deserializer, Visitor};

/// Keeps sums over a cluster, and deadlines, far from overflow.
const MOST_BYTES: f64 = (1u64 << 53) as f64;
const MOST_SECONDS: f64 = 100.0 * 365.0 * 86_400.0;

/// Reads `256MiB`, `256 mb`, `1.5G` or a number of bytes, in any letter case.
///
/// `MB` is a million bytes. `MiB` is 2^20, and so is a lone `M`, as in nginx and Varnish.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let bad = || format!("`{text}` is not a size; write it like \"256MiB\", \"1.5GB\" or 1048576");
    let (number, unit) = leading_number(text).ok_or_else(bad)?;
    let bytes = number * bytes_in(&unit.to_lowercase()).ok_or_else(bad)?;
    if bytes > MOST_BYTES {
        Err(format!("`{text}` is too large"))
    } else {
        Ok(bytes.round() as u64)
    }
}

/// Reads `10ms`, `1.5 s` or `1h30m`, in any letter case.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let bad = || format!("`{text}` is not a duration; write it like \"10ms\", \"1.5s\" or \"1h\"");
    if text.trim() == "0" {
        return Ok(Duration::ZERO);
    }
    let (mut seconds, mut rest) = (0.0, text);
    loop {
        let (number, after) = leading_number(rest).ok_or_else(bad)?;
        let (unit, after) =
            after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
        seconds += number * seconds_in(&unit.to_lowercase()).ok_or_else(bad)?;
        if seconds > MOST_SECONDS {
            return Err(format!("`{text}` is too long"));
        } else if after.is_empty() {
            return Ok(Duration::from_secs_f64(seconds));
        }
        rest = after;
    }
}

/// Reads `50MB/s`, `100 Mbit/s` or `1Gbps` as bytes per second.
fn parse_bandwidth(text: &str) -> Result<f64, String> {
    let bad = || format!("`{text}` is not a bandwidth; write it like \"50MB/s\" or \"1Gbit/s\"");
    let (number, unit) = leading_number(text).ok_or_else(bad)?;
    let lower = unit.to_lowercase();
    let amount = lower.strip_suffix("/s").or(lower.strip_suffix("ps")).unwrap_or(&lower).trim();
    // `Mb/s` and `mbps` are bits by convention; `mb/s` is `MB/s` typed without capitals.
    let small_b_is_bits = unit.contains('b') && (lower != unit || lower.ends_with("bps"));
    let bytes = match amount.strip_suffix("it").or(small_b_is_bits.then_some(amount)) {
        Some(bits) if bits.ends_with('b') => bytes_in(bits).map(|n| n / 8.0),
        Some(_) => None,
        None => bytes_in(amount),
    };
    Some(number * bytes.ok_or_else(bad)?)
        .filter(|&rate| rate >= 1.0 && rate.is_finite())
        .ok_or_else(bad)
}

/// `1536` is `1.5 KiB`.
pub fn format_size(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10).min(4);
    let unit = ["B", "KiB", "MiB", "GiB", "TiB"][power as usize];
    let decimals = usize::from(power > 0);
    format!("{:.decimals$} {unit}", bytes as f64 / 1024f64.powi(power as i32))
}

fn leading_number(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let end =
        text.find(|c: char| !c.is_ascii_digit() && c != '.' && c != '_').unwrap_or(text.len());
    Some((text[..end].replace('_', "").parse().ok()?, text[end..].trim_start()))
}

fn bytes_in(unit: &str) -> Option<f64> {
    if matches!(unit, "" | "b" | "byte" | "bytes") {
        return Some(1.0);
    }
    let (prefix, rest) = unit.split_at_checked(1)?;
    let power = "kmgt".find(prefix)? as i32 + 1;
    match rest {
        "b" => Some(1000f64.powi(power)),
        "" | "i" | "ib" => Some(1024f64.powi(power)),
        _ => None,
    }
}

fn seconds_in(unit: &str) -> Option<f64> {
    Some(match unit {
        "us" | "µs" | "μs" => 1e-6,
        "ms" | "msec" | "millisecond" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        "w" | "week" | "weeks" => 604_800.0,
        _ => return None,
    })
}

#[derive(Clone, Copy)]
pub(crate) struct Size(pub(crate) u64);

#[derive(Clone, Copy)]
pub(crate) struct Time(pub(crate) Duration);

#[derive(Clone, Copy)]
pub(crate) struct Bandwidth(pub(crate) f64);

impl Time {
    pub(crate) fn ms(self) -> f64 {
        self.0.as_nanos() as f64 / 1e6
    }

    pub(crate) fn whole_ms(self) -> u64 {
        self.ms().ceil() as u64
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(Quantity(parse_size, "a size such as \"256MiB\"")).map(Self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(Quantity(parse_duration, "a duration such as \"10ms\"")).map(Self)
    }
}

impl<'de> Deserialize<'de> for Bandwidth {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(Quantity(parse_bandwidth, "a bandwidth such as \"50MB/s\"")).map(Self)
    }
}

/// Takes a string or a bare number through one parser.
struct Quantity<T>(fn(&str) -> Result<T, String>, &'static str);

impl<T> Visitor<'_> for Quantity<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.1)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        (self.0)(text).map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_as_meant() {
        for (text, bytes) in [
            ("256MiB", 256 << 20),
            (" 256 mib ", 256 << 20),
            ("256\u{a0}MiB", 256 << 20),
            ("256m", 256 << 20),
            ("256Mi", 256 << 20),
            ("256mb", 256_000_000),
            ("1.5 GB", 1_500_000_000),
            ("1_000", 1000),
        ] {
            assert_eq!(parse_size(text), Ok(bytes), "{text}");
        }
        for text in ["", "MiB", "-1", "1,5GB", "12 parsecs", "1é", "NaN", "1.2.3", "99999999TB"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn durations_read_as_meant() {
        for (text, micros) in [
            ("1.5s", 1_500_000),
            ("10 MS", 10_000),
            ("1m 30s", 90_000_000),
            ("250µs", 250),
            ("0", 0),
        ] {
            assert_eq!(parse_duration(text), Ok(Duration::from_micros(micros)), "{text}");
        }
        for text in ["", "10", "-1s", "1,5s", "1s5", "5 fortnights", "99999999999999999999d"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn bandwidths_tell_bits_from_bytes() {
        for text in ["50MB/s", "50 mb/s", "50MBps", "400Mbit/s", "400Mb/s", "400 mbps", "50000000"]
        {
            assert_eq!(parse_bandwidth(text), Ok(50e6), "{text}");
        }
        for text in ["0MB/s", "fast", "50MB/h", "5it"] {
            assert!(parse_bandwidth(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_printed_size_reads_back() {
        assert_eq!([0, 1023, 1536].map(format_size), ["0 B", "1023 B", "1.5 KiB"]);
        assert_eq!(parse_size(&format_size(256 << 20)), Ok(256 << 20));
    }
}
