//! Which of a source's stored pixels a recipe needs, and how they must be turned.

use enroute_object::{Layout, Lineage, Recipe, Turn, Window};

use crate::{
    Error, Size,
    area::{Area, Span},
    decode::Part,
};

pub(crate) struct Plan {
    pub layout: Layout,
    /// What to decode, and to scale.
    pub part: Part,
    /// The file's orientation, and then the recipe's turn.
    pub turn: Turn,
    /// The version's.
    pub lineage: Lineage,
}

impl Plan {
    /// `orientation` is that of the source's file.
    pub(crate) fn new(recipe: &Recipe, source: &Lineage, orientation: Turn) -> Result<Self, Error> {
        let layout = recipe.layout(&source.original, &source.findings).map_err(Error::output)?;
        if !source.plain || !source.window.covers(layout.window) {
            return Err(Error::output(format!("its source does not show {}", layout.window)));
        }
        // Whole pixels of the original are turned first, so that only the last step rounds.
        let (to_stored, shown) = (orientation.inverse(), source.window);
        let inside =
            Window { x: layout.window.x - shown.x, y: layout.window.y - shown.y, ..layout.window };
        let window = to_stored.window(inside, shown.size);
        let area = area(window, to_stored.size(shown.size), to_stored.size(source.size));
        let turn = orientation.then(layout.turn);
        Ok(Self {
            layout,
            part: Part { area, size: turn.size(layout.scaled) },
            turn,
            lineage: source.then(recipe).map_err(Error::output)?,
        })
    }
}

/// Where a window of `picture` lies in a copy of it that has the size `copy`.
fn area(window: Window, picture: Size, copy: Size) -> Area {
    let scale = |copy: u32, picture: u32| f64::from(copy) / f64::from(picture);
    Area {
        x: Span::new(window.x, window.size.width).scaled(scale(copy.width, picture.width)),
        y: Span::new(window.y, window.size.height).scaled(scale(copy.height, picture.height)),
    }
}
