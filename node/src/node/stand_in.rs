//! The requests that a plan's fills send in clients' stead.

use std::sync::OnceLock;

use enroute_proto::RequestSample;
use http::{HeaderMap, StatusCode, header};

use crate::caching::{Stored, guessed_request, request_of, variant_for};

/// As many as a node pins of one version.
const MOST_VARIANTS: usize = 3;

pub(super) struct StandIn<'a> {
    /// `None` if no client's request is known.
    sample: Option<&'a RequestSample>,
    is_derived: bool,
    is_secure: bool,
    /// Made when first needed: every assignment is checked again and again, and few vary.
    headers: OnceLock<HeaderMap>,
}

impl<'a> StandIn<'a> {
    /// One for each variant of a version that is to be held, and at least one. `is_secure` is the
    /// guess at the clients' scheme.
    pub(super) fn all(
        samples: &'a [RequestSample],
        is_derived: bool,
        is_secure: bool,
    ) -> impl Iterator<Item = Self> {
        let is_asked_for = is_derived && samples.iter().any(|sample| sample.derived);
        let wanted = samples.iter().filter(move |sample| sample.derived || !is_asked_for);
        let wanted = wanted.take(MOST_VARIANTS).map(Some).chain(samples.is_empty().then_some(None));
        wanted.map(move |sample| Self { sample, is_derived, is_secure, headers: OnceLock::new() })
    }

    pub(super) fn headers(&self) -> &HeaderMap {
        self.headers.get_or_init(|| {
            let mut headers = match self.sample {
                Some(sample) => request_of(&sample.fields),
                None => guessed_request(self.is_secure),
            };
            if self.is_derived {
                // As for a client: a version is made from the origin's plain bytes.
                headers.remove(header::ACCEPT);
                headers.remove(header::ACCEPT_ENCODING);
            }
            headers
        })
    }

    pub(super) fn is_answered_by(&self, head: &Stored) -> bool {
        let may_differ =
            |sample: &RequestSample| head.variant() != 0 || sample.fields.contains("origin:");
        head.status() == StatusCode::OK
            && (!self.sample.is_some_and(may_differ) || head.matches(self.headers()))
    }

    /// The same for a copy on disk, of whose head only this much is at hand.
    pub(super) fn may_be_answered_by(&self, variant: u64, status: StatusCode) -> bool {
        let vary =
            self.sample.and_then(|sample| sample.vary.as_deref()).filter(|it| !it.is_empty());
        let is_its_variant = |vary: &str| variant == variant_for(vary.split(','), self.headers());
        status == StatusCode::OK && (variant == 0 || vary.is_none_or(is_its_variant))
    }
}
