//! The head of a stored response.

use bytes::Bytes;
use http::{HeaderName, HeaderValue, StatusCode, header};

use super::{Time, directives::Directives, fields::Fields, freshness::Freshness, vary::Variant};

/// On a copy that bears a watermark: a line for each tag by which that can be purged.
pub(super) const WATERMARK_TAG: &str = "enroute-watermark-tag";

/// A response's status and fields, with all that a hit needs of them worked out beforehand.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Stored {
    pub(super) status: StatusCode,
    pub(super) fields: Fields,
    pub(super) freshness: Freshness,
    pub(super) received: Time,
    pub(super) variant: Variant,
}

impl Stored {
    pub(crate) fn status(&self) -> StatusCode {
        self.status
    }

    /// When it arrived, or was last validated.
    pub(crate) fn received(&self) -> Time {
        self.received
    }

    /// The first line of a field.
    pub(crate) fn header(&self, name: &HeaderName) -> Option<HeaderValue> {
        self.fields.first(name)
    }

    /// Whether it names a URL, in `Location` or `Content-Location`, or is derived and names a file.
    pub(crate) fn has_names(&self) -> bool {
        self.fields.has_names
    }

    /// Sets a field that has no bearing on freshness or `Vary`.
    pub(crate) fn with_header(self, name: HeaderName, value: HeaderValue) -> Self {
        let mut fields = self.fields.to_map();
        fields.insert(name, value);
        Self { fields: Fields::new(fields.iter()), ..self }
    }

    /// What a purge can select it by. A tag may come more than once.
    pub(crate) fn tags(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().filter_map(|(name, line)| tags_of_line(name, line)).flatten()
    }

    pub(crate) fn has_tag(&self, tag: &str) -> bool {
        self.tags().any(|own| own == tag)
    }

    /// False if the origin said `no-transform` (RFC 9111 §5.2.2.6).
    pub(crate) fn allows_transform(&self) -> bool {
        !Directives::of(&self.fields.to_map()).no_transform
    }

    /// All the memory that it refers to.
    pub(crate) fn parts(&self) -> [&[u8]; 2] {
        [self.fields.as_bytes(), &self.variant.0]
    }

    /// The same head, in copies of its [`Self::parts`].
    pub(crate) fn moved_to(&self, [fields, variant]: [Bytes; 2]) -> Self {
        Self { fields: self.fields.moved_to(fields), variant: Variant(variant), ..*self }
    }

    pub(crate) fn weight(&self) -> usize {
        self.parts().iter().map(|part| part.len()).sum()
    }

    pub(super) fn has_validator(&self) -> bool {
        self.header(&header::ETAG).or_else(|| self.header(&header::LAST_MODIFIED)).is_some()
    }
}

/// The tags on one line of the field `name`, which is in lower case; `None` if it is no tag field.
/// A tag that is not UTF-8 is left out, since no purge could name it.
pub(crate) fn tags_of_line<'a>(
    name: &str,
    line: &'a [u8],
) -> Option<impl Iterator<Item = &'a str> + use<'a>> {
    let separators: &[u8] = match name {
        "surrogate-key" => b" \t",
        "cache-tag" => b",",
        "xkey" => b" \t,",
        WATERMARK_TAG => b"",
        _ => return None,
    };
    let tags = line.split(|byte| separators.contains(byte)).map(<[u8]>::trim_ascii);
    Some(tags.filter(|tag| !tag.is_empty()).filter_map(|tag| str::from_utf8(tag).ok()))
}
