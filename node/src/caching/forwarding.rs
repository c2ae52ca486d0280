//! Which fields end at this hop (RFC 9110 §7.6.1), and whose word is taken on where a request came
//! from.

use std::{net::IpAddr, str::FromStr};

use http::{HeaderMap, HeaderName, HeaderValue, Method, header};

use super::{
    Audience,
    syntax::{append_member, appended, list, members, remove_where},
};

pub(crate) static X_REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
static X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
pub(super) static X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// An address, or a range of them in CIDR notation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Network {
    first: u128,
    host_bits: u32,
}

impl Network {
    fn contains(&self, address: IpAddr) -> bool {
        (bits(address) ^ self.first).checked_shr(self.host_bits).unwrap_or(0) == 0
    }
}

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (address, prefix) =
                text.split_once('/').map_or((text, None), |(a, p)| (a, Some(p)));
            let address: IpAddr = address.parse().ok()?;
            let width: u32 = if address.is_ipv4() { 32 } else { 128 };
            let prefix = prefix.map_or(Ok(width), str::parse).ok()?;
            Some(Self { first: bits(address), host_bits: width.checked_sub(prefix)? })
        };
        parse().ok_or_else(|| format!("`{text}` is not an address or a range such as 10.0.0.0/8"))
    }
}

fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// The other end of a connection, with its forwarding fields made once.
#[derive(Debug)]
pub(crate) struct Sender {
    audience: Audience,
    address: IpAddr,
    address_field: HeaderValue,
    scheme_field: HeaderValue,
}

impl Sender {
    pub(crate) fn new(audience: Audience, address: IpAddr, secure: bool) -> Self {
        let address = address.to_canonical();
        Self {
            audience,
            address,
            address_field: address.to_string().try_into().expect("an address is ASCII"),
            scheme_field: HeaderValue::from_static(if secure { "https" } else { "http" }),
        }
    }
}

/// Leaves a request's fields as upstream will see them, and returns the client's address.
///
/// This comes before the lookup, so that `Vary` compares what the origin saw. Otherwise a client
/// could name a field in `Connection` and have a response stored under a value that had no part in it.
pub(crate) fn accept_request(
    method: &Method,
    headers: &mut HeaderMap,
    sender: &Sender,
    trusted_proxies: &[Network],
) -> IpAddr {
    strip_hop_by_hop(headers);
    if sender.audience == Audience::Peer {
        return sender.address;
    }
    let is_trusted = |address| trusted_proxies.iter().any(|network| network.contains(address));
    let trusted = is_trusted(sender.address);
    let stored = method == Method::GET || method == Method::HEAD;
    remove_where(headers, |name| match claim(name) {
        Claim::Cluster => true,
        Claim::Client => !trusted,
        Claim::Target => !trusted || stored,
        Claim::Method => stored,
        Claim::None => false,
    });
    append_member(headers, X_FORWARDED_FOR.clone(), &sender.address_field);
    headers.entry(&X_FORWARDED_PROTO).or_insert_with(|| sender.scheme_field.clone());
    if !trusted {
        return sender.address;
    }
    // Each proxy appends the address that it heard from; what precedes a stranger is hearsay.
    let chain = appended(headers, &X_FORWARDED_FOR).rev();
    let mut chain = chain.map_while(|text| str::from_utf8(text).ok()?.parse().ok());
    chain.find(|&address| !is_trusted(address)).unwrap_or(sender.address)
}

/// What a request field claims. Origins act on these, and none of them is part of the cache key.
enum Claim {
    Cluster,
    /// Who the client is, and how it connected.
    Client,
    /// That another host or path was asked for.
    Target,
    /// That another method was meant.
    Method,
    None,
}

fn claim(name: &HeaderName) -> Claim {
    match name.as_str() {
        "x-forwarded-for" | "x-forwarded-proto" | "x-real-ip" => Claim::Client,
        "forwarded" | "x-host" | "x-original-host" | "x-original-url" | "x-rewrite-url" => {
            Claim::Target
        }
        "x-http-method" | "x-http-method-override" | "x-method-override" => Claim::Method,
        // CGI and its heirs read `_` in a name as `-`.
        other if other.starts_with("x-forwarded") || other.starts_with("x_forwarded") => {
            Claim::Target
        }
        _ if is_cluster_header(name) => Claim::Cluster,
        _ => Claim::None,
    }
}

pub(super) fn strip_hop_by_hop(headers: &mut HeaderMap) {
    if !headers.keys().any(is_hop_by_hop) {
        return;
    }
    // A transfer coding overrides the stated length (RFC 9112 §6.3).
    if headers.contains_key(header::TRANSFER_ENCODING) {
        headers.remove(header::CONTENT_LENGTH);
    }
    let is_named = |name: &&HeaderName| {
        is_hop_by_hop(name)
            || members(headers, &header::CONNECTION).any(|m| m.eq_ignore_ascii_case(name.as_ref()))
    };
    for name in headers.keys().filter(is_named).cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
}

/// Whether this value of `Connection` ends the connection.
pub(crate) fn says_close(connection: &[u8]) -> bool {
    list(connection).any(|option| option.eq_ignore_ascii_case(b"close"))
}

/// Whether an HTTP/1.0 request asks for its connection to be kept (RFC 9112 §9.3).
pub(crate) fn says_keep_alive(request: &HeaderMap) -> bool {
    let says =
        |word: &[u8]| members(request, &header::CONNECTION).any(|it| it.eq_ignore_ascii_case(word));
    says(b"keep-alive") && !says(b"close")
}

/// Whether the client of an accepted request used HTTPS.
pub(crate) fn is_secure(request: &HeaderMap) -> bool {
    members(request, &X_FORWARDED_PROTO).next().is_some_and(|it| it.eq_ignore_ascii_case(b"https"))
}

fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection"
            | "expect"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authentication-info"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "transfer-encoding"
            | "upgrade"
    )
}

/// Removes the fields that only nodes may exchange.
pub(crate) fn strip_cluster_headers(headers: &mut HeaderMap) {
    remove_where(headers, is_cluster_header);
}

pub(super) fn is_cluster_header(name: &HeaderName) -> bool {
    name.as_str().starts_with("enroute-")
}
