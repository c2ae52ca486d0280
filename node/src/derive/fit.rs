//! Refuses a version that cannot be made, as early as that can be known.

use enroute_object::{Findings, LayoutError, Original, Point};
use http::StatusCode;

use super::Derivation;
use crate::{
    failure::Failure,
    settings::{Limits, Version},
};

/// Whatever the original is.
pub(crate) fn check_any(version: &Version, limits: &Limits) -> Result<(), Failure> {
    let Some(recipe) = version.recipe.as_ref().filter(|it| !it.is_plain_width()) else {
        return Ok(());
    };
    recipe.check(limits.output_pixels).map_err(|error| match error.setting.as_str() {
        "size" => too_large(version, &error.fault),
        _ => refusal(version, StatusCode::BAD_REQUEST, error.to_string()),
    })
}

/// Of this original. What trimming leaves is not known without decoding it.
pub(super) fn check(wanted: Derivation<'_>, original: &Original) -> Result<(), Failure> {
    let (version, limit) = (wanted.version, wanted.settings.limits.output_pixels);
    let Some(recipe) = version.recipe.as_ref().filter(|it| !it.is_plain_width()) else {
        return Ok(());
    };
    // No size depends on the focus.
    let mut findings = Findings::default();
    findings.focus = Some(Point::CENTRE);
    match recipe.layout(original, &findings) {
        Ok(layout) if layout.canvas.pixels() > limit => Err(too_large(
            version,
            &format!("{} is over the limit of {limit} pixels", layout.canvas),
        )),
        Ok(_) | Err(LayoutError::NeedsFindings) => Ok(()),
        Err(error) => Err(refusal(version, StatusCode::BAD_REQUEST, error.to_string())),
    }
}

/// Dialects have a status of their own for an image that is over a limit.
pub(super) fn restate(failure: Failure, version: &Version) -> Failure {
    match failure {
        Failure::Pixels { .. } | Failure::SourceSize(_) | Failure::TranscodeMemory { .. } => {
            refusal(version, StatusCode::PAYLOAD_TOO_LARGE, failure.to_string())
        }
        other => other,
    }
}

fn too_large(version: &Version, fault: &str) -> Failure {
    let text =
        format!("the width and height (`w`, `h`) are too large for `output_pixels`: {fault}");
    refusal(version, StatusCode::PAYLOAD_TOO_LARGE, text)
}

/// The client is not at fault for a named version.
fn refusal(version: &Version, status: StatusCode, text: String) -> Failure {
    let is_named = version.position.is_some();
    Failure::Recipe(if is_named { StatusCode::UNPROCESSABLE_ENTITY } else { status }, text)
}
