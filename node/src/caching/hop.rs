//! What a node says of itself in the messages that it passes on: `Via` (RFC 9110 §7.6.3) and
//! `Cache-Status` (RFC 9211).

use std::sync::LazyLock;

use http::{HeaderMap, HeaderValue, header};

use super::{
    WallTime,
    forwarding::strip_hop_by_hop,
    syntax::{append_member, appended, is_token_byte},
};

/// A request that has come through more proxies than this is going round some that hide our mark.
const MOST_HOPS: usize = 32;

/// Tells this process from others of the same name.
static INSTANCE: LazyLock<u32> = LazyLock::new(rand::random);

/// Why a request went upstream (RFC 9211 §2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Forward {
    UriMiss,
    VaryMiss,
    Stale,
    /// A fresh copy is held, but the request does not allow its use.
    Request,
    Method,
    Bypass,
}

/// What became of a request that went upstream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Detail {
    None,
    /// It shared another request's fill.
    Collapsed,
    /// Upstream confirmed the copy.
    NotModified,
    /// The version was derived here from what upstream sent.
    Transcoded,
    /// Upstream failed, and a stale copy stood in.
    StaleOnError,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CacheStatus {
    Hit,
    /// Derived from a copy held here.
    Transcoded,
    /// Served stale while it is refreshed.
    Stale,
    Forwarded(Forward, Detail),
}

/// This node as one hop on a message's way.
#[derive(Clone, Debug)]
pub(crate) struct Hop {
    /// The name as `Cache-Status` spells it.
    item: String,
    hit: HeaderValue,
    response_via: HeaderValue,
    /// Also names this process, since nodes that run alone share a name and may stand in a chain.
    request_via: HeaderValue,
}

impl Hop {
    pub(crate) fn new(name: &str) -> Self {
        let instance = *INSTANCE;
        let plain = |c: char| if u8::try_from(c).is_ok_and(is_token_byte) { c } else { '-' };
        let token: String = name.chars().map(plain).collect();
        // A structured token begins with a letter (RFC 8941 §3.3.4).
        let item = match token.starts_with(|c: char| c.is_ascii_alphabetic()) {
            true => token.clone(),
            false => format!("\"{token}\""),
        };
        Self {
            hit: field(format!("{item}; hit")),
            response_via: field(format!("1.1 {token}")),
            request_via: field(format!("1.1 {token} (enroute/{instance:08x})")),
            item,
        }
    }

    /// Whether the request has been here before. The answer is then 508.
    pub(crate) fn is_loop(&self, request: &HeaderMap) -> bool {
        appended(request, &header::VIA)
            .enumerate()
            .any(|(before, hop)| hop == self.request_via.as_bytes() || before >= MOST_HOPS)
    }

    /// Readies a request for upstream.
    pub(crate) fn forward(&self, request: &mut HeaderMap) {
        append_member(request, header::VIA, &self.request_via);
    }

    /// Readies a response from upstream for storing or passing on.
    pub(crate) fn receive(&self, response: &mut HeaderMap, now: WallTime) {
        strip_hop_by_hop(response);
        // RFC 9110 §6.6.1.
        response.entry(header::DATE).or_insert_with(|| now.to_header());
        append_member(response, header::VIA, &self.response_via);
    }

    /// Appends this node to `Cache-Status`, after the nodes nearer the origin.
    pub(crate) fn mark(&self, response: &mut HeaderMap, status: CacheStatus) {
        let item = &self.item;
        let member = match status {
            CacheStatus::Hit => return append_member(response, header::CACHE_STATUS, &self.hit),
            CacheStatus::Transcoded => format!("{item}; hit; detail=transcoded"),
            CacheStatus::Stale => format!("{item}; hit; detail=stale"),
            CacheStatus::Forwarded(why, detail) => {
                [item, "; fwd=", why.label(), detail.parameter()].concat()
            }
        };
        append_member(response, header::CACHE_STATUS, &field(member));
    }
}

impl Forward {
    fn label(self) -> &'static str {
        match self {
            Self::UriMiss => "uri-miss",
            Self::VaryMiss => "vary-miss",
            Self::Stale => "stale",
            Self::Request => "request",
            Self::Method => "method",
            Self::Bypass => "bypass",
        }
    }
}

impl Detail {
    fn parameter(self) -> &'static str {
        match self {
            Self::None => "",
            Self::Collapsed => "; collapsed",
            Self::NotModified => "; fwd-status=304",
            Self::Transcoded => "; detail=transcoded",
            Self::StaleOnError => "; detail=stale-if-error",
        }
    }
}

fn field(text: String) -> HeaderValue {
    HeaderValue::try_from(text).expect("made of tokens and ASCII punctuation")
}
