//! What a background fill repeats of a client's request, and which clients may have its response.

use http::{HeaderMap, HeaderName, HeaderValue, Uri, header};

use super::{Stored, forwarding::X_FORWARDED_PROTO};

/// The fields that origins choose a response by, and that many clients have in common. No other
/// leaves the node in a sample, whatever `Vary` names: it could be a credential.
const SAMPLED: [&str; 21] = [
    "x-forwarded-proto",
    "origin",
    "referer",
    "host",
    "accept-encoding",
    "accept",
    "accept-language",
    "user-agent",
    // From here on, only where `Vary` names them.
    "accept-charset",
    "access-control-request-headers",
    "access-control-request-method",
    "dpr",
    "save-data",
    "sec-ch-dpr",
    "sec-ch-prefers-color-scheme",
    "sec-ch-ua-mobile",
    "sec-ch-ua-platform",
    "sec-fetch-dest",
    "sec-fetch-mode",
    "sec-fetch-site",
    "x-requested-with",
];
const ALWAYS_SAMPLED: usize = 8;
const LINE_BYTES: usize = 256;
const SAMPLE_BYTES: usize = 1024;

/// On a response to a background fill: the `Origin` of its request, or [`NO_ORIGIN`].
pub(super) static FETCHED_FOR: HeaderName = HeaderName::from_static("enroute-fetched-for");
const NO_ORIGIN: HeaderValue = HeaderValue::from_static("-");

/// The part of `request` that a fill may repeat, as `name:value` lines. `None` if that would get
/// another variant than `response`.
pub(crate) fn sample_of(request: &HeaderMap, response: &Stored) -> Option<String> {
    let mut sample = String::new();
    for (at, &name) in SAMPLED.iter().enumerate() {
        if at >= ALWAYS_SAMPLED && !response.varies_on().any(|named| named == name) {
            continue;
        }
        for value in request.get_all(name).iter().filter_map(|value| value.to_str().ok()) {
            let line = match name {
                "referer" => site_of(value).map(|site| format!("{name}:{site}\n")),
                _ => Some([name, ":", value, "\n"].concat()),
            };
            let room = LINE_BYTES.min(SAMPLE_BYTES - sample.len());
            sample.extend(line.filter(|line| line.len() <= room));
        }
    }
    (response.variant() == 0 || response.matches(&request_of(&sample))).then_some(sample)
}

/// The fields of a sample. Lines that no sample may have are left out.
pub(crate) fn request_of(sample: &str) -> HeaderMap {
    let field = |line: &str| {
        let (name, value) = line.split_once(':')?;
        let name = SAMPLED.into_iter().find(|&sampled| sampled == name)?;
        Some((HeaderName::from_static(name), HeaderValue::from_str(value).ok()?))
    };
    sample.get(..SAMPLE_BYTES).unwrap_or(sample).lines().filter_map(field).collect()
}

/// The fields of `request` that a sample may have.
pub(crate) fn sampled_fields(
    request: &HeaderMap,
) -> impl Iterator<Item = (&HeaderName, &HeaderValue)> {
    request.iter().filter(|(name, _)| SAMPLED.contains(&name.as_str()))
}

/// A browser's request, for when no client's is known.
pub(crate) fn guessed_request(is_secure: bool) -> HeaderMap {
    let scheme = if is_secure { "https" } else { "http" };
    let fields = [
        (X_FORWARDED_PROTO.clone(), scheme),
        (header::ACCEPT, "*/*"),
        (header::ACCEPT_ENCODING, "gzip, deflate, br, zstd"),
        (header::USER_AGENT, "enroute"),
    ];
    fields.into_iter().map(|(name, value)| (name, HeaderValue::from_static(value))).collect()
}

/// Makes `request` that of an HTTPS client. False if it was one.
pub(crate) fn make_secure(request: &mut HeaderMap) -> bool {
    let https = HeaderValue::from_static("https");
    request.insert(&X_FORWARDED_PROTO, https).is_none_or(|before| before != "https")
}

