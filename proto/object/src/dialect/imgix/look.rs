//! The parameters that decide colours, effects and the format.

use super::{
    names::Name,
    query::{Parameters, Value},
};
use crate::{Colour, Encoding, Ratio, Recipe, dialect::Refusal};

const DEFAULT_QUALITY: u8 = 75;
const COMPRESSED_QUALITY: u8 = 45;

const FORMATS: [(&str, Encoding); 10] = [
    ("jpg", Encoding::Jpeg),
    ("jpeg", Encoding::Jpeg),
    ("pjpg", Encoding::ProgressiveJpeg),
    ("png", Encoding::Png),
    ("png8", Encoding::Png),
    ("png32", Encoding::Png),
    ("webp", Encoding::WebP),
    ("avif", Encoding::Avif),
    ("json", Encoding::Json),
    ("blurhash", Encoding::Blurhash),
];

#[derive(Clone, Copy, PartialEq)]
enum Auto {
    Format,
    Compress,
    /// Sites set it for every picture, and lose little without it.
    Retouch,
}

const AUTOS: [(&str, Auto); 5] = [
    ("format", Auto::Format),
    ("compress", Auto::Compress),
    ("enhance", Auto::Retouch),
    ("redeye", Auto::Retouch),
    ("true", Auto::Retouch),
];

pub(super) fn read(given: &Parameters<'_>, recipe: &mut Recipe) -> Result<(), Refusal> {
    recipe.background = given.read(Name::Background, Value::colour)?;
    let solid = given.read(Name::Fill, |value| value.one_of(&[("solid", Colour::WHITE)]))?;
    recipe.fill = given.read(Name::FillColour, Value::colour)?.or(solid);

    let amount = |name, most| Ok(given.number(name, 0.0..=most)?.filter(|&amount| amount > 0.0));
    let percent = |name| Ok(given.number(name, -100.0..=100.0)?.unwrap_or(0.0).round() as i8);
    let sigma = |sigma: Option<f64>| sigma.and_then(Ratio::new).unwrap_or_default();
    let effects = &mut recipe.effects;
    // imgix does not say what its units are.
    effects.blur = sigma(amount(Name::Blur, 2000.0)?.map(|blur| blur / 5.0));
    effects.sharpen = sigma(amount(Name::Sharpen, 100.0)?.map(|sharp| 0.5 + sharp / 40.0));
    effects.pixelate = amount(Name::Pixelate, 100.0)?.map_or(0, |side| side.round() as u32);
    effects.brightness = percent(Name::Brightness)?;
    effects.contrast = percent(Name::Contrast)?;
    effects.saturation = percent(Name::Saturation)?;
    Ok(())
}

pub(super) struct Output {
    pub(super) encoding: Encoding,
    pub(super) quality: u8,
    /// The URL asks to encode the picture again, even if it asks nothing else.
    pub(super) is_asked: bool,
    pub(super) negotiated: bool,
}

pub(super) fn output(given: &Parameters<'_>, accepts_webp: bool) -> Result<Output, Refusal> {
    let autos = given.all(Name::Auto).map(|value| value.some_of(&AUTOS));
    let autos = autos.collect::<Result<Vec<_>, _>>()?.concat();
    let [by_accept, compress] = [Auto::Format, Auto::Compress].map(|auto| autos.contains(&auto));
    let named = given.read(Name::Format, |value| value.one_of(&FORMATS))?;
    let quality = given.number(Name::Quality, 0.0..=100.0)?.map(|it| it.round().max(1.0) as u8);
    let lossless = given.read(Name::Lossless, Value::switch)? == Some(true);
    let progressive = given.read(Name::Progressive, Value::switch)? == Some(true);

    let negotiated =
        by_accept && !matches!(named, Some(Encoding::WebP | Encoding::Json | Encoding::Blurhash));
    let chosen = if negotiated && accepts_webp { Some(Encoding::WebP) } else { named };
    Ok(Output {
        encoding: match chosen.unwrap_or_default() {
            Encoding::WebP if lossless => Encoding::LosslessWebP,
            Encoding::Jpeg if progressive => Encoding::ProgressiveJpeg,
            encoding => encoding,
        },
        quality: quality.unwrap_or(if compress { COMPRESSED_QUALITY } else { DEFAULT_QUALITY }),
        is_asked: by_accept || compress || named.is_some() || quality.is_some(),
        negotiated,
    })
}
