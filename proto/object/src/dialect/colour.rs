//! Colours as CSS writes them.

use crate::Colour;

/// A colour's name, or 3, 4, 6 or 8 hex digits with the alpha last. A `#` is optional.
pub fn css_colour(text: &str) -> Option<Colour> {
    let word = text.strip_prefix('#').unwrap_or(text).to_ascii_lowercase();
    let colour = if word.bytes().all(|b| b.is_ascii_hexdigit()) {
        color::parse_color(&format!("#{word}"))
    } else if text.bytes().all(|b| b.is_ascii_alphabetic()) {
        color::parse_color(&word)
    } else {
        return None;
    };
    Some(Colour(colour.ok()?.to_alpha_color::<color::Srgb>().to_rgba8().to_u8_array()))
}
