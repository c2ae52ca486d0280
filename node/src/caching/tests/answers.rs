use super::*;

fn copy() -> Stored {
    stored(&format!(
        "date: {DATE}\ncache-control: max-age=60\netag: \"a\"\ncontent-type: text/plain\n\
         last-modified: {MODIFIED}"
    ))
}

const MODIFIED: &str = "Sat, 05 Nov 1994 08:49:37 GMT";
const EARLIER: &str = "Fri, 04 Nov 1994 08:49:37 GMT";

#[test]
fn preconditions_apply_in_order() {
    for (request, status) in [
        ("if-none-match: \"a\"".into(), 304),
        ("if-none-match: \"b\", W/\"a\"".into(), 304),
        ("if-none-match: *".into(), 304),
        ("if-none-match: \"b\"".into(), 200),
        (format!("if-modified-since: {MODIFIED}"), 304),
        (format!("if-modified-since: {EARLIER}"), 200),
        ("if-modified-since: yesterday".into(), 200),
        (format!("if-none-match: \"b\"\nif-modified-since: {MODIFIED}"), 200),
        ("if-match: \"a\"".into(), 200),
        ("if-match: W/\"a\"\nif-none-match: \"a\"".into(), 412),
        (format!("if-unmodified-since: {EARLIER}"), 412),
        ("if-none-match: \"a\"\nrange: bytes=0-0".into(), 304),
    ] {
        assert_eq!(answered(&copy(), &request).status(), status, "{request}");
    }
}

#[test]
fn a_304_keeps_the_caching_fields_and_describes_no_body() {
    let answer = answered(&copy(), "if-none-match: \"a\"");
    let mut names: Vec<_> = answer.headers().keys().map(HeaderName::as_str).collect();
    names.sort_unstable();
    assert_eq!(names, ["age", "cache-control", "date", "etag", "last-modified"]);
    assert_eq!(answer.body(), &Part::Nothing);
}

#[test]
fn a_stored_error_ignores_preconditions_and_ranges() {
    let missing = admitted("", 404, "cache-control: max-age=60\netag: \"a\"").unwrap();
    assert_eq!(answered(&missing, "if-none-match: \"a\"\nrange: bytes=0-0").status(), 404);
}

#[test]
fn ranges_are_cut_to_the_body() {
    for (field, range) in [
        ("bytes=0-9", 0..10),
        ("BYTES=90-", 90..100),
        ("bytes=-10", 90..100),
        ("bytes=-500", 0..100),
        ("bytes=95-99999999999999999999999", 95..100),
        ("bytes=10-19, 0-9, 500-", 0..20),
    ] {
        let answer = answered(&copy(), &format!("range: {field}"));
        assert_eq!(answer.status(), 206, "{field}");
        let span = format!("bytes {}-{}/100", range.start, range.end - 1);
        assert_eq!(answer.headers()["content-range"], span);
        assert_eq!(answer.headers()["content-length"], (range.end - range.start).to_string());
        assert_eq!(answer.body(), &Part::Range(range));
    }
}

#[test]
fn a_range_that_is_invalid_or_in_pieces_gets_the_whole_body() {
    for field in ["bytes=9-0", "bytes=a-", "bytes=", "lines=0-9", "bytes=0-1,50-51"] {
        assert_eq!(answered(&copy(), &format!("range: {field}")).body(), &Part::Whole, "{field}");
    }
}

#[test]
fn a_range_past_the_end_is_refused_without_a_lifetime() {
    for field in ["bytes=100-", "bytes=-0"] {
        let answer = answered(&copy(), &format!("range: {field}"));
        assert_eq!(answer.status(), 416);
        assert_eq!(answer.headers(), &fields("content-range: bytes */100"));
    }
}

#[test]
fn if_range_needs_a_strong_validator() {
    let status = |copy: &Stored, validator| {
        answered(copy, &format!("range: bytes=0-9\nif-range: {validator}")).status()
    };
    for (validator, expected) in
        [("\"a\"", 206), ("W/\"a\"", 200), ("\"b\"", 200), (MODIFIED, 206), (EARLIER, 200)]
    {
        assert_eq!(status(&copy(), validator), expected, "{validator}");
    }
    assert_eq!(status(&stored(&format!("date: {DATE}\nlast-modified: {DATE}")), DATE), 200);
}

#[test]
fn head_gets_the_fields_of_the_whole_body() {
    let request = fields("range: bytes=0-9");
    let rules = RequestRules::of(&Method::HEAD, &request);
    let answer = copy().answer(&rules, &request, Some(100), Audience::Client, ARRIVAL);
    assert_eq!((answer.status, &answer.part), (StatusCode::OK, &Part::Nothing));
    assert_eq!(answer.headers["content-length"], "100");
}

#[test]
fn a_fill_asks_for_everything_with_the_nodes_own_validators() {
    let mut request = fill_headers(&fields("range: bytes=0-9\nif-match: \"b\"\naccept: */*"));
    assert!(copy().add_validators(&mut request));
    let expected = format!("accept: */*\nif-none-match: \"a\"\nif-modified-since: {MODIFIED}");
    assert_eq!(request, fields(&expected));
}
