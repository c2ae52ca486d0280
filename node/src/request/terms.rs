//! What a dialect's URL asks of the response. None of it is stored, so that all such URLs share a copy.

use enroute_object::dialect::Reading;
use http::{HeaderValue, Response, StatusCode, header};
use percent_encoding::percent_decode_str;

use super::download_name::attachment;
use crate::{
    body::Body,
    caching::{Stored, expand, limit_lifetime, unix_seconds},
    failure::Failure,
};

#[derive(Clone)]
pub(super) struct Terms {
    has_recipe: bool,
    download: Option<HeaderValue>,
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
            has_recipe: reading.recipe.is_some(),
            download: download.map(|name| attachment(&name)),
            expires: reading.expires,
        }
    }

    /// Fails if the answer to a recipe would be an original that is no image. It would show what the
    /// recipe was to crop or blur, and its metadata. Drawings, and what the origin forbids to
    /// transform, pass all the same.
    pub(super) fn check(&self, head: &Stored) -> Result<(), Failure> {
        let is_svg = |kind: HeaderValue| kind.as_bytes().starts_with(b"image/svg+xml");
        let is_refused = self.has_recipe
            && head.status().is_success()
            && !head.is_derived()
            && head.allows_transform()
            && !head.header(&header::CONTENT_TYPE).is_some_and(is_svg);
        let text = "the source is no JPEG, PNG, WebP or GIF image";
        if is_refused {
            Err(Failure::Recipe(StatusCode::UNPROCESSABLE_ENTITY, text.into()))
        } else {
            Ok(())
        }
    }

    pub(super) fn apply(self, response: &mut Response<Body>) {
        let download = self.download.filter(|_| response.status().is_success());
        if download.is_some() || self.expires.is_some() {
            expand(response);
        }
        if let Some(download) = download {
            response.headers_mut().insert(header::CONTENT_DISPOSITION, download);
        }
        if let Some(expires) = self.expires {
            limit_lifetime(response.headers_mut(), expires.saturating_sub(unix_seconds()));
        }
    }
}
