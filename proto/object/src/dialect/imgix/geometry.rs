//! The parameters that decide the window and the size.

use super::{
    names::Name,
    query::{Parameters, Value, number},
};
use crate::{
    Bounds, Colour, Fit, Gravity, Length, Padding, Point, Position, Ratio, Recipe, Rect, Size,
    Trim, Turn, dialect::Refusal,
};

const LONGEST_SIDE: f64 = 8192.0;
/// Far past any picture, and far from overflow.
const FURTHEST: f64 = 1e6;
const MOST_DPR: f64 = 5.0;
const DEFAULT_TRIM_DIFFERENCE: f64 = 11.0;

/// Each fit, and whether it enlarges.
const FITS: [(&str, (Fit, bool)); 7] = [
    ("clip", (Fit::Inside, true)),
    ("max", (Fit::Inside, false)),
    ("crop", (Fit::Cover, true)),
    ("min", (Fit::Cover, false)),
    ("fill", (Fit::Contain, true)),
    ("fillmax", (Fit::Contain, false)),
    ("scale", (Fit::Stretch, true)),
];

pub(super) fn read(given: &Parameters<'_>, recipe: &mut Recipe) -> Result<(), Refusal> {
    recipe.trim = trim(given)?;
    recipe.rect = given.read(Name::Rect, rect)?;
    turn(given, recipe)?;
    (recipe.fit, recipe.enlarge) =
        given.read(Name::Fit, |value| value.one_of(&FITS))?.unwrap_or(FITS[0].1);

    let dpr = dpr(given)?;
    recipe.width = given.read(Name::Width, |value| side(value, dpr))?;
    recipe.height = given.read(Name::Height, |value| side(value, dpr))?;
    let (gravity, bounds) = (gravity(given)?, bounds(given, dpr)?);
    let is_crop = recipe.fit == Fit::Cover && recipe.enlarge;
    if is_crop {
        ((recipe.gravity, recipe.zoom), recipe.bounds) = (gravity, bounds);
    }
    if let Some(value) = given.get(Name::Aspect) {
        let shape = shape(value)?;
        if is_crop || recipe.fit == Fit::Contain {
            give_shape(value, shape, recipe)?;
        }
    }
    pad(given, dpr, recipe)
}

/// It counts only beside a side.
fn dpr(given: &Parameters<'_>) -> Result<f64, Refusal> {
    let dpr = given.read(Name::Dpr, |value| {
        let dpr = number(&value.text).filter(|&dpr| dpr > 0.0 && dpr <= MOST_DPR);
        dpr.ok_or_else(|| value.must_be(format_args!("above 0 and at most {MOST_DPR}")))
    })?;
    Ok(dpr.filter(|_| given.get(Name::Width).or(given.get(Name::Height)).is_some()).unwrap_or(1.0))
}

fn side(value: &Value<'_>, dpr: f64) -> Result<Length, Refusal> {
    let fault = || value.must_be(format_args!("up to {LONGEST_SIDE} pixels, or a share up to 1"));
    match number(&value.text).filter(|&asked| asked > 0.0 && asked <= LONGEST_SIDE) {
        Some(share) if share <= 1.0 => Ratio::new(share * dpr)
            .filter(|&it| it > Ratio::ZERO)
            .map(Length::Share)
            .ok_or_else(fault),
        Some(asked) => Ok(Length::Pixels(scaled(value, asked, dpr)?.max(1))),
        None => Err(fault()),
    }
}

fn scaled(value: &Value<'_>, pixels: f64, dpr: f64) -> Result<u32, Refusal> {
    // In millionths first, so that 45 times 0.7 is exactly a half, as it is on paper.
    let scaled = ((pixels * dpr * 1e6).round() / 1e6).round();
    if scaled > LONGEST_SIDE {
        let fault =
            format_args!("times `dpr` is {scaled} pixels, over the limit of {LONGEST_SIDE}");
        return Err(value.refuse(fault));
    }
    Ok(scaled as u32)
}

fn pixels(
    given: &Parameters<'_>,
    name: Name,
    least: f64,
    dpr: f64,
) -> Result<Option<u32>, Refusal> {
    given.read(name, |value| scaled(value, value.number(least..=LONGEST_SIDE)?, dpr))
}

