//! Which origin a request belongs to.

use std::time::Duration;

use enroute_object::OriginId;

/// One configured origin.
#[derive(Debug)]
pub(crate) struct Origin {
    pub(crate) config: enroute_proto::Origin,
    pub(crate) default_ttl: Option<Duration>,
    pub(crate) id: OriginId,
    /// Only part of its paths are published, by a prefix or by a path in its URL.
    confined: bool,
}

impl Origin {
    pub(super) fn new(config: &enroute_proto::Origin) -> Self {
        let has_base = config.url.split_once("://").is_some_and(|(_, rest)| rest.contains('/'));
        Self {
            default_ttl: config.default_ttl_ms.map(Duration::from_millis),
            id: config.id(),
            confined: has_base || config.prefix.len() > 1,
            config: config.clone(),
        }
    }

    pub(super) fn serves<'a>(&self, host: impl Fn() -> &'a str, path: &str) -> bool {
        let own = &self.config.host;
        (own.is_empty() || bare_host(host()).eq_ignore_ascii_case(own))
            && (path.starts_with(&self.config.prefix) || self.config.prefix == "/")
    }

    pub(super) fn names(&self, object: &str) -> bool {
        self.config.names(object)
    }

    /// How the names of its objects begin.
    pub(crate) fn names_prefix(&self) -> String {
        format!("{}{}", self.config.host, self.config.prefix)
    }

    /// Whether `path` could climb out of what is published. Paths go upstream as they were sent,
    /// and it is the origin that would resolve the `..`.
    pub(crate) fn is_escaped_by(&self, path: &str) -> bool {
        self.confined && has_parent_segment(path)
    }
}

/// Without its port or a final dot.
pub(crate) fn bare_host(host: &str) -> &str {
    let host = match host.rsplit_once(':') {
        Some((name, port)) if port.bytes().all(|b| b.is_ascii_digit()) => name,
        _ => host,
    };
    host.strip_suffix('.').unwrap_or(host)
}

/// Some origins decode a path before they split it, and some end a segment at `\` or `;`.
fn has_parent_segment(path: &str) -> bool {
    if !path.contains("..") && !path.contains('%') {
        return false;
    }
    let decoded: Vec<u8> = percent_encoding::percent_decode_str(path).collect();
    decoded.split(|b| b"/\\;".contains(b)).any(|segment| segment == b"..")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn origin(url: &str, host: &str, prefix: &str) -> Origin {
        let (url, host, prefix) = (url.into(), host.into(), prefix.into());
        Origin::new(&enroute_proto::Origin { url, host, prefix, ..Default::default() })
    }

    #[test]
    fn a_host_matches_in_any_case_and_on_any_port() {
        let images = origin("http://o", "img.test", "/");
        for host in ["img.test", "IMG.test:8080", "img.test."] {
            assert!(images.serves(|| host, "/a"), "{host}");
        }
        assert!(!images.serves(|| "img.test.example", "/a"));
        assert!(origin("http://o", "[::1]", "/").serves(|| "[::1]:80", "/a"));
    }

    #[test]
    fn an_objects_name_leads_back_to_its_origin() {
        let (named, any) = (origin("http://o", "img.test", "/"), origin("http://o", "", "/"));
        assert!(named.names("img.test/a") && !any.names("img.test/a"));
        assert!(any.names("/img.test/a") && !named.names("/img.test/a"));
        assert!(!named.names("img.testing/a"));
    }

    #[test]
    fn only_a_confined_origin_refuses_parent_segments() {
        for path in ["/p/../a", "/p/%2e%2E/a", "/p/..%2fa", "/p/..\\a", "/p/..;/a", "/p/.."] {
            assert!(origin("http://o/public", "", "/").is_escaped_by(path), "{path}");
            assert!(origin("http://o", "", "/p/").is_escaped_by(path), "{path}");
            assert!(!origin("http://o", "", "/").is_escaped_by(path), "{path}");
        }
        assert!(!origin("http://o/public", "", "/").is_escaped_by("/a..b/%41.../..c"));
    }
}
