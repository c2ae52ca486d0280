//! The keys of a `[[version]]` that say what its picture shows.

use enroute_object::{
    Encoding, Fit, Gravity, Length, Padding, Position, Ratio, Recipe, Rect, Size, Trim, Turn,
    Watermark, encode_target,
};
use toml::{Spanned, Value};

use super::values::{self, A_POINT, Key, number, point, whole, word};
use crate::{error::Fault, syntax};

const LONGEST: u32 = Recipe::LONGEST_SIDE;
const FITS: [(&str, Fit); 4] = [
    ("inside", Fit::Inside),
    ("cover", Fit::Cover),
    ("contain", Fit::Contain),
    ("stretch", Fit::Stretch),
];

/// As it is written: not yet canonical, and with `auto` as the source's format.
pub(super) fn read(table: &syntax::Version) -> Result<Recipe, Fault> {
    let mut recipe = match &table.recipe {
        Some(text) => parse(text)?,
        None => Recipe::default(),
    };
    window(table, &mut recipe)?;
    size(table, &mut recipe)?;
    effects(table, &mut recipe)?;
    set(&mut recipe.background, Key("background", &table.background).colour()?.map(Some));
    if let Some(mark) = &table.watermark {
        recipe.watermark = Some(Box::new(watermark(mark)?));
    }
    if let Some(format) = table.format {
        recipe.encoding = format.encoding().unwrap_or(Encoding::Source);
    }
    if let Some(quality) = &table.quality {
        recipe.quality = up_to("quality", quality, 100)? as u8;
    }
    Ok(recipe)
}

pub(super) fn parse(text: &syntax::Text) -> Result<Recipe, Fault> {
    let bad = |error| Fault::at(text, format!("this is no recipe like \"w=400,f=webp\": {error}"));
    text.get_ref().trim().parse().map_err(bad)
}

/// A key that is written, and has no say beside the others.
pub(super) fn idle_key(table: &syntax::Version, recipe: &Recipe) -> Option<&'static str> {
    let settled = recipe.clone().canonical();
    let is_covering = recipe.fit == Fit::Cover;
    [
        (
            table.fit.is_some() && recipe.fit != settled.fit,
            "`fit` does nothing without both `width` and `height`",
        ),
        (recipe.gravity != settled.gravity, "`gravity` does nothing without `fit = \"cover\"`"),
        (table.zoom.is_some() && !is_covering, "`zoom` does nothing without `fit = \"cover\"`"),
        (table.aspect.is_some() && !is_covering, "`aspect` does nothing without `fit = \"cover\"`"),
    ]
    .into_iter()
    .find_map(|(is_idle, advice)| is_idle.then_some(advice))
}

fn set<T>(setting: &mut T, given: Option<T>) {
    if let Some(given) = given {
        *setting = given;
    }
}

fn up_to(key: &str, value: &Spanned<u32>, most: u32) -> Result<u32, Fault> {
    Some(*value.get_ref())
        .filter(|number| (1..=most).contains(number))
        .ok_or_else(|| Fault::at(value, format!("`{key}` lies between 1 and {most}")))
}

fn window(table: &syntax::Version, recipe: &mut Recipe) -> Result<(), Fault> {
    let a_trim = "true, or a table like { threshold = 10, colour = \"white\" }";
    set(&mut recipe.trim, Key("trim", &table.trim).read(a_trim, trim)?);
    let a_rect = "[x, y, width, height], in pixels or as shares like 0.5, and is not empty";
    set(&mut recipe.rect, Key("rect", &table.rect).read(a_rect, rect)?.map(Some));
    let rotate =
        Key("rotate", &table.rotate).read("degrees clockwise, a multiple of 90", |value| {
            let degrees = value.as_integer().filter(|degrees| degrees % 90 == 0)?;
            Some(Turn::clockwise((degrees / 90).rem_euclid(4) as u32))
        })?;
    let flip = Key("flip", &table.flip).one_of(&[
        ("horizontal", Turn::FLIP_ACROSS),
        ("vertical", Turn::FLIP_DOWN),
        ("both", Turn::clockwise(2)),
    ])?;
    recipe.turn = [rotate, flip].into_iter().flatten().fold(recipe.turn, Turn::then);

    let gravity =
        Key("gravity", &table.gravity).read(format!("\"smart\", {A_POINT}"), |value| {
            word(value, &[("smart", Gravity::Smart)]).or_else(|| point(value).map(Gravity::Point))
        })?;
    set(&mut recipe.gravity, gravity);
    set(&mut recipe.zoom, Key("zoom", &table.zoom).ratio(Ratio::ONE..=Recipe::MOST_ZOOM)?);
    Ok(())
}

