use super::*;

/// For how many seconds after its arrival a response is fresh.
fn lifetime(response: &str) -> u64 {
    stored(response).fresh_until().since(ARRIVAL).as_secs()
}

#[test]
fn the_most_specific_lifetime_counts() {
    let expires = format!("date: {DATE}\nexpires: Sun, 06 Nov 1994 08:50:07 GMT");
    assert_eq!(lifetime(&expires), 30);
    assert_eq!(lifetime(&format!("{expires}\ncache-control: max-age=20")), 20);
    assert_eq!(lifetime("cache-control: max-age=20, s-maxage=10"), 10);
    assert_eq!(lifetime("cache-control: s-maxage=10\ncdn-cache-control: max-age=5"), 5);
    assert_eq!(lifetime(&format!("{expires}\ncdn-cache-control: public")), 0);
}

#[test]
fn directives_are_read_as_origins_write_them() {
    for (field, seconds) in [
        ("MAX-AGE=60", 60),
        ("max-age=\"60\"", 60),
        ("max-age=0060", 60),
        ("public\ncache-control: max-age=60", 60),
        (",, x=\"a, max-age=1\", max-age=60", 60),
        ("max-age=60, max-age=1", 60),
        ("max-age=99999999999999999999999", 1 << 31),
        ("max-age=-1", 0),
        ("max-age=soon", 0),
        ("max-age=60, No-Cache", 0),
    ] {
        assert_eq!(lifetime(&format!("cache-control: {field}")), seconds, "{field}");
    }
}

#[test]
fn an_unreadable_cdn_cache_control_is_ignored() {
    for field in ["max-age=\"5\"", "max-age =5", "&&&", ""] {
        let response = format!("cache-control: max-age=60\ncdn-cache-control: {field}");
        assert_eq!(lifetime(&response), 60, "{field}");
    }
}

#[test]
fn dates_have_three_formats_and_any_other_is_in_the_past() {
    for (expires, seconds) in [
        ("Sun, 06 Nov 1994 08:50:37 GMT", 60),
        ("Sunday, 06-Nov-94 08:50:37 GMT", 60),
        ("Sun Nov  6 08:50:37 1994", 60),
        ("MON, 06 NOV 1994 08:50:37 gmt", 60),
        ("Sun, 06 Nov 1994 08:50:37 CET", 0),
        ("Thu, 31 Nov 1994 08:50:37 GMT", 0),
        ("0", 0),
    ] {
        assert_eq!(lifetime(&format!("expires: {expires}")), seconds, "{expires}");
    }
}

#[test]
fn age_counts_the_tiers_above_and_the_time_on_the_way() {
    assert_eq!(lifetime("cache-control: max-age=60\nage: 45"), 15);
    assert_eq!(lifetime("cache-control: max-age=60\nage: old"), 60);
    assert_eq!(lifetime("cache-control: max-age=60\ndate: Sun, 06 Nov 1994 08:49:07 GMT"), 30);
    assert_eq!(lifetime("cache-control: max-age=60\ndate: Sun, 06 Nov 2094 08:49:07 GMT"), 60);

    let slow = Exchange { requested: ARRIVAL, ..Exchange::at(after(3)) };
    let response = fields("cache-control: max-age=60\nage: 45");
    let copy = admit(&HeaderMap::new(), StatusCode::OK, &response, slow, None).unwrap();
    assert_eq!(answered(&copy, "").headers()["age"], "50");
}

#[test]
fn the_heuristic_is_a_tenth_of_the_time_unchanged_up_to_a_day() {
    assert_eq!(lifetime("last-modified: Sun, 06 Nov 1994 07:49:37 GMT"), 360);
    assert_eq!(lifetime("last-modified: Sun, 06 Nov 1984 07:49:37 GMT"), 86_400);
}

#[test]
fn default_ttl_stands_in_only_for_a_missing_lifetime() {
    let lifetime = |status: u16, response| {
        let (status, ttl) = (status.try_into().unwrap(), Some(Duration::from_secs(3600)));
        let copy = admit(&HeaderMap::new(), status, &fields(response), EXCHANGE, ttl);
        copy.map(|copy| copy.fresh_until().since(ARRIVAL).as_secs()).ok()
    };
    assert_eq!(lifetime(200, ""), Some(3600));
    assert_eq!(lifetime(200, "cache-control: max-age=5"), Some(5));
    assert_eq!(lifetime(404, ""), Some(60));
    assert_eq!(lifetime(500, ""), None);
    assert_eq!(lifetime(302, ""), None);
}

#[test]
fn a_request_can_ask_for_more_or_less_freshness() {
    let copy = stored("cache-control: max-age=60");
    let refused = Usability::Revalidate(Forward::Request);
    for (request, age, usability) in [
        ("", 59, Usability::Fresh),
        ("", 60, Usability::Revalidate(Forward::Stale)),
        ("cache-control: no-cache", 0, refused),
        ("pragma: no-cache", 0, refused),
        ("pragma: no-cache\ncache-control: max-age=9", 0, Usability::Fresh),
        ("cache-control: max-age=10", 11, refused),
        ("cache-control: min-fresh=30", 40, refused),
        ("cache-control: max-stale=30", 80, Usability::StaleRefresh),
        ("authorization: Basic YTpi", 0, refused),
    ] {
        assert_eq!(copy.usability(&rules(request), after(age)), usability, "{request}");
    }
}

#[test]
fn a_reload_leaves_an_immutable_copy_alone() {
    let copy = stored("cache-control: max-age=60, immutable");
    assert_eq!(copy.usability(&rules("cache-control: max-age=0"), after(5)), Usability::Fresh);
}

#[test]
fn stale_while_revalidate_has_its_window_and_yields_to_must_revalidate() {
    let usability = |more: &str, age| {
        let copy = stored(&format!("cache-control: max-age=10, stale-while-revalidate=20{more}"));
        copy.usability(&rules(""), after(age))
    };
    assert_eq!(usability("", 29), Usability::StaleRefresh);
    assert_eq!(usability("", 30), Usability::Revalidate(Forward::Stale));
    assert_eq!(usability(", must-revalidate", 11), Usability::Revalidate(Forward::Stale));
}

#[test]
fn a_stale_copy_stands_in_for_an_error_only_where_allowed() {
    for (directives, status, age, usable) in [
        ("max-age=10, stale-if-error=20", 500, 29, true),
        ("max-age=10, stale-if-error=20", 502, 30, false),
        ("max-age=10, stale-if-error=20", 404, 11, false),
        ("max-age=10", 500, 11, false),
        ("max-age=10", 502, 11, true),
        ("max-age=10", 502, 90_000, false),
        ("max-age=10, must-revalidate", 502, 11, false),
        ("max-age=10, proxy-revalidate", 504, 11, false),
        ("s-maxage=10", 502, 11, false),
        ("s-maxage=10, stale-if-error=20", 502, 11, true),
        ("no-cache", 502, 0, false),
    ] {
        let copy = stored(&format!("cache-control: {directives}"));
        let found = copy.usable_on_error(&rules(""), status.try_into().unwrap(), after(age));
        assert_eq!(found, usable, "{directives}, {status} at {age} s");
    }
}
