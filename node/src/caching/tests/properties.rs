//! Whatever the fields hold, no rule panics and a few things stay true.

use proptest::{
    collection::vec,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

use super::*;
use crate::caching::range::{Selected, select as select_range};

#[rustfmt::skip]
const NAMES: &[&str] = &[
    "accept", "accept-encoding", "age", "authorization", "cache-control", "cache-tag", "cdn-cache-control",
    "connection", "content-location", "date", "enroute-revision", "etag", "expires", "if-match",
    "if-modified-since", "if-none-match", "if-range", "last-modified", "location", "pragma", "range",
    "set-cookie", "vary", "via", "x-forwarded-for",
];
#[rustfmt::skip]
const WORDS: &[&str] = &[
    "max-age=", "s-maxage=", "min-fresh=", "max-stale", "stale-if-error=", "stale-while-revalidate=", "private=",
    "no-cache", "bytes=", "0", "7", "99", "4294967296", "18446744073709551615", "-", ",", ";", "=", " ", "\t",
    "\"", "\\", "*", "W/", "/", "..", "?", ":", "//", "é", "accept", "image/webp", "q=", DATE, "Sun, ",
    "31 Dec 9999 23:59:60 GMT", "01 Jan 0000 00:00:00 GMT",
];

/// Mostly pieces of the real grammars, so that the parsers get past their first byte.
fn value() -> impl Strategy<Value = Vec<u8>> {
    let word = select(WORDS).prop_map(|word| word.as_bytes().to_vec());
    let noise = prop_oneof![0x20..0x7fu8, 0x80..=0xffu8].prop_map(|byte| vec![byte]);
    vec(prop_oneof![9 => word, 1 => noise], 0..6).prop_map(|pieces| pieces.concat())
}

fn headers() -> impl Strategy<Value = HeaderMap> {
    let field = (select(NAMES), value())
        .prop_map(|(name, value)| (HeaderName::from_static(name), value.try_into().unwrap()));
    vec(field, 0..10).prop_map(HeaderMap::from_iter)
}

proptest! {
    #![proptest_config(Config {
        cases: 2000,
        rng_seed: RngSeed::Fixed(9111),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn any_exchange_is_judged_stored_and_answered(
        mut request in headers(),
        mut response in headers(),
        update in headers(),
        length in 0..200u64,
        now in any::<i64>().prop_map(Time::from_millis),
    ) {
        let sender = Sender::new(Audience::Client, [10, 0, 0, 1].into(), true);
        accept_request(&Method::GET, &mut request, &sender, &["10.0.0.1".parse().unwrap()]);
        let hop = Hop::new("edge");
        hop.forward(&mut request);
        prop_assert!(hop.is_loop(&request), "{request:?}");
        hop.receive(&mut response, EXCHANGE.wall);
        invalidated(&Method::POST, "/a/b", Some("h"), StatusCode::OK, &response);
        accepts_webp(&request);

        let Judged { stored, keep } = judge(&request, StatusCode::OK, &response, EXCHANGE, None);
        prop_assert!(keep.is_err() || stored.matches(&request));
        let (clock, record) = (Clock::current(), stored.encode(Clock::current()));
        prop_assert_eq!(Stored::decode(&record, clock).map(|s| s.encode(clock)), Some(record));
        let stored = stored.refreshed(&request, &update, EXCHANGE, None).map_or(stored, |new| new.stored);
        stored.tags().count();

        let rules = RequestRules::of(&Method::GET, &request);
        stored.usability(&rules, now);
        stored.usable_on_error(&rules, StatusCode::BAD_GATEWAY, now);
        let mut answer = stored.answer(&rules, &request, Some(length), Audience::Client, now).into_response(());
        expand(&mut answer);
        prop_assert!(!answer.headers().contains_key("set-cookie"));
        prop_assert!(!answer.headers().contains_key("enroute-revision"));
    }

    #[test]
    fn a_selected_range_lies_within_the_body(
        specs in vec(select(&["0", "7", "99", "18446744073709551616", "-", "-", "-", ",", " "][..]), 0..8),
        noise in value(),
        length in prop_oneof![0..200u64, Just(u64::MAX)],
    ) {
        for field in [format!("bytes={}", specs.concat()).into_bytes(), noise] {
            if let Selected::Part(range) = select_range(&field, length) {
                prop_assert!(range.start < range.end && range.end <= length);
            }
        }
    }

    #[test]
    fn a_damaged_record_is_refused_or_usable(
        response in headers(),
        damage in vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let stored = judge(&response, StatusCode::OK, &response, EXCHANGE, None).stored;
        let mut record = stored.encode(Clock::current());
        for (at, byte) in damage {
            *at.get_mut(&mut record) = byte;
        }
        if let Some(stored) = Stored::decode(&record, Clock::current()) {
            stored.usability(&rules(""), ARRIVAL);
            prop_assert_eq!(answered(&stored, "").status(), stored.status());
        }
    }
}
