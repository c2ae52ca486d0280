//! imgix: `/PATH?w=400&h=400&fit=crop&s=SIGNATURE`.

mod geometry;
mod look;
mod names;
mod query;
mod signature;
mod source;
#[cfg(test)]
mod tests;

use self::{
    names::{Meaning, Name},
    query::{Parameters, Value, pairs},
};
use super::{Dialect, Reading, Refusal, Request, sizes};
use crate::Recipe;

/// Most file systems allow no more bytes.
const LONGEST_DOWNLOAD_NAME: usize = 255;

/// `rest` is the path after the dialect's prefix.
pub(super) fn read(
    dialect: &Dialect,
    request: &Request<'_>,
    rest: &str,
) -> Result<Option<Reading>, Refusal> {
    if !source::is_claimed(dialect, rest, request.query) {
        return Ok(None);
    }
    let signed = signature::check(dialect, request, rest)?;
    let given = Parameters::new(request.query)?;
    let expires = given.read(Name::Expires, |value| expiry(value, request.now))?;
    let source = source::read(dialect, rest, request.query, signed)?;
    let (recipe, negotiated) = recipe(&given, request.accepts_webp)?;
    if let Some(recipe) = recipe.as_ref().filter(|_| !signed) {
        sizes::check(&dialect.sizes, recipe, "`w` and `h`, times `dpr`,")?;
    }
    let download = given.read(Name::Download, download_name)?;
    Ok(Some(Reading { source, recipe, negotiated, download, expires, signed }))
}

/// And whether `Accept` had a say in it.
fn recipe(given: &Parameters<'_>, accepts_webp: bool) -> Result<(Option<Recipe>, bool), Refusal> {
    let mut recipe = Recipe::default();
    geometry::read(given, &mut recipe)?;
    look::read(given, &mut recipe)?;
    let output = look::output(given, accepts_webp)?;
    if !output.is_asked && recipe.clone().canonical() == Recipe::default() {
        return Ok((None, false));
    }
    (recipe.encoding, recipe.quality) = (output.encoding, output.quality);
    Ok((Some(recipe.canonical()), output.negotiated))
}

/// See [`Dialect::relocated`].
pub(super) fn relocated(
    dialect: &Dialect,
    request: &Request<'_>,
    signed: bool,
    source: &str,
) -> Option<String> {
    let (path, query) = source.split_once('?').unwrap_or((source, ""));
    let is_kept = |name: &str| signed || dialect.keep.iter().any(|kept| kept == name);
    if pairs(query).any(|pair| owns_parameter(pair.sent) || !is_kept(&pair.name)) {
        return None;
    }
    let own = pairs(request.query).filter(|it| it.meaning != Meaning::Unknown && it.name != "s");
    let mut query: Vec<_> = pairs(query).chain(own).map(|pair| pair.sent.to_owned()).collect();
    let path = format!("{}{}", dialect.prefix, path.strip_prefix('/')?);
    if signed {
        query.push(format!("s={}", signature::make(dialect, &path, &query.join("&"))?));
    }
    Some(if query.is_empty() { path } else { format!("{path}?{}", query.join("&")) })
}

pub(super) fn owns_parameter(name: &str) -> bool {
    pairs(name).any(|pair| pair.meaning != Meaning::Unknown || pair.name == "as")
}

fn expiry(value: &Value<'_>, now: Option<u64>) -> Result<u64, Refusal> {
    let expires = value.text.parse().map_err(|_| value.must_be("a time in Unix seconds"))?;
    if now.is_some_and(|now| now > expires) {
        return Err(Refusal::new(404, "`expires` has passed: this URL is no longer served"));
    }
    Ok(expires)
}

fn download_name(value: &Value<'_>) -> Result<String, Refusal> {
    if value.text.len() > LONGEST_DOWNLOAD_NAME {
        return Err(value.refuse(format_args!("is longer than {LONGEST_DOWNLOAD_NAME} bytes")));
    }
    Ok(value.text.replace(|c: char| c.is_control() || c == '/' || c == '\\', "_"))
}
