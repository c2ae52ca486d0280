//! A recipe as text, such as `w=400,h=400,fit=cover,g=smart,f=webp`. It is the name of a version
//! that has no other, and its hash names copies on disk, so what is written must never change.

use std::fmt::{self, Display};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::{
    geometry::{Point, Turn},
    settings::{
        Bounds, Fit, Gravity, Padding, Position, Recipe, RecipeError, Rect, Trim, Watermark,
    },
    values::{BadValue, Colour, Ratio, number, parts},
};

const IN_PATHS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');
/// More than any recipe in range takes.
const LONGEST: usize = 1200;
const FITS: [(Fit, &str); 4] = [
    (Fit::Inside, "inside"),
    (Fit::Cover, "cover"),
    (Fit::Contain, "contain"),
    (Fit::Stretch, "stretch"),
];

/// Whether a version's name is a recipe's text, and not one from the cluster file.
pub fn is_recipe_name(name: &str) -> bool {
    name.contains('=')
}

/// Settings at their defaults are left out, but for the format: the text is never empty.
pub(super) fn write(recipe: &Recipe, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    fn put(f: &mut fmt::Formatter<'_>, key: &str, value: Option<impl Display>) -> fmt::Result {
        value.map_or(Ok(()), |value| write!(f, "{key}={value},"))
    }
    fn unless<T: PartialEq>(default: T, value: T) -> Option<T> {
        (value != default).then_some(value)
    }
    put(f, "stored", recipe.as_stored.then_some(1))?;
    put(f, "trim", recipe.trim)?;
    if let Some(Rect { x, y, width, height }) = recipe.rect {
        write!(f, "rect={}:{}:{width}:{height},", position_text(x), position_text(y))?;
    }
    put(f, "turn", unless(Turn::NONE, recipe.turn))?;
    put(f, "w", recipe.width)?;
    put(f, "h", recipe.height)?;
    put(f, "aspect", recipe.aspect)?;
    if let Some(it) = unless(Bounds::default(), recipe.bounds) {
        write!(f, "bounds={}:{}:{}:{},", it.min_width, it.max_width, it.min_height, it.max_height)?;
    }
    put(f, "fit", FITS[1..].iter().find(|(fit, _)| *fit == recipe.fit).map(|(_, name)| name))?;
    put(f, "enlarge", recipe.enlarge.then_some(1))?;
    match recipe.gravity {
        Gravity::Point(point) => put(f, "g", unless(Point::CENTRE, point))?,
        Gravity::Smart => put(f, "g", Some("smart"))?,
    }
    put(f, "zoom", unless(Ratio::ONE, recipe.zoom))?;
    put(f, "blur", unless(Ratio::ZERO, recipe.effects.blur))?;
    put(f, "sharpen", unless(Ratio::ZERO, recipe.effects.sharpen))?;
    put(f, "pixelate", unless(0, recipe.effects.pixelate))?;
    put(f, "brightness", unless(0, recipe.effects.brightness))?;
    put(f, "contrast", unless(0, recipe.effects.contrast))?;
    put(f, "saturation", unless(0, recipe.effects.saturation))?;
    put(f, "fill", recipe.fill)?;
    if let Some(Padding { top, right, bottom, left }) = unless(Padding::default(), recipe.padding) {
        write!(f, "pad={top}:{right}:{bottom}:{left},")?;
    }
    put(f, "bg", recipe.background)?;
    if let Some(Watermark { path, gravity, opacity, scale }) = recipe.watermark.as_deref() {
        write!(f, "mark={}:{opacity}:{scale}:{gravity},", utf8_percent_encode(path, IN_PATHS))?;
    }
    put(f, "q", unless(Recipe::DEFAULT_QUALITY, recipe.quality))?;
    write!(f, "f={}", recipe.encoding)
}

/// Takes settings in any order. The recipe is in range, and canonical.
pub(super) fn read(text: &str) -> Result<Recipe, RecipeError> {
    if text.len() > LONGEST {
        return Err(RecipeError::new("recipe", format!("it has over {LONGEST} bytes")));
    }
    let mut recipe = Recipe::default();
    for setting in text.split(',') {
        let (key, value) = setting.split_once('=').unwrap_or((setting, ""));
        set(&mut recipe, key, value).map_err(|fault| RecipeError::new(key, fault))?;
    }
    recipe.check(u64::MAX)?;
    // `aspect` may have made a side that is out of range.
    let recipe = recipe.canonical();
    recipe.check(u64::MAX).map(|()| recipe)
}

