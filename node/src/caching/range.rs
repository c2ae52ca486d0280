//! Byte ranges (RFC 9110 §14).

use std::ops::Range;

use super::syntax::{list, number, split_once};

/// Bounds the work for one `Range` field.
const MOST_RANGES: usize = 32;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Selected {
    /// The field is ignored, as a server always may (§14.2).
    Whole,
    Part(Range<u64>),
    Unsatisfiable,
}

/// What the `Range` field selects of `length` bytes. Ranges that touch are joined; for ranges that
/// stay apart, the answer is the whole body.
pub(super) fn select(field: &[u8], length: u64) -> Selected {
    let Some(mut ranges) = parse(field, length).filter(|_| length > 0) else {
        return Selected::Whole;
    };
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    let Some((first, rest)) = ranges.split_first() else { return Selected::Unsatisfiable };
    let join = |all: Range<u64>, next: &Range<u64>| {
        (next.start <= all.end).then(|| all.start..all.end.max(next.end))
    };
    rest.iter().try_fold(first.clone(), join).map_or(Selected::Whole, Selected::Part)
}

/// Each range cut to `length`, so that an unsatisfiable one is empty. `None` for a bad field.
fn parse(field: &[u8], length: u64) -> Option<Vec<Range<u64>>> {
    let (unit, set) = split_once(field, b'=');
    let range = |spec| match split_once(spec, b'-') {
        (b"", Some(suffix)) => Some(length.saturating_sub(number(suffix)?)..length),
        (first, Some(b"")) => Some(number(first)?..length),
        (first, last) => {
            let (first, last) = (number(first)?, number(last?)?);
            (first <= last).then(|| first..last.saturating_add(1).min(length))
        }
    };
    let ranges = list(set?).take(MOST_RANGES + 1).map(range).collect::<Option<Vec<_>>>()?;
    (unit.eq_ignore_ascii_case(b"bytes") && (1..=MOST_RANGES).contains(&ranges.len()))
        .then_some(ranges)
}
