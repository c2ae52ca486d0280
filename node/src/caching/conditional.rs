//! Conditional requests, both ways: a client's against a stored response (RFC 9110 §13), and the
//! node's own to validate one (RFC 9111 §4.3).

use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};

use super::{
    Exchange, Judged, Stored, Time,
    derived::{ORIGIN_ETAG, describes_the_bytes},
    judge,
    sample::FETCHED_FOR,
    syntax::{list, remove_where},
};

/// A client's fields as a fill sends them: it needs the whole response, whatever the client holds,
/// and it sends no body.
pub(crate) fn fill_headers(request: &HeaderMap) -> HeaderMap {
    let mut headers = request.clone();
    remove_where(&mut headers, |name| {
        matches!(
            *name,
            header::IF_MATCH
                | header::IF_NONE_MATCH
                | header::IF_MODIFIED_SINCE
                | header::IF_UNMODIFIED_SINCE
                | header::IF_RANGE
                | header::RANGE
                | header::CONTENT_LENGTH
        )
    });
    headers
}

impl Stored {
    /// Makes `request` conditional on this response. False if it has no validator.
    pub(crate) fn add_validators(&self, request: &mut HeaderMap) -> bool {
        self.add_conditions(self.header(&header::ETAG), request)
    }

    /// As [`Self::add_validators`] for a request to the origin, which knows only the original.
    pub(crate) fn add_origin_validators(&self, request: &mut HeaderMap) -> bool {
        let name = if self.is_derived() { &ORIGIN_ETAG } else { &header::ETAG };
        self.add_conditions(self.header(name), request)
    }

    fn add_conditions(&self, etag: Option<HeaderValue>, request: &mut HeaderMap) -> bool {
        let modified = self.header(&header::LAST_MODIFIED);
        let has_validator = etag.is_some() || modified.is_some();
        request.extend(etag.map(|etag| (header::IF_NONE_MATCH, etag)));
        request.extend(modified.map(|date| (header::IF_MODIFIED_SINCE, date)));
        has_validator
    }

    /// This response updated by a 304 (RFC 9111 §3.2). `None` if the 304 is about another
    /// representation (§4.3.4), which must then be fetched without conditions.
    pub(crate) fn refreshed(
        &self,
        request: &HeaderMap,
        not_modified: &HeaderMap,
        exchange: Exchange,
        default_ttl: Option<Duration>,
    ) -> Option<Judged> {
        if let (Some(theirs), Some(ours)) =
            (not_modified.get(header::ETAG), self.header(&header::ETAG))
            && !weak_match(theirs.as_bytes(), &ours)
            && !self.header(&ORIGIN_ETAG).is_some_and(|ours| weak_match(theirs.as_bytes(), &ours))
        {
            return None;
        }
        let stays = |name: &HeaderName| match *name {
            header::CONTENT_ENCODING | header::CONTENT_RANGE => true,
            header::ETAG => self.header(name).is_some(),
            _ if name == FETCHED_FOR => self.header(name).is_some(),
            _ => self.is_derived() && describes_the_bytes(name),
        };
        let mut merged = self.fields.to_map();
        remove_where(&mut merged, |name| not_modified.contains_key(name) && !stays(name));
        for (name, value) in not_modified.iter().filter(|(name, _)| !stays(name)) {
            merged.append(name, value.clone());
        }
        if !not_modified.contains_key(header::DATE) {
            merged.insert(header::DATE, exchange.wall.to_header());
        }
        Some(judge(request, self.status, &merged, exchange, default_ttl))
    }

    /// The status that a client's preconditions call for in place of the stored one, in the order
    /// of RFC 9110 §13.2.2.
    pub(super) fn failed_precondition(&self, request: &HeaderMap) -> Option<StatusCode> {
        let unchanged_since = |name| {
            let date = Time::parse(request.get(name)?)?;
            Some(self.last_modified()? <= date)
        };
        let holds = self.is_listed(request, header::IF_MATCH, strong_match);
        if holds.or_else(|| unchanged_since(header::IF_UNMODIFIED_SINCE)) == Some(false) {
            return Some(StatusCode::PRECONDITION_FAILED);
        }
        let held = self.is_listed(request, header::IF_NONE_MATCH, weak_match);
        held.or_else(|| unchanged_since(header::IF_MODIFIED_SINCE))?
            .then_some(StatusCode::NOT_MODIFIED)
    }

    /// Whether `If-Range`, if present, names these very bytes (RFC 9110 §13.1.5).
    pub(super) fn range_applies(&self, request: &HeaderMap) -> bool {
        let Some(validator) = request.get(header::IF_RANGE) else { return true };
        let Some(date) = Time::parse(validator) else {
            let etag = self.header(&header::ETAG);
            return etag.is_some_and(|etag| strong_match(validator.as_bytes(), &etag));
        };
        // A file can change twice in a second, so a date is strong only once that has passed.
        self.date(&header::LAST_MODIFIED) == Some(date)
            && self.date(&header::DATE).unwrap_or(self.received) > date
    }

    /// Whether the field lists this response's entity tag; `None` if the request lacks the field.
    fn is_listed(
        &self,
        request: &HeaderMap,
        name: HeaderName,
        same: fn(&[u8], &HeaderValue) -> bool,
    ) -> Option<bool> {
        let etag = self.header(&header::ETAG);
        let is_ours = |tag: &[u8]| tag == b"*" || etag.as_ref().is_some_and(|etag| same(tag, etag));
        let mut lines = request.get_all(name).into_iter().peekable();
        lines.peek()?;
        Some(lines.any(|line| list(line.as_bytes()).any(is_ours)))
    }

    /// RFC 9111 §4.3.2.
    fn last_modified(&self) -> Option<Time> {
        self.date(&header::LAST_MODIFIED).or_else(|| self.date(&header::DATE))
    }

    fn date(&self, name: &HeaderName) -> Option<Time> {
        Time::parse(&self.header(name)?)
    }
}

/// RFC 9110 §8.8.3.2.
fn weak_match(tag: &[u8], etag: &HeaderValue) -> bool {
    let etag = etag.as_bytes();
    tag.strip_prefix(b"W/").unwrap_or(tag) == etag.strip_prefix(b"W/").unwrap_or(etag)
}

fn strong_match(tag: &[u8], etag: &HeaderValue) -> bool {
    tag == etag.as_bytes() && !tag.starts_with(b"W/")
}
