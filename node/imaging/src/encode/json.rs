//! What a page needs to know of an original, under the names that imgix gives it.

use enroute_object::Original;

use crate::Format;

/// The size is the stored one, which `Orientation` turns. No other metadata is told.
pub(crate) fn describe(original: &Original, format: Format, bytes: usize) -> Vec<u8> {
    let stored = original.orientation.size(original.size);
    format!(
        concat!(
            r#"{{"PixelWidth":{},"PixelHeight":{},"Orientation":{},"HasAlpha":{},"#,
            r#""Content-Type":"{}","Content-Length":"{}"}}"#
        ),
        stored.width,
        stored.height,
        original.orientation.exif(),
        original.alpha,
        format.content_type(),
        bytes
    )
    .into_bytes()
}
