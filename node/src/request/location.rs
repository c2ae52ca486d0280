//! Turns a URL that the origin names into the one that the client must ask for.

use enroute_object::dialect;
use http::{Uri, uri::Authority};

use super::target::target_of;
use crate::{
    caching::resolve,
    settings::{Settings, Version},
};

/// What a request was for, and how its client came.
pub(super) struct Visit<'a> {
    pub(super) settings: &'a Settings,
    /// In `settings.origins`.
    pub(super) origin: usize,
    pub(super) version: &'a Version,
    pub(super) uri: &'a Uri,
    /// Empty for an HTTP/1.0 client that named none.
    pub(super) host: &'a str,
    pub(super) secure: bool,
}

/// An http or https URL, or a reference that is relative to one (RFC 3986 §4.1).
struct Reference<'a> {
    /// `None` without a scheme.
    secure: Option<bool>,
    authority: Option<Authority>,
    /// Path, query and fragment.
    rest: &'a str,
}

impl<'a> Reference<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (secure, rest) = match text.split_once(':') {
            Some((scheme, rest)) if !scheme.contains(['/', '?', '#']) => {
                let is = |known| scheme.eq_ignore_ascii_case(known) && rest.starts_with("//");
                (Some((is("https") || is("http")).then(|| is("https"))?), rest)
            }
            _ => (None, text),
        };
        let Some(rest) = rest.strip_prefix("//") else {
            return Some(Self { secure, authority: None, rest });
        };
        let (authority, rest) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        Some(Self { secure, authority: Some(authority.parse().ok()?), rest })
    }

    fn port(&self) -> u16 {
        let default = if self.secure == Some(true) { 443 } else { 80 };
        self.authority.as_ref().and_then(Authority::port_u16).unwrap_or(default)
    }
}

impl Visit<'_> {
    /// `text` as the client needs it; `None` if it leads away from this site.
    pub(super) fn for_client(&self, text: &str) -> Option<String> {
        let named = Reference::parse(text)?;
        match self.target(&named) {
            Some(target) => Some(self.address(&named, &target)),
            None => (self.is_clients(&named) || named.authority.is_none()).then(|| text.into()),
        }
    }

    fn is_clients(&self, named: &Reference<'_>) -> bool {
        named.authority.as_ref().is_some_and(|it| it == self.host)
    }

    /// The URL of `target` on this site, for a client whom the origin sent to `named`.
    fn address(&self, named: &Reference<'_>, target: &str) -> String {
        if named.authority.is_none() || self.host.is_empty() {
            // A path must not come to begin like a host.
            let guard = if target[1..].starts_with(['/', '\\']) { "/." } else { "" };
            return format!("{guard}{target}");
        }
        let is_clients = self.is_clients(named);
        // An origin that sends clients to HTTPS would do so again and again if they stayed.
        let is_upgrade = named.secure == Some(true)
            && (is_clients || !self.is_origin_secure() || path_of(target) == self.uri.path());
        match (self.secure, is_upgrade) {
            (false, false) => format!("http://{}{target}", self.host),
            // The client's port is the one for plain HTTP.
            (false, true) if !is_clients => format!("https://{}{target}", without_port(self.host)),
            _ => format!("https://{}{target}", self.host),
        }
    }

    /// `text` as a path on this site, if it names something of the origin's that is published.
    pub(super) fn path_here(&self, text: &str) -> Option<String> {
        self.target(&Reference::parse(text)?)
    }

    /// A redirect for a client that came through a dialect: the dialect's URL for the same recipe of
    /// the new source. `None` if that is not on this origin, or no such URL can name it.
    pub(super) fn for_dialect(&self, text: &str) -> Option<String> {
        let request = dialect::Request::new(self.host, target_of(self.uri));
        let source = self.settings.dialects.read(&request).ok()??.object;
        let source = &source[source.find('/')?..];
        let named = Reference::parse(text)?;
        let target = match named.authority.is_none() && !named.rest.starts_with('/') {
            true => resolve(named.rest, source, None)?,
            false => self.target(&named).or_else(|| {
                (self.is_clients(&named) && named.rest.starts_with('/')).then(|| named.rest.into())
            })?,
        };
        let url = self.settings.dialects.relocated(&request, target.split('#').next()?)?;
        Some(self.address(&named, &url))
    }

    /// Adds the parameter that picked the version to the target of a redirect. The redirect of a
    /// version that the origin makes leads to that version already.
    pub(super) fn keep_version(&self, url: &mut String) {
        let picks = |pair: &&str| {
            pair.starts_with("as=")
                || (self.settings.config.width_parameter && pair.starts_with("w="))
        };
        let end = url.find('#').unwrap_or(url.len());
        let query = url[..end].split_once('?').map(|(_, query)| query);
        if self.version.is_at_origin()
            || end == 0
            || query.is_some_and(|query| query.split('&').any(|pair| pair.starts_with("as=")))
        {
            return;
        }
        let own: Vec<_> = self.uri.query().unwrap_or_default().split('&').filter(picks).collect();
        let joint = query.map_or("?", |query| if query.is_empty() { "" } else { "&" });
        url.insert_str(end, &format!("{joint}{}", own.join("&")));
    }

    fn target(&self, named: &Reference<'_>) -> Option<String> {
        let Self { settings, .. } = self;
        let origin = &settings.origins[self.origin];
        let own = Reference::parse(&origin.config.url)?;
        let target = match &named.authority {
            Some(authority) if !is_origins(authority, &own, &origin.config.host_header) => {
                return None;
            }
            // It is relative to the path that the origin saw, which may not be the client's.
            None if !named.rest.starts_with('/') => {
                let asked = self.version.origin_target(self.uri.path())?;
                resolve(named.rest, &asked, None)?
            }
            _ => match named.rest.strip_prefix(own.rest)? {
                rest if rest.starts_with('/') => rest.into(),
                rest if rest.is_empty() || rest.starts_with(['?', '#']) => format!("/{rest}"),
                _ => return None,
            },
        };
        let serving = settings.origin_for(|| self.host, path_of(&target))?;
        (settings.origins[serving].id == origin.id).then_some(target)
    }

    fn is_origin_secure(&self) -> bool {
        self.settings.origins[self.origin].config.url.starts_with("https:")
    }
}

