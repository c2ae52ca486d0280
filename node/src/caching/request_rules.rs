//! What a request asks of a cache (RFC 9111 §5.2.1).

use http::{HeaderMap, Method, header};

use super::syntax::{MOST_SECONDS, members, seconds, split_once, unquoted};

/// A request's method and caching fields, read once. The default is a plain `GET`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RequestRules {
    other_method: bool,
    head: bool,
    only_if_cached: bool,
    pub(super) no_cache: bool,
    pub(super) no_store: bool,
    pub(super) max_age: Option<u32>,
    pub(super) min_fresh: Option<u32>,
    pub(super) max_stale: Option<u32>,
    pub(super) stale_if_error: Option<u32>,
    pub(super) authorized: bool,
    pub(super) conditional: bool,
    range: bool,
}

impl RequestRules {
    pub(crate) fn of(method: &Method, request: &HeaderMap) -> Self {
        let head = method == Method::HEAD;
        let mut rules =
            Self { head, other_method: !head && method != Method::GET, ..Self::default() };
        // One pass over the names is cheaper than a lookup for each field that is rarely there.
        for name in request.keys() {
            match *name {
                header::CACHE_CONTROL => members(request, name).for_each(|d| rules.add(d)),
                // HTTP/1.0's way to say it, which `Cache-Control` overrides (§5.4).
                header::PRAGMA if !request.contains_key(header::CACHE_CONTROL) => {
                    rules.no_cache =
                        members(request, name).any(|m| m.eq_ignore_ascii_case(b"no-cache"));
                }
                header::AUTHORIZATION => rules.authorized = true,
                // Only `GET` has ranges (RFC 9110 §14.2).
                header::RANGE => rules.range = method == Method::GET,
                header::IF_MATCH
                | header::IF_NONE_MATCH
                | header::IF_MODIFIED_SINCE
                | header::IF_UNMODIFIED_SINCE => rules.conditional = true,
                _ => {}
            }
        }
        rules
    }

    fn add(&mut self, directive: &[u8]) {
        let (name, argument) = split_once(directive, b'=');
        let span = argument.map(unquoted).and_then(seconds);
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        self.no_cache |= is("no-cache");
        self.no_store |= is("no-store");
        self.only_if_cached |= is("only-if-cached");
        if is("max-age") {
            self.max_age = self.max_age.or(span);
        } else if is("min-fresh") {
            self.min_fresh = self.min_fresh.or(span);
        } else if is("max-stale") {
            self.max_stale = if argument.is_some() { span } else { Some(MOST_SECONDS) };
        } else if is("stale-if-error") {
            self.stale_if_error = span;
        }
    }

    /// `GET` or `HEAD`: the methods that a stored response can answer.
    pub(crate) fn is_read(&self) -> bool {
        !self.other_method
    }

    pub(crate) fn is_head(&self) -> bool {
        self.head
    }

    pub(crate) fn is_conditional(&self) -> bool {
        self.conditional
    }

    pub(crate) fn has_range(&self) -> bool {
        self.range
    }

    /// With no usable copy the answer is 504, and upstream is not asked (§5.2.1.7).
    pub(crate) fn only_if_cached(&self) -> bool {
        self.only_if_cached
    }

    /// False where the response will most likely be this client's alone.
    pub(crate) fn may_share_fill(&self) -> bool {
        !self.no_store && !self.authorized
    }
}
