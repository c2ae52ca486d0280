//! Who may call.
//!
//! Where a token is set it decides alone: a browser never adds it by itself, so no other site can
//! borrow it. Without one the coordinator listens on loopback only, and the danger is a web page
//! in the operator's browser. Such a page can send a request here, which then names its origin, or
//! point its own host name at loopback, which then shows in `Host`.

use std::net::IpAddr;

use enroute_proto::Security;
use http::{
    Request,
    header::{CONTENT_TYPE, HOST, ORIGIN},
    uri::Authority,
};

use crate::refusal::Refusal;

const FOREIGN_HOST: &str = "without a token the coordinator answers only as localhost or a \
                            loopback address: use one of those, or set ENROUTE_TOKEN";
const FOREIGN_SITE: &str = "requests from other sites are refused";
const FORM: &str = "send `Content-Type: application/json`; what a web form could send is refused";

/// All that the purge token may call.
const PURGES: [&str; 3] = ["/api/purge", "/enroute.v1.Admin/Purge", "/enroute.v1.Admin/PurgeMany"];

pub(super) struct Guard {
    pub(super) security: Security,
    /// The host of the address that the coordinator was told to listen on.
    pub(super) own_host: String,
}

impl Guard {
    /// For what tells little and changes nothing: the dashboard's files and the metrics.
    pub(super) fn admit_reader<B>(&self, request: &Request<B>) -> Result<(), Refusal> {
        let known = |authority: Authority| self.is_own(authority.host());
        if self.security.token.is_some() || authority(request).is_none_or(known) {
            Ok(())
        } else {
            Err(Refusal::Forbidden(FOREIGN_HOST))
        }
    }

    /// For gRPC and the API.
    pub(super) fn admit_caller<B>(&self, request: &Request<B>) -> Result<(), Refusal> {
        if self.security.token.is_some() {
            return self.check_token(request);
        }
        self.admit_reader(request)?;
        if is_cross_site(request) {
            Err(Refusal::Forbidden(FOREIGN_SITE))
        } else if is_form(request) {
            Err(Refusal::Forbidden(FORM))
        } else {
            Ok(())
        }
    }

    fn check_token<B>(&self, request: &Request<B>) -> Result<(), Refusal> {
        if !self.security.admits_purge(request.headers()) {
            Err(Refusal::Token)
        } else if self.security.admits(request.headers()) || PURGES.contains(&request.uri().path())
        {
            Ok(())
        } else {
            Err(Refusal::Forbidden("that is the purge token, which may do nothing but purge"))
        }
    }

    fn is_own(&self, host: &str) -> bool {
        let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
        host.eq_ignore_ascii_case("localhost")
            || host.eq_ignore_ascii_case(&self.own_host)
            || address.is_ok_and(|address| address.to_canonical().is_loopback())
    }
}

/// `None` only where the request names no host, as no browser's does.
fn authority<B>(request: &Request<B>) -> Option<Authority> {
    let unreadable = || Authority::from_static("invalid");
    let header = request.headers().get(HOST);
    let header = header.map(|host| host.as_bytes().try_into().unwrap_or_else(|_| unreadable()));
    request.uri().authority().cloned().or(header)
}

fn header<B>(request: &Request<B>, name: impl http::header::AsHeaderName) -> Option<String> {
    let value = request.headers().get(name)?;
    Some(String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase())
}

fn is_cross_site<B>(request: &Request<B>) -> bool {
    let is_ours = |origin: String| {
        let theirs = origin.split_once("://").zip(authority(request));
        theirs.is_some_and(|((_, theirs), ours)| ours == theirs)
    };
    header(request, ORIGIN).is_some_and(|origin| !is_ours(origin))
        || header(request, "sec-fetch-site").is_some_and(|by| by != "same-origin" && by != "none")
}

/// Older browsers name no origin when they post a form.
fn is_form<B>(request: &Request<B>) -> bool {
    let forms = ["application/x-www-form-urlencoded", "multipart/form-data", "text/plain"];
    header(request, CONTENT_TYPE)
        .is_some_and(|kind| forms.iter().any(|form| kind.starts_with(form)))
}

#[cfg(test)]
mod tests {
    use enroute_proto::Token;

    use super::*;

    fn call(token: Option<&str>, headers: &[(&str, &str)]) -> Result<(), Refusal> {
        let security = Security { token: token.map(|token| Token::new(token).unwrap()), tls: None };
        let request = headers.iter().fold(Request::post("/api/purge"), |request, (name, value)| {
            request.header(*name, *value)
        });
        Guard { security, own_host: "desk".into() }.admit_caller(&request.body(()).unwrap())
    }

    #[test]
    fn without_a_token_only_loopback_names_are_answered() {
        for host in ["localhost:1", "LOCALHOST", "127.0.0.9:1", "[::1]:1", "desk:1"] {
            assert_eq!(call(None, &[("host", host)]), Ok(()), "{host}");
        }
        for host in ["other.test:1", "127.0.0.1.other.test", "localhost.other.test", "", "a b"] {
            assert_eq!(call(None, &[("host", host)]), Err(Refusal::Forbidden(FOREIGN_HOST)));
        }
    }

    #[test]
    fn without_a_token_other_sites_are_refused() {
        let with = |name, value| call(None, &[("host", "localhost:1"), (name, value)]);
        assert_eq!(with("origin", "http://localhost:1"), Ok(()));
        assert_eq!(with("sec-fetch-site", "same-origin"), Ok(()));
        assert_eq!(with("content-type", "application/json"), Ok(()));
        for origin in ["http://localhost:2", "https://other.test", "null", ""] {
            assert_eq!(with("origin", origin), Err(Refusal::Forbidden(FOREIGN_SITE)));
        }
        assert_eq!(with("sec-fetch-site", "same-site"), Err(Refusal::Forbidden(FOREIGN_SITE)));
        assert_eq!(with("content-type", "Text/Plain; a=b"), Err(Refusal::Forbidden(FORM)));
    }

    #[test]
    fn a_token_decides_alone() {
        assert_eq!(call(Some("s"), &[("host", "localhost")]), Err(Refusal::Token));
        assert_eq!(call(Some("s"), &[("host", "cdn.test"), ("authorization", "Bearer s")]), Ok(()));
    }
}
