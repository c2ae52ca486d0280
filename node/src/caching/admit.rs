//! Whether a response may be stored, and with which fields (RFC 9111 §3).

use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};

use super::{
    Exchange, RequestRules, Stored,
    directives::Directives,
    fields::Fields,
    forwarding::{X_FORWARDED_PROTO, X_REQUEST_ID},
    freshness::{Freshness, birth, guessed_lifetime, stated_lifetime},
    vary::Variant,
};

static SET_COOKIE2: HeaderName = HeaderName::from_static("set-cookie2");

/// Why a response is not stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unstorable {
    /// The request said `no-store`.
    Request,
    /// The request had `Authorization`, and the response does not allow sharing.
    Authorization,
    /// A partial or conditional answer, or a server error with no lifetime.
    Status,
    NoStore,
    Private,
    /// It sets a cookie and states no lifetime, so it is likely to be one user's.
    SetsCookie,
    /// `Vary: *`.
    VariesOnEverything,
    /// A redirect from http to https. The key has no scheme, so https clients would loop.
    SchemeRedirect,
    /// It has no lifetime, and nothing to revalidate it by.
    NoLifetime,
    /// It arrived stale, with nothing to revalidate it by.
    Expired,
}

impl Unstorable {
    /// Whether the next response for this URL will most likely be the same in this.
    pub(crate) fn is_lasting(self) -> bool {
        !matches!(self, Self::Request | Self::Authorization | Self::Status | Self::Expired)
    }

    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Request => "request-no-store",
            Self::Authorization => "authorization",
            Self::Status => "status",
            Self::NoStore => "no-store",
            Self::Private => "private",
            Self::SetsCookie => "set-cookie",
            Self::VariesOnEverything => "vary-star",
            Self::SchemeRedirect => "scheme-redirect",
            Self::NoLifetime => "no-lifetime",
            Self::Expired => "expired",
        }
    }
}

/// A response that can answer the request that fetched it, and whether it may answer others.
#[derive(Debug)]
pub(crate) struct Judged {
    pub(crate) stored: Stored,
    pub(crate) keep: Result<(), Unstorable>,
}

/// As [`judge`], for a test that wants only what may be stored.
#[cfg(test)]
pub(crate) fn admit(
    request: &HeaderMap,
    status: StatusCode,
    response: &HeaderMap,
    exchange: Exchange,
    default_ttl: Option<Duration>,
) -> Result<Stored, Unstorable> {
    let Judged { stored, keep } = judge(request, status, response, exchange, default_ttl);
    keep.map(|()| stored)
}

/// The response to a `GET` in its stored form, and whether it may be kept.
pub(crate) fn judge(
    request: &HeaderMap,
    status: StatusCode,
    response: &HeaderMap,
    exchange: Exchange,
    default_ttl: Option<Duration>,
) -> Judged {
    let directives = Directives::of(response);
    let stated = stated_lifetime(response, &directives, exchange.wall.0);
    let may_guess = directives.public || is_cacheable_by_default(status);
    let guess = || guessed_lifetime(status, response, exchange.wall.0, default_ttl);
    let lifetime = stated.or_else(|| may_guess.then(guess)?);
    let variant = Variant::of(request, response);
    let stored = Stored {
        status,
        fields: stored_fields(status, response, &directives),
        freshness: Freshness::new(birth(response, exchange), lifetime, &directives),
        received: exchange.received,
        variant: variant.clone().unwrap_or_default(),
    };
    let keep = check_permission(request, status, &directives).and_then(|()| {
        let invited = stated.is_some() || directives.public;
        if !invited && !may_guess {
            Err(if status.is_server_error() { Unstorable::Status } else { Unstorable::NoLifetime })
        } else if !invited && response.contains_key(header::SET_COOKIE) {
            Err(Unstorable::SetsCookie)
        } else if variant.is_none() {
            Err(Unstorable::VariesOnEverything)
        } else if redirects_to_https(request, status, response) {
            Err(Unstorable::SchemeRedirect)
        } else {
            check_worth(&stored)
        }
    });
    Judged { stored, keep }
}

