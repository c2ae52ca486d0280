//! Which window of an original a recipe shows, and at what size.

use super::{
    geometry::{Point, Size, Turn, Window},
    original::{Findings, Original},
    settings::{Fit, Gravity, Position, Recipe, Rect},
    values::Length,
};

/// A recipe's geometry in pixels: cut out `window`, turn it, scale it, and put it on the canvas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layout {
    /// In the upright original.
    pub window: Window,
    pub turn: Turn,
    /// What the turned window is scaled to.
    pub scaled: Size,
    /// The version's size.
    pub canvas: Size,
    /// Where the picture's top left corner lies on the canvas.
    pub offset: (u32, u32),
    /// The canvas less its padding. What the picture leaves of it takes the `fill` colour.
    pub frame: Window,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LayoutError {
    #[error("`rect` lies outside the image, which is {0}: the window is empty")]
    Empty(Size),
    /// The original's pixels have to be looked at first.
    #[error("the window depends on the original's content")]
    NeedsFindings,
}

pub(super) fn layout(
    recipe: &Recipe,
    original: &Original,
    findings: &Findings,
) -> Result<Layout, LayoutError> {
    let start = if recipe.as_stored { original.orientation.inverse() } else { Turn::NONE };
    let mut area = start.window(trimmed(recipe, original.size, findings)?, original.size);
    if let Some(rect) = recipe.rect {
        area = cut(rect, area)?;
    }
    let area = recipe.turn.window(area, start.size(original.size));
    let turn = start.then(recipe.turn);
    let picture = turn.size(original.size);

    let (seen, scaled, frame) = fit(recipe, area.size);
    let (x, y) = match recipe.gravity {
        Gravity::Point(point) => {
            let (x, y) = point.place(seen, area.size);
            (area.x + x, area.y + y)
        }
        Gravity::Smart if seen == area.size => (area.x, area.y),
        Gravity::Smart => {
            let focus = findings.focus.ok_or(LayoutError::NeedsFindings)?;
            turn.point(focus).place_in(seen, picture, area)
        }
    };
    let anchor = if let Gravity::Point(point) = recipe.gravity { point } else { Point::CENTRE };
    let (inset, padding) = (anchor.place(scaled, frame), recipe.padding);
    Ok(Layout {
        window: turn.inverse().window(Window { x, y, size: seen }, picture),
        turn,
        scaled,
        canvas: padding.around(frame),
        offset: (padding.left.saturating_add(inset.0), padding.top.saturating_add(inset.1)),
        frame: Window { x: padding.left, y: padding.top, size: frame },
    })
}

fn trimmed(recipe: &Recipe, size: Size, findings: &Findings) -> Result<Window, LayoutError> {
    let whole = Window::whole(size);
    match (recipe.trim, findings.trimmed) {
        (None, _) => Ok(whole),
        // A picture that is all border stays whole.
        (Some(wanted), Some((trim, left))) if wanted == trim => {
            Ok(if left.size.pixels() > 0 && whole.covers(left) { left } else { whole })
        }
        _ => Err(LayoutError::NeedsFindings),
    }
}

fn cut(rect: Rect, area: Window) -> Result<Window, LayoutError> {
    let span = |position: Position, length: Length, side: u32| {
        let length = length.of(side).max(1).min(side);
        let start = match position {
            Position::At(offset) => offset.of(side),
            Position::Centre => (side - length) / 2,
            Position::End => side - length,
        };
        if start < side {
            Ok((start, length.min(side - start)))
        } else {
            Err(LayoutError::Empty(area.size))
        }
    };
    let (x, width) = span(rect.x, rect.width, area.size.width)?;
    let (y, height) = span(rect.y, rect.height, area.size.height)?;
    Ok(Window { x: area.x + x, y: area.y + y, size: Size::new(width, height) })
}

/// How much of `area` is seen, the size that it gets, and the size of the frame around that.
fn fit(recipe: &Recipe, area: Size) -> (Size, Size, Size) {
    let width = recipe.width.map(|width| width.of(area.width).max(1));
    let height = recipe.height.map(|height| height.of(area.height).max(1));
    let shape = recipe.aspect.unwrap_or(area);
    let asked = match (width, height) {
        (Some(width), Some(height)) => Size::new(width, height),
        (Some(width), None) => shape.with_width(width),
        (None, Some(height)) => shape.with_height(height),
        (None, None) => shape.inside(area),
    };
    let has_own_shape = (width.is_none() || height.is_none()) && recipe.aspect.is_none();
    let limited = |scaled: Size, seen: Size| {
        if recipe.enlarge || scaled.fits_in(seen) { scaled } else { seen }
    };
    let inside = || limited(if has_own_shape { asked } else { area.inside(asked) }, area);
    let (seen, scaled) = match recipe.fit {
        Fit::Inside => (area, inside()),
        Fit::Contain => {
            let scaled = inside();
            let frame = Size::new(width.unwrap_or(scaled.width), height.unwrap_or(scaled.height));
            return (area, scaled, frame);
        }
        Fit::Stretch if recipe.enlarge || has_own_shape => (area, limited(asked, area)),
        Fit::Stretch => {
            (area, Size::new(asked.width.min(area.width), asked.height.min(area.height)))
        }
        Fit::Cover => {
            let bounded = recipe.bounds.apply(asked);
            // A side that was only rounded is no reason to cut.
            let most = if has_own_shape && bounded == asked { area } else { bounded.inside(area) };
            let zoomed = |side| recipe.zoom.dividing(side).clamp(1, side.max(1));
            let seen = Size::new(zoomed(most.width), zoomed(most.height));
            (seen, limited(bounded, seen))
        }
    };
    (seen, scaled, scaled)
}
