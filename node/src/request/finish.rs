//! The last step of every request, be it a hit, a miss or an error.

use http::Response;

use crate::{
    body::Body,
    caching::{CacheStatus, vary_on_accept},
    failure::Failure,
    observe::OriginalWidth,
    settings::Settings,
    store::Lineage,
};

/// A response that lacks only what this node says of it.
pub(super) struct Draft {
    pub(super) response: Response<Body>,
    pub(super) status: CacheStatus,
    pub(super) lineage: Option<Lineage>,
    /// `Accept` had a say in the version.
    pub(super) negotiated: bool,
}

pub(crate) struct Served {
    pub(crate) response: Response<Body>,
    /// What the response reports, if it is this node's own error.
    pub(crate) failure: Option<Failure>,
}

pub(super) fn finish(draft: Result<Draft, Failure>, settings: &Settings) -> Served {
    let Draft { mut response, status, lineage, negotiated } = match draft {
        Ok(draft) => draft,
        Err(failure) => return Served { response: failure.response(), failure: Some(failure) },
    };
    settings.hop.mark(response.headers_mut(), status);
    if negotiated {
        vary_on_accept(response.headers_mut());
    }
    if settings.config.access_log.as_ref().is_some_and(|log| log.json)
        && let Some(width) = lineage.as_ref().and_then(Lineage::original_width)
    {
        response.extensions_mut().insert(OriginalWidth(width));
    }
    Served { response, failure: None }
}