/// Servers join the name that they were sent with the port that they listen on, or with none.
fn is_origins(named: &Authority, url: &Reference<'_>, host_header: &str) -> bool {
    let header: Option<Authority> = host_header.parse().ok();
    let mut names = url.authority.iter().chain(&header);
    let is_own = |port| {
        [80, 443, url.port()].contains(&port)
            || header.as_ref().and_then(Authority::port_u16) == Some(port)
    };
    names.any(|own| own.host().eq_ignore_ascii_case(named.host()))
        && named.port_u16().is_none_or(is_own)
}

fn path_of(target: &str) -> &str {
    target.split(['?', '#']).next().unwrap_or_default()
}

fn without_port(host: &str) -> &str {
    host.rsplit_once(':').filter(|(_, port)| !port.contains(']')).map_or(host, |(name, _)| name)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::example;

    /// Each case is what the origin names, and what a client of `/a?x=1&as=small` gets.
    fn check(url: &str, prefix: &str, secure: bool, cases: &[(&str, Option<&str>)]) {
        let mut config = example().config;
        (config.origins[0].url, config.origins[0].prefix) = (url.into(), prefix.into());
        config.origins[0].host_header = "www.test".into();
        let (settings, uri) = (Settings::new(config).unwrap(), Uri::from_static("/a?x=1&as=small"));
        let version = &settings.versions.called("small").unwrap();
        let visit =
            Visit { settings: &settings, origin: 0, version, uri: &uri, host: "cdn:81", secure };
        for (named, expected) in cases {
            let mut rewritten = visit.for_client(named);
            rewritten.iter_mut().for_each(|url| visit.keep_version(url));
            assert_eq!(rewritten.as_deref(), *expected, "{named}");
        }
    }

    #[test]
    fn the_origins_address_and_base_become_the_clients() {
        check(
            "http://o:90/base",
            "/",
            false,
            &[
                ("http://o:90/base/b?v=2#f", Some("http://cdn:81/b?v=2&as=small#f")),
                ("HTTP://WWW.test:90/base", Some("http://cdn:81/?as=small")),
                ("//www.test/base/b?", Some("http://cdn:81/b?as=small")),
                ("/base/b?as=large", Some("/b?as=large")),
                ("/base//elsewhere.test", Some("/.//elsewhere.test?as=small")),
                ("b:c/d", None),
                ("b/c:d", Some("b/c:d?as=small")),
                ("http://cdn:81/b", Some("http://cdn:81/b?as=small")),
                ("http://o:91/base/b", None),
                ("http://o:90/basement", None),
                ("http://o:90@elsewhere.test/base/b", None),
                ("http://www.test.elsewhere.test/base/b", None),
            ],
        );
        check("http://o", "/a", false, &[("http://o/login", None)]);
    }

    #[test]
    fn the_scheme_is_the_clients_unless_the_origin_insists_on_https() {
        check("http://o", "/", true, &[("http://o/b", Some("https://cdn:81/b?as=small"))]);
        check("http://o", "/", false, &[("https://o/b", Some("https://cdn/b?as=small"))]);
        check(
            "https://o",
            "/",
            false,
            &[
                ("https://o/b", Some("http://cdn:81/b?as=small")),
                ("https://o/a", Some("https://cdn/a?as=small")),
            ],
        );
    }
}
