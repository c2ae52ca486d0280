//! Sizes and other numbers, however a log or a spreadsheet spells them.

/// Keeps sums of sizes far from overflow.
const MOST_BYTES: u64 = 1 << 40;

/// A whole number of bytes: `1234`, `1234.0`, `1,234`, `1.234`, `1 234` or `1.2 kB`.
#[inline]
pub(super) fn bytes(text: &str) -> Option<u64> {
    text.parse().ok().or_else(|| spelled_bytes(text)).filter(|&bytes| bytes <= MOST_BYTES)
}

#[cold]
fn spelled_bytes(text: &str) -> Option<u64> {
    let grouped = || {
        let mut groups = text.split([',', '.', ' ', '\'', '\u{a0}', '\u{202f}']);
        let first = groups.next().filter(|first| (1..=3).contains(&first.len()))?.parse().ok()?;
        groups.try_fold(first, |sum: u64, group| {
            sum.checked_mul(1000)?.checked_add(group.parse().ok().filter(|_| group.len() == 3)?)
        })
    };
    let fractional = || decimal(text).filter(|&bytes| bytes >= 0.0).map(|bytes| bytes as u64);
    let with_unit = || enroute_cluster_file::parse_size(text).ok();
    grouped().or_else(fractional).or_else(with_unit)
}

/// A whole number of pixels, with `px` or without.
pub(super) fn pixels(text: &str) -> Option<u32> {
    let number = text.strip_suffix("px").unwrap_or(text).trim_end();
    bytes(number).filter(|_| number.ends_with(|c: char| c.is_ascii_digit()))?.try_into().ok()
}

/// A number whose last point or comma is its decimal mark, unless that mark repeats.
pub(super) fn decimal(text: &str) -> Option<f64> {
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

#[cfg(test)]
mod tests {
    use super::*;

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