/// A page's path and query can name a person, or hold a secret.
fn site_of(url: &str) -> Option<String> {
    let url: Uri = url.parse().ok()?;
    let host = url.authority()?.as_str().rsplit('@').next()?;
    Some(format!("{}://{host}/", url.scheme_str()?))
}

/// Keeps the response to a background fill from requests with another `Origin`. Many servers send
/// CORS fields only to an `Origin` that they allow, and leave `Vary` out of their other responses.
pub(crate) fn mark_background(request: &HeaderMap, response: &mut HeaderMap) {
    if response.get(header::ACCESS_CONTROL_ALLOW_ORIGIN).is_none_or(|allowed| allowed != "*") {
        let origin = request.get(header::ORIGIN).cloned().unwrap_or(NO_ORIGIN);
        response.entry(&FETCHED_FOR).or_insert(origin);
    }
}

/// False if [`mark_background`] keeps `response` from this request.
pub(super) fn suits_origin(response: &Stored, request: &HeaderMap) -> bool {
    let Some(origin) = request.get(header::ORIGIN) else { return true };
    response.header(&FETCHED_FOR).is_none_or(|fetched_for| fetched_for == origin)
}

#[cfg(test)]
mod tests {
    use http::StatusCode;

    use super::*;
    use crate::caching::{Exchange, Time, WallTime, judge};

    fn fields(lines: &[(&'static str, &str)]) -> HeaderMap {
        let field =
            |&(name, value): &(_, &str)| (HeaderName::from_static(name), value.parse().unwrap());
        lines.iter().map(field).collect()
    }

    fn stored(request: &HeaderMap, response: &HeaderMap) -> Stored {
        let (now, wall) = (Time::now(), WallTime::now());
        let exchange = Exchange { requested: now, received: now, wall };
        judge(request, StatusCode::OK, response, exchange, None).stored
    }

    #[test]
    fn a_sample_says_nothing_of_who_the_client_is() {
        let request = fields(&[
            ("authorization", "Bearer secret"),
            ("cookie", "id=secret"),
            ("x-api-key", "secret"),
            ("x-forwarded-for", "192.0.2.7"),
            ("x-forwarded-proto", "https"),
            ("referer", "https://me:secret@shop.test:8443/users/me?token=secret"),
            ("user-agent", &"long".repeat(100)),
            ("save-data", "on"),
        ]);
        let sample = |vary| sample_of(&request, &stored(&request, &fields(&[("vary", vary)])));
        let common = "x-forwarded-proto:https\nreferer:https://shop.test:8443/\n";
        assert_eq!(sample("origin").unwrap(), common);
        assert_eq!(sample("save-data").unwrap(), format!("{common}save-data:on\n"));
        for personal in ["cookie", "x-api-key", "x-forwarded-for", "referer", "user-agent"] {
            assert_eq!(sample(personal), None, "{personal}");
        }
    }

    #[test]
    fn a_sample_is_bounded_and_is_checked_again_when_it_is_read() {
        let request = fields(&[("accept", "image/webp"); 500]);
        let sample = sample_of(&request, &stored(&request, &HeaderMap::new())).unwrap();
        assert!((SAMPLE_BYTES - LINE_BYTES..=SAMPLE_BYTES).contains(&sample.len()));
        let read = request_of("cookie:a\nrange:bytes=0-1\norigin:\0\nnonsense\naccept:*/*\n");
        assert_eq!(read, fields(&[("accept", "*/*")]));
    }

    #[test]
    fn a_background_copy_answers_only_the_origin_that_it_was_fetched_for() {
        let requests =
            [fields(&[]), fields(&[("origin", "https://a")]), fields(&[("origin", "https://b")])];
        let answers = |fill: usize, mut response: HeaderMap| {
            mark_background(&requests[fill], &mut response);
            requests.each_ref().map(|it| stored(&requests[fill], &response).matches(it))
        };
        assert_eq!(answers(0, fields(&[])), [true, false, false]);
        assert_eq!(answers(1, fields(&[])), [true, true, false]);
        assert_eq!(answers(0, fields(&[("access-control-allow-origin", "*")])), [true; 3]);
    }
}
