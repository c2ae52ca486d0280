//! When an original that is no raster image may answer for a version.

use http::{HeaderValue, StatusCode, header};

use crate::{caching::Stored, failure::Failure, settings::Version};

/// It would show what a recipe was to crop, blur or mark, and its metadata. So it passes only for a
/// named version that does no more than scale; or, short of a watermark, if it is a drawing or the
/// origin forbids to transform it.
pub(super) fn check(version: &Version, by_dialect: bool, head: &Stored) -> Result<(), Failure> {
    let Some(recipe) = version.recipe.as_ref().filter(|_| !version.is_at_origin()) else {
        return Ok(());
    };
    let is_svg = |kind: HeaderValue| kind.as_bytes().starts_with(b"image/svg+xml");
    let is_spared =
        || !head.allows_transform() || head.header(&header::CONTENT_TYPE).is_some_and(is_svg);
    if (!by_dialect && recipe.only_scales())
        || !head.status().is_success()
        || head.is_derived()
        || (recipe.watermark.is_none() && is_spared())
    {
        return Ok(());
    }
    let text = "the source is no JPEG, PNG, WebP or GIF image that may be transformed";
    Err(Failure::Recipe(StatusCode::UNPROCESSABLE_ENTITY, text.into()))
}
