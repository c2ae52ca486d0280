//! The head of a version that a node has derived.

use http::{HeaderName, HeaderValue, header};

use super::{Stored, fields::Fields, stored::WATERMARK_TAG};

/// The original's entity tag, so that the origin can validate a derived copy.
pub(super) static ORIGIN_ETAG: HeaderName = HeaderName::from_static("enroute-origin-etag");
/// Marks a derived copy, and names the content of the original that it shows.
pub(super) static REVISION: HeaderName = HeaderName::from_static("enroute-revision");

impl Stored {
    /// The head of a version derived from this response, and exactly as fresh.
    ///
    /// A version's bytes differ with its source, so its entity tag is weak and it has no ranges.
    /// The tag depends only on `revision` and the version's `settings`: all nodes agree on it.
    pub(crate) fn derived(&self, revision: u64, settings: u64, content_type: HeaderValue) -> Self {
        let text = |text: String| HeaderValue::try_from(text).expect("hexadecimal is ASCII");
        let own = [
            (header::CONTENT_TYPE, content_type),
            (header::ETAG, text(format!("W/\"{revision:016x}-{settings:x}\""))),
            (header::ACCEPT_RANGES, HeaderValue::from_static("none")),
            (REVISION.clone(), text(format!("{revision:x}"))),
        ];
        let origin_etag = self.header(&header::ETAG).filter(|_| !self.is_derived());
        let source = self.fields.to_map();
        let lines = (source.iter().filter(|(name, _)| !describes_the_bytes(name)))
            .chain(own.iter().map(|(name, value)| (name, value)))
            .chain(origin_etag.as_ref().map(|etag| (&ORIGIN_ETAG, etag)));
        Self { fields: Fields::new(lines), variant: self.variant.clone(), ..*self }
    }

    /// This head, for a picture that gets the watermark whose head is `mark`. It takes on the mark's
    /// tags and `tag`, and was last modified when the later of the two was.
    pub(crate) fn bearing(&self, mark: &Self, tag: &str) -> Self {
        let mut fields = self.fields.to_map();
        for tag in mark.tags().chain([tag]).filter_map(|tag| HeaderValue::try_from(tag).ok()) {
            fields.append(WATERMARK_TAG, tag);
        }
        let date = |value: &HeaderValue| httpdate::parse_http_date(value.to_str().ok()?).ok();
        if let Some(own) = fields.get_mut(header::LAST_MODIFIED)
            && let Some(later) =
                mark.header(&header::LAST_MODIFIED).filter(|it| date(it) > date(own))
        {
            *own = later;
        }
        Self { fields: Fields::new(fields.iter()), variant: self.variant.clone(), ..*self }
    }

    /// The revision that a derived copy shows; `None` for an original.
    pub(crate) fn revision(&self) -> Option<u64> {
        u64::from_str_radix(self.header(&REVISION)?.to_str().ok()?, 16).ok()
    }

    pub(crate) fn is_derived(&self) -> bool {
        self.header(&REVISION).is_some()
    }
}

/// The fields that are true of a source and false of what is derived from it.
pub(super) fn describes_the_bytes(name: &HeaderName) -> bool {
    let name = name.as_str();
    name.starts_with("x-amz-checksum-")
        || matches!(
            name,
            "accept-ranges"
                | "content-digest"
                | "content-encoding"
                | "content-location"
                | "content-md5"
                | "content-range"
                | "content-type"
                | "digest"
                | "enroute-revision"
                | "etag"
                | "repr-digest"
                | "x-goog-hash"
        )
}
