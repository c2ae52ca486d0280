//! The head that a request gets from a stored response (RFC 9111 §4).

use std::ops::Range;

use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode, header};

use super::{
    Lines, RequestRules, Stored, Time,
    range::{Selected, select},
};

/// Room for `Age`, `Content-Length`, `Cache-Status` and the request's id.
const OWN_FIELDS: usize = 4;

/// Who is asking. Only other nodes see the cluster's own `enroute-*` fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Audience {
    Client,
    Peer,
}

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) status: StatusCode,
    /// The fields of this one answer, without the stored ones.
    pub(crate) headers: HeaderMap,
    pub(crate) part: Part,
    stored: Lines,
}

impl Answer {
    /// The stored fields ride in the response's extensions, as [`Lines`].
    pub(crate) fn into_response<B>(self, body: B) -> Response<B> {
        let mut response = Response::new(body);
        *response.status_mut() = self.status;
        *response.headers_mut() = self.headers;
        if !self.stored.as_bytes().is_empty() {
            response.extensions_mut().insert(self.stored);
        }
        response
    }
}

/// How much of the stored body follows the head.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Whole,
    Nothing,
    Range(Range<u64>),
}

impl Stored {
    /// `length` is the body's, if known; a body of unknown length is not served in ranges.
    pub(crate) fn answer(
        &self,
        rules: &RequestRules,
        request: &HeaderMap,
        length: Option<u64>,
        audience: Audience,
        now: Time,
    ) -> Answer {
        // Preconditions apply only where the answer would be a success (RFC 9110 §13.2.1).
        if rules.conditional && self.status.is_success() {
            match self.failed_precondition(request) {
                Some(StatusCode::NOT_MODIFIED) => return self.not_modified(audience, now),
                Some(status) => return refusal(status, HeaderMap::new()),
                None => {}
            }
        }
        let (mut headers, stored) = (self.own_fields(now), self.fields.seen_by(audience));
        let part = if rules.is_head() { Part::Nothing } else { Part::Whole };
        let Some(length) = length.filter(|_| self.status != StatusCode::NO_CONTENT) else {
            return Answer { status: self.status, headers, part, stored };
        };
        let selected = match self.selected(rules, request, length) {
            // The offsets are those of the coded bytes, which the client will not get.
            Selected::Part(_) | Selected::Unsatisfiable
                if audience == Audience::Client && self.must_be_decoded() =>
            {
                Selected::Whole
            }
            selected => selected,
        };
        match selected {
            Selected::Whole => {
                headers.insert(header::CONTENT_LENGTH, length.into());
                Answer { status: self.status, headers, part, stored }
            }
            Selected::Part(range) => {
                let span = format!("{}-{}", range.start, range.end - 1);
                headers.extend([content_range(&span, length)]);
                headers.insert(header::CONTENT_LENGTH, (range.end - range.start).into());
                let part = Part::Range(range);
                Answer { status: StatusCode::PARTIAL_CONTENT, headers, part, stored }
            }
            Selected::Unsatisfiable => refusal(
                StatusCode::RANGE_NOT_SATISFIABLE,
                HeaderMap::from_iter([content_range("*", length)]),
            ),
        }
    }

    fn selected(&self, rules: &RequestRules, request: &HeaderMap, length: u64) -> Selected {
        let applies = rules.has_range()
            && self.status == StatusCode::OK
            && !self.is_derived()
            && self.range_applies(request);
        let field = applies.then(|| request.get(header::RANGE)).flatten();
        field.map_or(Selected::Whole, |field| select(field.as_bytes(), length))
    }

    /// Leaves out what describes the body (RFC 9110 §15.4.5). The rest stays, since a cache
    /// downstream updates its copy from it.
    fn not_modified(&self, audience: Audience, now: Time) -> Answer {
        let stored = self.fields.seen_by(audience).without(|name| {
            matches!(
                name,
                "content-type"
                    | "content-encoding"
                    | "content-language"
                    | "content-range"
                    | "accept-ranges"
            )
        });
        let headers = self.own_fields(now);
        Answer { status: StatusCode::NOT_MODIFIED, headers, part: Part::Nothing, stored }
    }

    fn own_fields(&self, now: Time) -> HeaderMap {
        let mut headers = HeaderMap::with_capacity(OWN_FIELDS);
        headers.insert(header::AGE, self.freshness.age(now).into());
        headers
    }
}

/// Carries none of the stored fields, whose lifetime would let a cache downstream keep the refusal.
fn refusal(status: StatusCode, headers: HeaderMap) -> Answer {
    Answer { status, headers, part: Part::Nothing, stored: Lines::default() }
}

fn content_range(span: &str, length: u64) -> (HeaderName, HeaderValue) {
    let value = HeaderValue::try_from(format!("bytes {span}/{length}"));
    (header::CONTENT_RANGE, value.expect("a range is ASCII"))
}