fn set(recipe: &mut Recipe, key: &str, value: &str) -> Result<(), BadValue> {
    match key {
        "stored" => recipe.as_stored = flag(value)?,
        "trim" => recipe.trim = Some(value.parse()?),
        "rect" => {
            let [x, y, width, height] = parts(value, ':')?;
            let (x, y) = (position(x)?, position(y)?);
            recipe.rect = Some(Rect { x, y, width: width.parse()?, height: height.parse()? });
        }
        "turn" => recipe.turn = value.parse()?,
        "w" => recipe.width = Some(value.parse()?),
        "h" => recipe.height = Some(value.parse()?),
        "aspect" => recipe.aspect = Some(value.parse()?),
        "bounds" => {
            let [min_width, max_width, min_height, max_height] = four_numbers(value)?;
            recipe.bounds = Bounds { min_width, max_width, min_height, max_height };
        }
        "fit" => {
            let found = FITS.iter().find(|(_, name)| *name == value);
            recipe.fit = found.ok_or(BadValue("inside, cover, contain or stretch"))?.0;
        }
        "enlarge" => recipe.enlarge = flag(value)?,
        "g" if value == "smart" => recipe.gravity = Gravity::Smart,
        "g" => recipe.gravity = Gravity::Point(value.parse()?),
        "zoom" => recipe.zoom = value.parse()?,
        "blur" => recipe.effects.blur = value.parse()?,
        "sharpen" => recipe.effects.sharpen = value.parse()?,
        "pixelate" => recipe.effects.pixelate = number(value)?,
        "brightness" => recipe.effects.brightness = number(value)?,
        "contrast" => recipe.effects.contrast = number(value)?,
        "saturation" => recipe.effects.saturation = number(value)?,
        "fill" => recipe.fill = Some(value.parse()?),
        "pad" => {
            let [top, right, bottom, left] = four_numbers(value)?;
            recipe.padding = Padding { top, right, bottom, left };
        }
        "bg" => recipe.background = Some(value.parse()?),
        "mark" => recipe.watermark = Some(Box::new(watermark(value)?)),
        "q" => recipe.quality = number(value)?,
        "f" => recipe.encoding = value.parse()?,
        _ => return Err(BadValue("the name of a setting")),
    }
    Ok(())
}

fn flag(text: &str) -> Result<bool, BadValue> {
    matches!(text, "0" | "1").then_some(text == "1").ok_or(BadValue("0 or 1"))
}

fn four_numbers(text: &str) -> Result<[u32; 4], BadValue> {
    let [a, b, c, d] = parts(text, ':')?.map(number);
    Ok([a?, b?, c?, d?])
}

fn position(text: &str) -> Result<Position, BadValue> {
    match text {
        "centre" => Ok(Position::Centre),
        "end" => Ok(Position::End),
        _ => text.parse().map(Position::At),
    }
}

fn position_text(position: Position) -> String {
    match position {
        Position::Centre => "centre".into(),
        Position::End => "end".into(),
        Position::At(offset) => offset.to_string(),
    }
}

fn watermark(text: &str) -> Result<Watermark, BadValue> {
    let [path, opacity, scale, x, y] = parts(text, ':')?;
    let path = percent_decode_str(path).decode_utf8().map_err(|_| BadValue("a path in UTF-8"))?;
    Ok(Watermark {
        path: path.into(),
        gravity: format!("{x}:{y}").parse()?,
        opacity: opacity.parse()?,
        scale: scale.parse()?,
    })
}

impl Display for Trim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.threshold.fmt(f)?;
        self.colour.map_or(Ok(()), |colour| write!(f, ":{colour}"))
    }
}

impl std::str::FromStr for Trim {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        match text.split_once(':') {
            Some((limit, colour)) => Ok(Self::new(number(limit)?, Some(colour.parse::<Colour>()?))),
            None => Ok(Self::new(number(text)?, None)),
        }
    }
}
