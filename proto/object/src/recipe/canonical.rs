//! One form for all recipes that give the same picture of every original.

use super::{
    encoding::Encoding,
    geometry::Size,
    settings::{Bounds, Fit, Gravity, Position, Recipe, Rect},
    values::{Colour, Length, Ratio},
};

const WHOLE: Length = Length::Share(Ratio::ONE);

pub(super) fn canonical(mut recipe: Recipe) -> Recipe {
    if recipe.encoding == Encoding::Json {
        return Recipe { encoding: Encoding::Json, ..Recipe::default() };
    }
    recipe.rect = recipe.rect.and_then(rect);
    settle_box(&mut recipe);
    drop_idle_fit(&mut recipe);
    drop_idle_colours(&mut recipe);
    if recipe.effects.pixelate == 1 {
        recipe.effects.pixelate = 0;
    }
    recipe.watermark = recipe.watermark.filter(|mark| mark.opacity > Ratio::ZERO);
    if !recipe.encoding.is_lossy() {
        recipe.quality = Recipe::DEFAULT_QUALITY;
    }
    recipe
}

fn rect(rect: Rect) -> Option<Rect> {
    const START: Position = Position::At(Length::Pixels(0));
    let position = |position: Position, length: Length| match position {
        Position::At(offset) if offset.is_zero() => START,
        Position::Centre | Position::End if length == WHOLE => START,
        other => other,
    };
    let rect = Rect { x: position(rect.x, rect.width), y: position(rect.y, rect.height), ..rect };
    (rect != Rect { x: START, y: START, width: WHOLE, height: WHOLE }).then_some(rect)
}

/// Works `aspect` and `bounds` into the sides, as far as those are in pixels.
fn settle_box(recipe: &mut Recipe) {
    if recipe.fit != Fit::Cover {
        (recipe.aspect, recipe.bounds, recipe.zoom) = (None, Bounds::default(), Ratio::ONE);
        return;
    }
    recipe.aspect = recipe.aspect.map(lowest_terms);
    let size = match (recipe.width, recipe.height, recipe.aspect) {
        (Some(Length::Pixels(width)), Some(Length::Pixels(height)), _) => Size::new(width, height),
        (Some(Length::Pixels(width)), None, Some(aspect)) => aspect.with_width(width),
        (None, Some(Length::Pixels(height)), Some(aspect)) => aspect.with_height(height),
        (Some(_), Some(_), _) => return recipe.aspect = None,
        _ => return,
    };
    let size = std::mem::take(&mut recipe.bounds).apply(size);
    recipe.width = Some(Length::Pixels(size.width));
    recipe.height = Some(Length::Pixels(size.height));
    recipe.aspect = None;
}

fn lowest_terms(shape: Size) -> Size {
    let (mut divisor, mut rest) = (shape.width, shape.height);
    while rest > 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    Size::new(shape.width / divisor.max(1), shape.height / divisor.max(1))
}

/// A box with a side left out has the picture's shape, so there is nothing to cut or stretch.
fn drop_idle_fit(recipe: &mut Recipe) {
    let sides = usize::from(recipe.width.is_some()) + usize::from(recipe.height.is_some());
    let is_shaped =
        recipe.aspect.is_some() || recipe.bounds != Bounds::default() || recipe.zoom > Ratio::ONE;
    let is_idle = match recipe.fit {
        Fit::Cover | Fit::Stretch => sides < 2 && !is_shaped,
        Fit::Contain => sides == 0 || (sides == 1 && recipe.enlarge),
        Fit::Inside => true,
    };
    if is_idle {
        recipe.fit = Fit::Inside;
        if [recipe.width, recipe.height].iter().flatten().all(|&side| side == WHOLE) {
            (recipe.width, recipe.height, recipe.enlarge) = (None, None, false);
        }
    }
    match (recipe.fit, recipe.gravity) {
        (Fit::Cover, _) | (Fit::Contain, Gravity::Point(_)) => {}
        _ => recipe.gravity = Gravity::CENTRE,
    }
}

fn drop_idle_colours(recipe: &mut Recipe) {
    let clear = |colour: Colour| if colour.alpha() == 0 { Colour::CLEAR } else { colour };
    let background = recipe.background.map_or(Colour::CLEAR, clear);
    let is_idle = |colour: Colour| {
        colour == Colour::CLEAR || (colour == Colour::WHITE && recipe.encoding.flattens())
    };
    let differs = |&fill: &Colour| fill != background && !(is_idle(fill) && is_idle(background));
    recipe.fill = recipe.fill.map(clear).filter(differs).filter(|_| recipe.fit == Fit::Contain);
    recipe.background = Some(background).filter(|&colour| !is_idle(colour));
}