fn bounds(given: &Parameters<'_>, dpr: f64) -> Result<Bounds, Refusal> {
    let bound = |name| Ok(pixels(given, name, 1.0, dpr)?.map_or(0, |pixels| pixels.max(1)));
    Ok(Bounds {
        min_width: bound(Name::MinWidth)?,
        max_width: bound(Name::MaxWidth)?,
        min_height: bound(Name::MinHeight)?,
        max_height: bound(Name::MaxHeight)?,
    })
}

/// `16:9`, `1.5:1` or `1.5`.
fn shape(value: &Value<'_>) -> Result<Size, Refusal> {
    let (across, down) = value.text.split_once(':').unwrap_or((&value.text, "1"));
    let part = |text| {
        let part = number(text).filter(|part| (0.001..=100_000.0).contains(part))?;
        Some((part * 1e4).round() as u32)
    };
    let shape = part(across).zip(part(down)).map(|(across, down)| Size::new(across, down));
    shape.ok_or_else(|| value.must_be("a ratio like 16:9"))
}

/// Beside two sides, it is the largest box of that shape within them.
fn give_shape(value: &Value<'_>, shape: Size, recipe: &mut Recipe) -> Result<(), Refusal> {
    let size = match (recipe.width, recipe.height) {
        (Some(Length::Pixels(width)), None) => shape.with_width(width),
        (None, Some(Length::Pixels(height))) => shape.with_height(height),
        (Some(Length::Pixels(width)), Some(Length::Pixels(height))) => {
            shape.inside(Size::new(width, height))
        }
        _ if recipe.fit == Fit::Cover => {
            recipe.aspect = Some(shape);
            return Ok(());
        }
        _ => return Err(value.refuse("needs `w` or `h` in pixels with this `fit`")),
    };
    if f64::from(size.longest_side()) > LONGEST_SIDE {
        return Err(value.refuse(format_args!("gives {size}, over {LONGEST_SIDE} pixels a side")));
    }
    (recipe.width, recipe.height) =
        (Some(Length::Pixels(size.width)), Some(Length::Pixels(size.height)));
    Ok(())
}

