//! Each rule on its own, with time as a number.

mod answers;
mod clock;
mod forwarding;
mod freshness;
mod properties;
mod storing;

use std::time::Duration;

use http::{HeaderMap, HeaderName, Method, Response, StatusCode};

use super::*;

/// When every test's response arrives.
const DATE: &str = "Sun, 06 Nov 1994 08:49:37 GMT";
const ARRIVAL: Time = Time::from_millis(784_111_777_000);
const EXCHANGE: Exchange = Exchange::at(ARRIVAL);

/// From lines of `name: value`.
fn fields(lines: &str) -> HeaderMap {
    let field = |line: &str| {
        let (name, value) = line.split_once(':').unwrap();
        (HeaderName::try_from(name.trim()).unwrap(), value.trim().parse().unwrap())
    };
    lines.lines().map(field).collect()
}

fn after(seconds: u64) -> Time {
    ARRIVAL + Duration::from_secs(seconds)
}

fn admitted(request: &str, status: u16, response: &str) -> Result<Stored, Unstorable> {
    admit(&fields(request), status.try_into().unwrap(), &fields(response), EXCHANGE, None)
}

/// A 200 to a plain request, whether or not it is worth keeping.
fn stored(response: &str) -> Stored {
    judge(&HeaderMap::new(), StatusCode::OK, &fields(response), EXCHANGE, None).stored
}

fn rules(request: &str) -> RequestRules {
    RequestRules::of(&Method::GET, &fields(request))
}

/// What a client gets from a stored body of 100 bytes.
fn answered(stored: &Stored, request: &str) -> Response<Part> {
    let answer =
        stored.answer(&rules(request), &fields(request), Some(100), Audience::Client, after(5));
    let part = answer.part.clone();
    let mut response = answer.into_response(part);
    expand(&mut response);
    response
}