fn check_permission(
    request: &HeaderMap,
    status: StatusCode,
    directives: &Directives,
) -> Result<(), Unstorable> {
    let rules = RequestRules::of(&Method::GET, request);
    // With a status that the cache knows, `must-understand` sets `no-store` aside (§5.2.2.3).
    let no_store = match directives.must_understand {
        true => status.canonical_reason().is_none(),
        false => directives.no_store,
    };
    if rules.no_store {
        Err(Unstorable::Request)
    } else if rules.authorized && !directives.allow_authorized() {
        Err(Unstorable::Authorization)
    } else if depends_on_the_request(status) {
        Err(Unstorable::Status)
    } else if no_store {
        Err(Unstorable::NoStore)
    } else if directives.private {
        Err(Unstorable::Private)
    } else {
        Ok(())
    }
}

/// Refuses a response that no later request could use.
fn check_worth(stored: &Stored) -> Result<(), Unstorable> {
    let freshness = &stored.freshness;
    let window = freshness.stale_while_revalidate.max(freshness.stale_if_error.unwrap_or(0));
    if stored.has_validator() || freshness.is_within(window, stored.received) {
        Ok(())
    } else if stored.suits_followers() {
        Err(Unstorable::Expired)
    } else {
        Err(Unstorable::NoLifetime)
    }
}

/// RFC 9110 §15.1, less 206.
fn is_cacheable_by_default(status: StatusCode) -> bool {
    matches!(status.as_u16(), 200 | 203 | 204 | 300 | 301 | 308 | 404 | 405 | 410 | 414 | 501)
}

/// These answer one request's fields or pace, not its URL (for 428 to 511, see RFC 6585).
fn depends_on_the_request(status: StatusCode) -> bool {
    matches!(status.as_u16(), 100..200 | 206 | 304 | 412 | 416 | 428 | 429 | 431 | 511)
}

fn redirects_to_https(request: &HeaderMap, status: StatusCode, response: &HeaderMap) -> bool {
    let scheme = response.get(header::LOCATION).and_then(|to| to.as_bytes().get(..6));
    status.is_redirection()
        && scheme.is_some_and(|scheme| scheme.eq_ignore_ascii_case(b"https:"))
        && request.get(&X_FORWARDED_PROTO).is_some_and(|proto| proto == "http")
}

/// Every field is stored (§3.1) but those made anew for each answer and those of one client.
fn stored_fields(status: StatusCode, response: &HeaderMap, directives: &Directives) -> Fields {
    let is_stored = |name: &HeaderName| {
        !matches!(*name, header::AGE | header::CONTENT_LENGTH | header::CACHE_STATUS)
            && name != X_REQUEST_ID
            && !is_personal(name, directives)
    };
    let bytes = HeaderValue::from_static("bytes");
    let offers_ranges = status == StatusCode::OK && !response.contains_key(header::ACCEPT_RANGES);
    let added = offers_ranges.then_some((&header::ACCEPT_RANGES, &bytes));
    Fields::new(response.iter().filter(|(name, _)| is_stored(name)).chain(added))
}

fn is_personal(name: &HeaderName, directives: &Directives) -> bool {
    name == header::SET_COOKIE || name == SET_COOKIE2 || directives.private_fields.contains(name)
}

/// The fields of an upstream response that belong to that one exchange and are never stored.
#[derive(Clone, Debug, Default)]
pub(crate) struct Unshared {
    personal: Vec<(HeaderName, HeaderValue)>,
    cache_status: Vec<HeaderValue>,
}

impl Unshared {
    pub(crate) fn of(response: &HeaderMap) -> Self {
        let directives = Directives::of(response);
        let personal = response.iter().filter(|(name, _)| is_personal(name, &directives));
        Self {
            personal: personal.map(|(name, value)| (name.clone(), value.clone())).collect(),
            cache_status: response.get_all(header::CACHE_STATUS).iter().cloned().collect(),
        }
    }

    /// For the client whose request went upstream: it gets its cookies.
    pub(crate) fn give_to_leader(&self, answer: &mut HeaderMap) {
        for (name, value) in &self.personal {
            answer.append(name, value.clone());
        }
        self.give_to_follower(answer);
    }

    /// For a client that shared the fill: it learns only what the tiers above did.
    pub(crate) fn give_to_follower(&self, answer: &mut HeaderMap) {
        for value in &self.cache_status {
            answer.append(header::CACHE_STATUS, value.clone());
        }
    }
}
