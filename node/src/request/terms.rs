//! What a dialect's URL asks of the response. None of it is stored, so that all such URLs share a copy.

use enroute_object::dialect::Reading;
use http::{HeaderValue, Response, header};
use percent_encoding::percent_decode_str;

use super::download_name::{attachment, renamed};
use crate::{
    body::Body,
    caching::{expand, limit_lifetime, unix_seconds},
};

#[derive(Clone)]
pub(super) struct Terms {
    download: Option<HeaderValue>,
    /// The download has the source's name, whose extension may not be the version's.
    has_own_name: bool,
    /// In Unix seconds.
    expires: Option<u64>,
}

impl Terms {
    /// `target` is the source's path and query, whose file name will do for a download.
    pub(super) fn new(reading: &Reading, target: &str) -> Self {
        let own_name = || {
            let path = target.split('?').next().unwrap_or_default();
            percent_decode_str(path.rsplit('/').next().unwrap_or_default()).decode_utf8_lossy()
        };
        let download = reading.download.as_deref();
        let download = download.map(|name| if name.is_empty() { own_name() } else { name.into() });
        Self {
            download: download.map(|name| attachment(&name)),
            has_own_name: reading.download.as_deref() == Some(""),
            expires: reading.expires,
        }
    }

    pub(super) fn apply(self, response: &mut Response<Body>) {
        let download = self.download.filter(|_| response.status().is_success());
        if download.is_some() || self.expires.is_some() {
            expand(response);
        }
        if let Some(download) = download {
            let kind = response.headers().get(header::CONTENT_TYPE).filter(|_| self.has_own_name);
            let fitted = kind.and_then(|kind| renamed(download.as_bytes(), kind.as_bytes()));
            let download = fitted.and_then(|it| it.try_into().ok()).unwrap_or(download);
            response.headers_mut().insert(header::CONTENT_DISPOSITION, download);
        }
        if let Some(expires) = self.expires {
            limit_lifetime(response.headers_mut(), expires.saturating_sub(unix_seconds()));
        }
    }
}
