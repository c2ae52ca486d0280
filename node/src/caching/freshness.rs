//! How old a response is, and what that allows (RFC 9111 §4.2, RFC 5861).

use std::time::Duration;

use http::{HeaderMap, StatusCode, header};

use super::{
    Exchange, Forward, RequestRules, Stored, Time,
    directives::Directives,
    syntax::{clamp_seconds, members, seconds},
};

/// The heuristic lifetime is this fraction of the time since the last change (§4.2.2).
const HEURISTIC_DIVISOR: u32 = 10;
const LONGEST_HEURISTIC: Duration = Duration::from_secs(24 * 3600);
/// `default_ttl` is chosen with content in mind; a file uploaded after a 404 should not wait for it.
const LONGEST_DEFAULT_FOR_ERRORS: Duration = Duration::from_secs(60);
/// How stale a copy may be served while the origin is out of reach, unless it says otherwise.
const STALE_WHEN_DISCONNECTED: u32 = 24 * 3600;

/// What to do with a stored response that matches the request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Usability {
    /// Serve it.
    Fresh,
    /// Serve it, and revalidate it in the background.
    StaleRefresh,
    /// Ask upstream first.
    Revalidate(Forward),
}

/// Whether a response may be served once it is stale (§4.2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Staleness {
    Tolerated,
    /// `s-maxage` forbids it, but an origin that adds RFC 5861's directives means them.
    OnlyAsStated,
    Forbidden,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Freshness {
    /// When its age was zero.
    pub(super) born: Time,
    pub(super) fresh_until: Time,
    pub(super) stale_while_revalidate: u32,
    pub(super) stale_if_error: Option<u32>,
    pub(super) staleness: Staleness,
    pub(super) immutable: bool,
    pub(super) allows_authorized: bool,
}

impl Freshness {
    /// `lifetime` is `None` if it is neither stated nor can be guessed.
    pub(super) fn new(born: Time, lifetime: Option<Duration>, directives: &Directives) -> Self {
        // A response with no hint that it is meant for caches may be one user's page.
        let lifetime = lifetime.filter(|_| !directives.no_cache);
        let must_revalidate = directives.must_revalidate || directives.proxy_revalidate;
        let staleness = if lifetime.is_none() || must_revalidate {
            Staleness::Forbidden
        } else if directives.s_maxage.is_some() {
            Staleness::OnlyAsStated
        } else {
            Staleness::Tolerated
        };
        let stated = |window: Option<u32>| window.filter(|_| staleness != Staleness::Forbidden);
        Self {
            born,
            fresh_until: born + lifetime.unwrap_or_default(),
            stale_while_revalidate: stated(directives.stale_while_revalidate).unwrap_or(0),
            stale_if_error: stated(directives.stale_if_error),
            staleness,
            immutable: directives.immutable,
            allows_authorized: directives.allow_authorized(),
        }
    }

    /// The same lifetime, but over by `time`, and with no serving while it is revalidated.
    pub(super) fn expired_at(self, time: Time) -> Self {
        let born = time.before(self.fresh_until.since(self.born));
        Self { born, fresh_until: time, stale_while_revalidate: 0, ..self }
    }

    pub(super) fn age(&self, now: Time) -> u32 {
        clamp_seconds(now.since(self.born).as_secs())
    }

    /// Whether it is fresh, or stale by less than `window` seconds. A clock that is set back does
    /// not make a response without a lifetime fresh.
    pub(super) fn is_within(&self, window: u32, now: Time) -> bool {
        now.max(self.born) < self.fresh_until + span(window)
    }

    fn suits(&self, rules: &RequestRules, now: Time) -> bool {
        // A reload's `max-age=0` does not apply to a fresh immutable response (RFC 8246 §2).
        let young_enough = |limit| {
            now.max(self.born) < self.born + span(limit) || self.immutable && self.is_within(0, now)
        };
        !rules.no_cache
            && (!rules.authorized || self.allows_authorized)
            && rules.max_age.is_none_or(young_enough)
            && rules.min_fresh.is_none_or(|margin| self.is_within(0, now + span(margin)))
    }
}

