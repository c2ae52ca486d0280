use super::*;

const FRESH: &str = "cache-control: max-age=60";

#[test]
fn what_is_not_stored_has_its_reason() {
    use Unstorable::*;
    let authorized = "authorization: Basic YTpi";
    for (request, status, response, reason) in [
        ("", 200, FRESH, None),
        ("", 500, FRESH, None),
        ("", 200, "etag: \"a\"", None),
        ("", 200, "cache-control: max-age=60\ncache-control: No-Store", Some(NoStore)),
        ("", 200, "cache-control: max-age=60, PRIVATE", Some(Private)),
        ("", 200, "cache-control: max-age=60\ncdn-cache-control: no-store", Some(NoStore)),
        ("", 200, "cache-control: no-store\ncdn-cache-control: max-age=60", None),
        ("", 200, "cache-control: max-age=60, no-store, must-understand", None),
        ("", 599, "cache-control: max-age=60, no-store, must-understand", Some(NoStore)),
        ("cache-control: no-store", 200, FRESH, Some(Request)),
        (authorized, 200, FRESH, Some(Authorization)),
        (authorized, 200, "cache-control: max-age=60, public", None),
        (authorized, 200, "cache-control: s-maxage=60", None),
        ("", 206, FRESH, Some(Status)),
        ("", 429, FRESH, Some(Status)),
        ("", 503, "", Some(Status)),
        ("", 200, "etag: \"a\"\nset-cookie: id=1", Some(SetsCookie)),
        ("", 200, "cache-control: max-age=60\nvary: accept, *", Some(VariesOnEverything)),
        ("x-forwarded-proto: http", 301, "location: https://a/\netag: \"a\"", Some(SchemeRedirect)),
        ("", 200, "", Some(NoLifetime)),
        ("", 200, "cache-control: max-age=60\nage: 61", Some(Expired)),
    ] {
        assert_eq!(admitted(request, status, response).err(), reason, "{status} {response}");
    }
}

#[test]
fn what_is_one_clients_goes_to_that_client_alone() {
    let response = "cache-control: max-age=60, private=\"x-user\"\nset-cookie: id=1\nx-user: a";
    let shared = answered(&admitted("", 200, response).unwrap(), "");
    let (mut leader, mut follower) = (HeaderMap::new(), HeaderMap::new());
    let unshared = Unshared::of(&fields(response));
    unshared.give_to_leader(&mut leader);
    unshared.give_to_follower(&mut follower);
    for name in ["set-cookie", "x-user"] {
        assert!(leader.contains_key(name));
        assert!(!follower.contains_key(name) && !shared.headers().contains_key(name));
    }
}

#[test]
fn a_variant_is_stored_as_the_first_release_did() {
    let copy = admitted("x-b: 1, 2", 200, &format!("{FRESH}\nvary: X-B, accept")).unwrap();
    let record = b"\x6a\x06accept\x6a\x03x-b\x72\x10accept\nx-b:1,2,\n";
    let encoded = copy.encode(Clock::current());
    assert!(encoded.windows(record.len()).any(|part| part == record));
    assert_eq!(Stored::decode(&encoded, Clock::current()), Some(copy));
}

#[test]
fn vary_compares_what_values_mean() {
    for (name, first, second, same) in [
        ("x", "x: 1", "x: 1\ny: 2", true),
        ("x", "x: 1", "x: 2", false),
        ("x", "x: a", "x: A", false),
        ("x", "x:", "", false),
        ("x", "x: 1,2", "x: 1\nx:  2", true),
        ("X, y", "x: 1", "y: 1", false),
        ("accept-encoding", "accept-encoding: gzip, br", "accept-encoding: BR,gzip", true),
        ("accept-language", "accept-language: en, de", "accept-language: EN,de", true),
        ("accept-language", "accept-language: en, de", "accept-language: de, en", false),
    ] {
        let copy = admitted(first, 200, &format!("{FRESH}\nvary: {name}")).unwrap();
        assert_eq!(copy.matches(&fields(second)), same, "{first} and {second}");
    }
}

#[test]
fn only_a_named_webp_with_weight_is_accepted() {
    for (accept, webp) in [
        ("image/avif,image/webp,*/*;q=0.8", true),
        ("IMAGE/WEBP; q=0.1", true),
        ("image/webp;q=0.0", false),
        ("image/*,*/*", false),
    ] {
        assert_eq!(accepts_webp(&fields(&format!("accept: {accept}"))), webp, "{accept}");
    }
}

#[test]
fn a_304_updates_the_fields_and_the_age() {
    let copy = stored("etag: \"a\"\nx-kept: 1\nx-new: 1\ncontent-encoding: gzip");
    let later = Exchange::at(after(100));
    let refresh = |response| copy.refreshed(&HeaderMap::new(), &fields(response), later, None);

    let new = refresh("cache-control: max-age=60\nx-new: 2\ncontent-encoding: br").unwrap().stored;
    assert_eq!(new.fresh_until(), after(160));
    let answer = answered(&new, "");
    let values = ["x-kept", "x-new", "content-encoding"].map(|name| &answer.headers()[name]);
    assert_eq!(values, ["1", "2", "gzip"]);
    assert!(refresh("etag: \"another\"").is_none());
}

#[test]
fn a_derived_copy_is_as_fresh_as_its_source_and_has_its_own_validator() {
    let original = stored("cache-control: max-age=60\netag: \"a\"\ncontent-md5: x");
    let derived = original.derived(7, 9, "image/webp".parse().unwrap());
    assert_eq!(derived.fresh_until(), original.fresh_until());

    let answer = answered(&derived, "range: bytes=0-9");
    assert_eq!(answer.status(), 200);
    assert_eq!(answer.headers()["etag"], "W/\"0000000000000007-9\"");
    assert!(answer.headers().keys().all(|name| !name.as_str().starts_with("enroute-")));
    assert!(!answer.headers().contains_key("content-md5"));

    let mut request = HeaderMap::new();
    derived.derived(7, 3, "image/webp".parse().unwrap()).add_origin_validators(&mut request);
    assert_eq!(request["if-none-match"], "\"a\"");
}

#[test]
fn tags_come_from_every_line_of_each_tag_field() {
    let copy = stored("surrogate-key: a  b\ncache-tag: c d, e\nxkey: f g,h\nxkey: i, j\nx-key: k");
    assert_eq!(copy.tags().collect::<Vec<_>>(), ["a", "b", "c d", "e", "f", "g", "h", "i", "j"]);
}

#[test]
fn a_change_invalidates_its_target_and_what_it_names_on_this_host() {
    let targets = |method, status: u16, response| {
        let status = status.try_into().unwrap();
        invalidated(&method, "/a/b?c", Some("site.test"), status, &fields(response))
    };
    let named = "location: ../d\ncontent-location: http://SITE.test/e?f";
    assert_eq!(targets(Method::POST, 201, named), ["/a/b?c", "/d", "/e?f"]);
    assert_eq!(targets(Method::DELETE, 303, "location: //other.test/d"), ["/a/b?c"]);
    assert!(targets(Method::PUT, 500, named).is_empty());
    assert!(targets(Method::OPTIONS, 200, named).is_empty());
}
