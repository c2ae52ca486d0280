//! Which requests are imgix's, and which original each names.

use percent_encoding::percent_decode_str;

use super::{
    names::{Meaning, Name},
    query::{Pair, pairs},
};
use crate::{
    dialect::{Dialect, Refusal, Source},
    encode_target,
};

const PICTURES: &str = "jpg jpeg jpe jfif png apng webp gif avif heic heif jxl tif tiff bmp";

/// At `/`, the dialect shares the site with pages, styles and named versions. It takes only what is
/// plainly meant for it.
pub(super) fn is_claimed(dialect: &Dialect, path: &str, query: &str) -> bool {
    if dialect.prefix != "/" || proxied(path).is_some() {
        return true;
    }
    let own = || pairs(query).filter(|pair| pair.meaning != Meaning::Unknown);
    if query.is_empty() || own().all(|pair| dialect.width_parameter && picks_a_width(&pair)) {
        return false;
    }
    let file = path.rsplit('/').next().unwrap_or_default();
    let is_picture = |end: &str| PICTURES.split(' ').any(|known| known.eq_ignore_ascii_case(end));
    match file.rsplit_once('.') {
        Some((_, extension)) if is_picture(extension) => true,
        None if !file.is_empty() => own().any(|pair| is_from_an_sdk(&pair) || is_telling(&pair)),
        _ => own().any(|pair| is_from_an_sdk(&pair)),
    }
}

fn picks_a_width(pair: &Pair<'_>) -> bool {
    let digits = pair.sent.strip_prefix("w=");
    digits.is_some_and(|digits| !digits.is_empty() && digits.bytes().all(|b| b.is_ascii_digit()))
}

fn is_from_an_sdk(pair: &Pair<'_>) -> bool {
    let value = pair.encoded_value;
    let is_signature = value.len() == 32 && value.bytes().all(|b| b.is_ascii_hexdigit());
    pair.name == "ixlib" || (pair.name == "s" && is_signature)
}

/// Pages have a `q`, an `f` or a `page` of their own, but seldom one of these.
fn is_telling(pair: &Pair<'_>) -> bool {
    use Name::{Auto, Blur, Dpr, Fit, Format, Height, Rect, Width};
    let Meaning::Obeyed(name) = pair.meaning else { return false };
    pair.name != "f" && [Width, Height, Dpr, Fit, Rect, Blur, Format, Auto].contains(&name)
}

/// `path` is what follows the prefix.
pub(super) fn read(
    dialect: &Dialect,
    path: &str,
    query: &str,
    signed: bool,
) -> Result<Source, Refusal> {
    let is_kept = |pair: &Pair<'_>| signed || dialect.keep.iter().any(|name| *name == pair.name);
    let mut kept: Vec<_> =
        pairs(query).filter(|pair| pair.meaning == Meaning::Unknown && is_kept(pair)).collect();
    // The order of one name's values may matter to the origin, so the sort is stable.
    kept.sort_by(|a, b| a.name.cmp(&b.name));
    let with_kept = |mut source: String| {
        for pair in &kept {
            source.push(if source.contains('?') { '&' } else { '?' });
            source.push_str(pair.sent);
        }
        source
    };
    let Some(url) = proxied(path) else { return Ok(Source::Path(with_kept(path.into()))) };
    let url = url.ok_or_else(|| Refusal::new(400, "the source URL is not UTF-8"))?;
    let url = encode_target(url.split('#').next().unwrap_or_default());
    // Dropping one of these could name another picture.
    let own_query = url.split_once('?').map_or("", |(_, query)| query);
    if let Some(pair) = pairs(own_query).find(|pair| !is_kept(pair)) {
        return Err(Refusal::of_parameter(&pair.name, "in the source URL needs a signature"));
    }
    Ok(Source::Url(with_kept(url)))
}

/// The URL that a web-proxy path holds, if it is one; and within that, if it is text.
fn proxied(path: &str) -> Option<Option<String>> {
    let url = path.strip_prefix('/')?;
    let begins =
        |start: &str| url.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start));
    if ["http://", "https://"].into_iter().any(begins) {
        return Some(Some(url.into()));
    }
    let is_encoded = ["http%3A", "https%3A", "http:%2F", "https:%2F"].into_iter().any(begins);
    // Some SDKs write a space as `+`, and all of them escape a real one.
    is_encoded
        .then(|| percent_decode_str(&url.replace('+', " ")).decode_utf8().ok().map(String::from))
}