fn size(table: &syntax::Version, recipe: &mut Recipe) -> Result<(), Fault> {
    let dpr = Key("dpr", &table.dpr).number(0.1..=10.0)?.and_then(Ratio::new).unwrap_or(Ratio::ONE);
    let side = |pixels: u32| Some(Length::Pixels(dpr.of(pixels).max(1)));
    let width = table.width.as_ref().map(|width| up_to("width", width, LONGEST)).transpose()?;
    set(&mut recipe.width, width.map(side));
    set(&mut recipe.height, Key("height", &table.height).whole(1..=LONGEST)?.map(side));
    let a_padding = "pixels: one number, or two or four in a list as in CSS";
    let padding = Key("padding", &table.padding).read(a_padding, |value| padding(value, dpr))?;
    set(&mut recipe.padding, padding);
    let aspect = Key("aspect", &table.aspect).read("a shape like \"16:9\"", aspect)?;
    set(&mut recipe.aspect, aspect.map(Some));
    set(&mut recipe.fit, Key("fit", &table.fit).one_of(&FITS)?);
    set(&mut recipe.enlarge, Key("enlarge", &table.enlarge).switch()?);
    Ok(())
}

fn effects(table: &syntax::Version, recipe: &mut Recipe) -> Result<(), Fault> {
    let (effects, zero) = (&mut recipe.effects, Ratio::ZERO);
    set(&mut effects.blur, Key("blur", &table.blur).ratio(zero..=Recipe::MOST_BLUR)?);
    set(&mut effects.sharpen, Key("sharpen", &table.sharpen).ratio(zero..=Recipe::MOST_SHARPEN)?);
    set(&mut effects.pixelate, Key("pixelate", &table.pixelate).whole(0..=LONGEST)?);
    set(&mut effects.brightness, Key("brightness", &table.brightness).whole(-100..=100)?);
    set(&mut effects.contrast, Key("contrast", &table.contrast).whole(-100..=100)?);
    set(&mut effects.saturation, Key("saturation", &table.saturation).whole(-100..=100)?);
    if Key("grey", &table.grey).switch()? == Some(true) {
        effects.saturation = -100;
    }
    Ok(())
}

fn watermark(table: &syntax::Watermark) -> Result<Watermark, Fault> {
    if !table.path.get_ref().starts_with('/') {
        let message = "a watermark's `path` names an object on the same site, like \"/logo.png\"";
        return Err(Fault::at(&table.path, message));
    }
    let (mut mark, share) =
        (Watermark::new(encode_target(table.path.get_ref())), || Ratio::ZERO..=Ratio::ONE);
    set(&mut mark.gravity, Key("watermark.gravity", &table.gravity).read(A_POINT, point)?);
    set(&mut mark.opacity, Key("watermark.opacity", &table.opacity).ratio(share())?);
    set(&mut mark.scale, Key("watermark.scale", &table.scale).ratio(share())?);
    Ok(mark)
}

fn trim(value: &Value) -> Option<Option<Trim>> {
    let mut trim = Trim::new(Trim::DEFAULT_THRESHOLD, None);
    if let Some(is_on) = value.as_bool() {
        return Some(is_on.then_some(trim));
    }
    for (key, value) in value.as_table()? {
        match key.as_str() {
            "threshold" => trim.threshold = whole(value)?,
            "colour" | "color" => trim.colour = Some(values::colour(value)?),
            _ => return None,
        }
    }
    Some(Some(trim))
}

fn rect(value: &Value) -> Option<Rect> {
    let length = |value: &Value| match value {
        Value::Integer(_) => whole(value).map(Length::Pixels),
        _ => Ratio::new(number(value)?).filter(|&share| share <= Ratio::ONE).map(Length::Share),
    };
    let places =
        [("centre", Position::Centre), ("center", Position::Centre), ("end", Position::End)];
    let position = |value| word(value, &places).or_else(|| length(value).map(Position::At));
    let side = |value| length(value).filter(|length| !length.is_zero());
    let [x, y, width, height] = value.as_array()?.as_slice() else { return None };
    Some(Rect { x: position(x)?, y: position(y)?, width: side(width)?, height: side(height)? })
}

fn padding(value: &Value, dpr: Ratio) -> Option<Padding> {
    let listed = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    let pixels = |value| whole(value).filter(|&pixels| pixels <= LONGEST).map(|it| dpr.of(it));
    let [top, right, bottom, left] = match listed.iter().map(pixels).collect::<Option<Vec<_>>>()?[..]
    {
        [all] => [all; 4],
        [down, across] => [down, across, down, across],
        [top, across, bottom] => [top, across, bottom, across],
        [top, right, bottom, left] => [top, right, bottom, left],
        _ => return None,
    };
    Some(Padding { top, right, bottom, left })
}

fn aspect(value: &Value) -> Option<Size> {
    value.as_str()?.replace(' ', "").replace([':', '/'], "x").parse().ok()
}