/// imgix's padding lies within the sides that are asked for, and a recipe's around them.
fn pad(given: &Parameters<'_>, dpr: f64, recipe: &mut Recipe) -> Result<(), Refusal> {
    let all = pixels(given, Name::Pad, 0.0, dpr)?.unwrap_or(0);
    let one = |name| Ok(pixels(given, name, 0.0, dpr)?.unwrap_or(all));
    let (top, bottom) = (one(Name::PadTop)?, one(Name::PadBottom)?);
    let (left, right) = (one(Name::PadLeft)?, one(Name::PadRight)?);
    recipe.padding = Padding { top, right, bottom, left };
    if let (Some(Length::Pixels(width)), Some(Length::Pixels(height))) =
        (&mut recipe.width, &mut recipe.height)
    {
        let size = std::mem::take(&mut recipe.bounds).apply(Size::new(*width, *height));
        (*width, *height) = (size.width, size.height);
    }
    for (side, padding) in [(&mut recipe.width, left + right), (&mut recipe.height, top + bottom)] {
        match side {
            Some(Length::Pixels(side)) if *side > padding => *side -= padding,
            Some(Length::Pixels(side)) => {
                let fault = format_args!("leaves no room for the picture in {side} pixels");
                return Err(Refusal::of_parameter("pad", fault));
            }
            _ => {}
        }
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Crop {
    Top,
    Bottom,
    Left,
    Right,
    Centre,
    Content,
    FocalPoint,
}

const CROPS: [(&str, Crop); 9] = [
    ("top", Crop::Top),
    ("bottom", Crop::Bottom),
    ("left", Crop::Left),
    ("right", Crop::Right),
    ("center", Crop::Centre),
    ("focalpoint", Crop::FocalPoint),
    ("entropy", Crop::Content),
    ("edges", Crop::Content),
    ("faces", Crop::Content),
];

/// And the zoom.
fn gravity(given: &Parameters<'_>) -> Result<(Gravity, Ratio), Refusal> {
    let share = |name| Ok(given.ratio(name, 0.0..=1.0)?.unwrap_or(Ratio::HALF));
    let focus = Point { x: share(Name::FocusX)?, y: share(Name::FocusY)? };
    let zoom = given.ratio(Name::FocusZoom, 1.0..=100.0)?.unwrap_or(Ratio::ONE);
    let crops = given.read(Name::Crop, |value| value.some_of(&CROPS))?.unwrap_or_default();
    let between = |start, end| match (crops.contains(&start), crops.contains(&end)) {
        (true, false) => Ratio::ZERO,
        (false, true) => Ratio::ONE,
        _ => Ratio::HALF,
    };
    Ok(if crops.contains(&Crop::FocalPoint) {
        (Gravity::Point(focus), zoom)
    } else if crops.contains(&Crop::Content) {
        (Gravity::Smart, Ratio::ONE)
    } else {
        let (x, y) = (between(Crop::Left, Crop::Right), between(Crop::Top, Crop::Bottom));
        (Gravity::Point(Point { x, y }), Ratio::ONE)
    })
}

fn rect(value: &Value<'_>) -> Result<Rect, Refusal> {
    let text = value.text.to_ascii_lowercase();
    let parts: Vec<_> = text.split(',').map(str::trim).collect();
    let read = || {
        let &[x, y, width, height] = &parts[..] else { return None };
        let length =
            |text| if text == "full" { Some(Length::Share(Ratio::ONE)) } else { distance(text) };
        Some(Rect {
            x: position(x, ["left", "center", "right"])?,
            y: position(y, ["top", "middle", "bottom"])?,
            width: length(width)?,
            height: length(height)?,
        })
    };
    let rect = read().ok_or_else(|| value.must_be("x,y,w,h, in pixels or shares"))?;
    if rect.width.is_zero() || rect.height.is_zero() {
        return Err(value.refuse("is an empty window"));
    }
    Ok(rect)
}

fn position(text: &str, [start, centre, end]: [&str; 3]) -> Option<Position> {
    match text {
        _ if text == start => Some(Position::At(Length::Pixels(0))),
        _ if text == centre => Some(Position::Centre),
        _ if text == end => Some(Position::End),
        _ => distance(text).map(Position::At),
    }
}

/// Here `1` is a pixel, and `1.0` the whole side.
fn distance(text: &str) -> Option<Length> {
    match number(text).filter(|distance| (0.0..=FURTHEST).contains(distance))? {
        share if share <= 1.0 && text.contains('.') => Ratio::new(share).map(Length::Share),
        pixels => Some(Length::Pixels(pixels.round() as u32)),
    }
}

fn trim(given: &Parameters<'_>) -> Result<Option<Trim>, Refusal> {
    let limit =
        |name, default| Ok(given.number(name, 0.0..=255.0)?.unwrap_or(default).round() as u8);
    let colour = given.read(Name::TrimColour, Value::colour)?;
    let tolerance = limit(Name::TrimTolerance, 0.0)?;
    let modes = [
        ("auto", Trim::new(limit(Name::TrimDifference, DEFAULT_TRIM_DIFFERENCE)?, None)),
        ("color", Trim::new(tolerance, colour)),
        ("alpha", Trim::new(0, Some(Colour::CLEAR))),
        ("colorunlessalpha", Trim::new(tolerance, colour)),
    ];
    given.read(Name::Trim, |value| value.one_of(&modes))
}

fn turn(given: &Parameters<'_>, recipe: &mut Recipe) -> Result<(), Refusal> {
    let orient = given.read(Name::Orient, |value| match value.text.parse() {
        Ok(exif @ 0..=8) => Ok(Turn::from_exif(exif)),
        Ok(degrees @ (90 | 180 | 270)) => Ok(Turn::clockwise(u32::from(degrees) / 90)),
        _ => Err(value.must_be("0 to 8, 90, 180 or 270")),
    })?;
    let both = Turn::FLIP_ACROSS.then(Turn::FLIP_DOWN);
    let flips = [("h", Turn::FLIP_ACROSS), ("v", Turn::FLIP_DOWN), ("hv", both), ("vh", both)];
    let flip = given.read(Name::Flip, |value| value.one_of(&flips))?;
    let rotate = given.read(Name::Rotate, |value| {
        let degrees = number(&value.text).filter(|degrees| degrees % 90.0 == 0.0);
        let degrees = degrees.ok_or_else(|| value.must_be("a multiple of 90"))?;
        Ok(Turn::clockwise((-degrees / 90.0).rem_euclid(4.0) as u32))
    })?;
    recipe.as_stored = orient.is_some();
    recipe.turn = [orient, flip, rotate].into_iter().flatten().fold(Turn::NONE, Turn::then);
    Ok(())
}
