//! What a request that changes something makes invalid (RFC 9111 §4.4).

use http::{HeaderMap, Method, StatusCode, Uri, header};

/// The targets, each a path with its query, whose stored responses are invalid after this exchange:
/// the request's own, and those in `Location` and `Content-Location` that stay on `host`.
pub(crate) fn invalidated(
    method: &Method,
    target: &str,
    host: Option<&str>,
    status: StatusCode,
    response: &HeaderMap,
) -> Vec<String> {
    if method.is_safe() || !(status.is_success() || status.is_redirection()) {
        return Vec::new();
    }
    let mut targets = vec![target.to_owned()];
    for name in [header::LOCATION, header::CONTENT_LOCATION] {
        let named =
            response.get(name).and_then(|value| resolve(value.to_str().ok()?, target, host));
        targets.extend(named.filter(|named| !targets.contains(named)));
    }
    targets
}

/// RFC 3986 §5.2. `None` for another host, whose responses are not this one's to invalidate.
pub(crate) fn resolve(reference: &str, base: &str, host: Option<&str>) -> Option<String> {
    let reference = reference.split('#').next()?;
    let first_segment = reference.split(['/', '?']).next()?;
    if reference.starts_with("//") {
        return resolve(&format!("http:{reference}"), base, host);
    }
    if first_segment.contains(':') {
        let url: Uri = reference.parse().ok()?;
        let ours = url.authority()?.as_str().eq_ignore_ascii_case(host?);
        let query = url.query().map(|query| format!("?{query}")).unwrap_or_default();
        return ours.then(|| format!("{}{query}", url.path()));
    }
    let (path, query) = reference.split_at(reference.find('?').unwrap_or(reference.len()));
    let base_path = base.split('?').next()?;
    let path = match path {
        "" if query.is_empty() => return None,
        "" => base_path.to_owned(),
        _ if path.starts_with('/') => path.to_owned(),
        _ => format!("{}/{path}", base_path.rsplit_once('/')?.0),
    };
    Some(without_dot_segments(&path) + query)
}

fn without_dot_segments(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    format!("/{}", kept.join("/"))
}
