//! The last step of every request, be it a hit, a miss or an error.

use std::sync::Arc;

use http::{HeaderMap, HeaderValue, Response, StatusCode, Uri, header};

use super::{download_name, gunzip, location::Visit, target::Manner};
use crate::{
    body::Body,
    caching::{Audience, CacheStatus, Stored, expand, is_secure, vary_on},
    failure::Failure,
    observe::OriginalWidth,
    provenance::Provenance,
    settings::{Settings, Version},
};

/// A response that lacks only what this node says of it.
pub(super) struct Draft {
    pub(super) response: Response<Body>,
    pub(super) status: CacheStatus,
    pub(super) provenance: Option<Provenance>,
    pub(super) manner: Manner,
    pub(super) amendment: Option<Box<Amendment>>,
}

/// What it takes to fit a response to one client. Copies are stored, and go to other nodes, as the
/// origin sent them, so that nothing of one client's reaches another.
pub(super) struct Amendment {
    origin: usize,
    version: Arc<Version>,
    host: Option<HeaderValue>,
    secure: bool,
    /// `None` for a method that no copy can answer.
    head: Option<Stored>,
}

impl Amendment {
    /// `None` for nearly every hit, whose stored fields then go out without being parsed.
    pub(super) fn of(
        head: Option<&Stored>,
        (origin, version): (usize, &Arc<Version>),
        request: &HeaderMap,
        audience: Audience,
    ) -> Option<Box<Self>> {
        let is_needed = head.is_none_or(|head| head.has_names() || head.varies_on_coding());
        (is_needed && audience == Audience::Client).then(|| {
            let (host, secure) = (request.get(header::HOST).cloned(), is_secure(request));
            Box::new(Self {
                origin,
                version: Arc::clone(version),
                host,
                secure,
                head: head.cloned(),
            })
        })
    }

    fn apply(
        &self,
        response: &mut Response<Body>,
        settings: &Settings,
        uri: &Uri,
        by_dialect: bool,
    ) {
        let is_edited = |head: &Stored| {
            head.has_names() || head.must_be_decoded() || head.header(&header::VARY).is_some()
        };
        // A `Vary` of its own can go beside the stored lines.
        if self.head.as_ref().is_none_or(is_edited) {
            expand(response);
        }
        let Self { origin, ref version, secure, .. } = *self;
        let host = self.host.as_ref().and_then(|host| host.to_str().ok()).unwrap_or_default();
        relocate(response, &Visit { settings, origin, version, uri, host, secure }, by_dialect);
        let Some(head) = &self.head else { return };
        if head.is_derived() {
            rename(response.headers_mut(), head);
        }
        if head.varies_on_coding() {
            vary_on(response.headers_mut(), "Accept-Encoding");
        }
        // Anything else is a refusal of the request's conditions, or a part that cannot be decoded.
        let is_whole = [head.status(), StatusCode::NOT_MODIFIED].contains(&response.status())
            && head.status() != StatusCode::PARTIAL_CONTENT;
        if is_whole && head.must_be_decoded() {
            gunzip::decode(response);
        }
    }
}

fn relocate(response: &mut Response<Body>, visit: &Visit<'_>, by_dialect: bool) {
    let is_redirect = response.status().is_redirection();
    if by_dialect
        && is_redirect
        && let Some(field) = response.headers_mut().get_mut(header::LOCATION)
        && let Some(url) = field.to_str().ok().and_then(|it| visit.for_dialect(it)?.try_into().ok())
    {
        *field = url;
        return;
    }
    for name in [header::LOCATION, header::CONTENT_LOCATION] {
        if let Some(field) = response.headers_mut().get_mut(&name)
            && let Some(mut url) =
                str::from_utf8(field.as_bytes()).ok().and_then(|it| visit.for_client(it))
        {
            if is_redirect && !by_dialect && name == header::LOCATION {
                visit.keep_version(&mut url);
            }
            if let Ok(rewritten) = url.try_into() {
                *field = rewritten;
            }
        }
    }
}

fn rename(response: &mut HeaderMap, head: &Stored) {
    if let Some(field) = response.get_mut(header::CONTENT_DISPOSITION)
        && let Some(content_type) = head.header(&header::CONTENT_TYPE)
        && let Some(renamed) = download_name::renamed(field.as_bytes(), content_type.as_bytes())
        && let Ok(renamed) = renamed.try_into()
    {
        *field = renamed;
    }
}

pub(crate) struct Served {
    pub(crate) response: Response<Body>,
    /// What the response reports, if it is this node's own error.
    pub(crate) failure: Option<Failure>,
}

pub(super) fn finish(draft: Result<Draft, Failure>, settings: &Settings, uri: &Uri) -> Served {
    let Draft { mut response, status, provenance, manner, amendment } = match draft {
        Ok(draft) => draft,
        Err(failure) => return Served { response: failure.response(), failure: Some(failure) },
    };
    if let Some(amendment) = amendment {
        amendment.apply(&mut response, settings, uri, manner.terms.is_some());
    }
    if let Some(terms) = manner.terms {
        terms.apply(&mut response);
    }
    settings.hop.mark(response.headers_mut(), status);
    if manner.negotiated {
        vary_on(response.headers_mut(), "Accept");
    }
    if settings.config.access_log.as_ref().is_some_and(|log| log.json)
        && let Some(width) = provenance.as_ref().and_then(Provenance::original_width)
    {
        response.extensions_mut().insert(OriginalWidth(width));
    }
    Served { response, failure: None }
}