impl Stored {
    pub(crate) fn usability(&self, rules: &RequestRules, now: Time) -> Usability {
        let freshness = &self.freshness;
        let fresh = freshness.is_within(0, now);
        if !freshness.suits(rules, now) {
            return Usability::Revalidate(if fresh { Forward::Request } else { Forward::Stale });
        }
        let accepted = rules.max_stale.filter(|_| freshness.staleness == Staleness::Tolerated);
        let window = freshness.stale_while_revalidate.max(accepted.unwrap_or(0));
        if fresh {
            Usability::Fresh
        } else if freshness.is_within(window, now) {
            Usability::StaleRefresh
        } else {
            Usability::Revalidate(Forward::Stale)
        }
    }

    /// Whether to serve this in place of an error with `status`, upstream's or the node's own.
    ///
    /// 502 and 504 mean that the origin is out of reach, from here or from a tier above, and a
    /// disconnected cache may serve stale (§4.2.4). The origin's own errors need `stale-if-error`.
    pub(crate) fn usable_on_error(
        &self,
        rules: &RequestRules,
        status: StatusCode,
        now: Time,
    ) -> bool {
        let freshness = &self.freshness;
        let disconnected = match status.as_u16() {
            502 | 504 => true,
            500 | 503 => false,
            _ => return false,
        };
        let tolerated = freshness.staleness == Staleness::Tolerated;
        let stated = freshness.stale_if_error.max(rules.stale_if_error.filter(|_| tolerated));
        let implied = (disconnected && tolerated).then_some(STALE_WHEN_DISCONNECTED);
        !rules.no_cache
            && (!rules.authorized || freshness.allows_authorized)
            && freshness.is_within(stated.or(implied).unwrap_or(0), now)
    }

    /// Whether requests that waited for this response may have it too (§4). One that must be
    /// validated for every use answers only the request that fetched it.
    pub(crate) fn suits_followers(&self) -> bool {
        self.freshness.fresh_until > self.freshness.born
            || self.freshness.stale_while_revalidate > 0
    }

    pub(crate) fn fresh_until(&self) -> Time {
        self.freshness.fresh_until
    }
}

/// When the response's age was zero (§4.2.3).
pub(super) fn birth(response: &HeaderMap, exchange: Exchange) -> Time {
    // The first member counts, and one that is no whole number is ignored (§5.1).
    let age = members(response, &header::AGE).next().and_then(seconds).unwrap_or(0);
    let by_age = exchange.requested.before(span(age));
    // `Date` is rounded down, so only the end of its second is sure to have passed.
    let apparent_age = |date| exchange.wall.0.since(date + Duration::from_millis(999));
    date(response).map_or(by_age, |date| by_age.min(exchange.received.before(apparent_age(date))))
}

/// The lifetime that the origin states (§4.2.1).
pub(super) fn stated_lifetime(
    response: &HeaderMap,
    directives: &Directives,
    received: Time,
) -> Option<Duration> {
    if let Some(seconds) = directives.s_maxage.or(directives.max_age) {
        return Some(span(seconds));
    }
    let expires = response.get(header::EXPIRES).filter(|_| !directives.targeted)?;
    // An invalid date, such as "0", is in the past (§5.3).
    Some(Time::parse(expires).unwrap_or_default().since(date(response).unwrap_or(received)))
}

/// The lifetime of a response that states none (§4.2.2).
pub(super) fn guessed_lifetime(
    status: StatusCode,
    response: &HeaderMap,
    received: Time,
    default_ttl: Option<Duration>,
) -> Option<Duration> {
    if let Some(ttl) = default_ttl {
        return Some(if status.as_u16() < 400 { ttl } else { ttl.min(LONGEST_DEFAULT_FOR_ERRORS) });
    }
    let modified = Time::parse(response.get(header::LAST_MODIFIED)?)?;
    let unchanged = date(response).unwrap_or(received).since(modified);
    Some((unchanged / HEURISTIC_DIVISOR).min(LONGEST_HEURISTIC))
}

fn date(response: &HeaderMap) -> Option<Time> {
    Time::parse(response.get(header::DATE)?)
}

fn span(seconds: u32) -> Duration {
    Duration::from_secs(seconds.into())
}
