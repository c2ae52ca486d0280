//! Brings every form of request target to one: a path and query, with `Host` beside it
//! (RFC 9112 §3.2, RFC 9113 §8.3.1).

use http::{HeaderMap, HeaderValue, Method, Request, Uri, Version, header};

use super::refusal::Refused;

pub(super) fn normalise<B>(request: &mut Request<B>) -> Result<(), Refused> {
    if request.method() == Method::CONNECT {
        return Err(Refused::Connect);
    }
    if let Some(authority) = request.uri().authority() {
        let host = HeaderValue::from_str(authority.as_str()).map_err(|_| Refused::Host)?;
        let uri = request.uri();
        let target = match uri.query() {
            Some(query) => format!("{}?{query}", uri.path()),
            None => uri.path().to_owned(),
        };
        *request.uri_mut() = Uri::try_from(target).map_err(|_| Refused::Target)?;
        request.headers_mut().insert(header::HOST, host);
    }
    let path = request.uri().path();
    if !(path.starts_with('/') || path == "*" && request.method() == Method::OPTIONS) {
        return Err(Refused::Target);
    }
    check_host(request.headers(), request.version())
}

fn check_host(headers: &HeaderMap, version: Version) -> Result<(), Refused> {
    let is_host_byte = |byte: &u8| byte.is_ascii_alphanumeric() || b".-:_[]~%".contains(byte);
    let mut hosts = headers.get_all(header::HOST).iter();
    match (hosts.next(), hosts.next()) {
        (Some(host), None) if host.as_bytes().iter().all(is_host_byte) => Ok(()),
        (None, _) if version == Version::HTTP_10 => Ok(()),
        _ => Err(Refused::Host),
    }
}
