//! Which copies are worth having as sources, judged without their pixels.

use super::{
    encoding::Encoding,
    geometry::{Point, Window},
    lineage::Lineage,
    original::{Findings, Original},
    settings::{Gravity, Recipe},
    values::Ratio,
};

/// The same for all objects, so that nodes and plans name the same copies.
const WIDTHS: [u32; 7] = [4096, 3072, 2048, 1536, 1024, 768, 512];
const QUALITY: u8 = 85;

/// Large plain copies that nobody asks for but that yield much, widest first. Each has at most four
/// fifths of the original's width, or it would save nothing.
pub fn source_recipes(original: &Original) -> impl Iterator<Item = Recipe> + use<> {
    // JPEG decodes fastest. Drawings and transparency need PNG.
    let is_photo = !original.alpha && original.encoding != Encoding::Png;
    let encoding = if is_photo { Encoding::Jpeg } else { Encoding::Png };
    let widest = u64::from(original.size.width) * 4 / 5;
    let widths = WIDTHS.into_iter().filter(move |&width| u64::from(width) <= widest);
    widths.map(move |width| Recipe::of_width(width, encoding, QUALITY).canonical())
}

impl Lineage {
    /// What `recipe` made from the original is likely to be, where its content is unknown: nothing
    /// is trimmed, and the focus is in the middle. `None` if the window is empty.
    pub fn predict(recipe: &Recipe, original: &Original) -> Option<Self> {
        supposing(Point::CENTRE, recipe, original)
    }
}

/// Whether a copy of `source` that knows the focus yields `wanted`, wherever that focus is. Nothing
/// is known of what trimming leaves, so only the original yields a trimmed recipe.
pub fn may_yield(source: &Recipe, wanted: &Recipe, original: &Original) -> bool {
    let corners = [Ratio::ZERO, Ratio::ONE].map(|at| Point { x: at, y: at });
    let is_smart = source.gravity == Gravity::Smart || wanted.gravity == Gravity::Smart;
    let yields =
        |focus| supposing(focus, source, original).is_some_and(|copy| copy.can_yield(wanted));
    source.trim.or(wanted.trim).is_none()
        && yields(Point::CENTRE)
        && (!is_smart || corners.into_iter().all(yields))
}

fn supposing(focus: Point, recipe: &Recipe, original: &Original) -> Option<Lineage> {
    let trimmed = recipe.trim.map(|trim| (trim, Window::whole(original.size)));
    let findings = Findings { focus: Some(focus), trimmed };
    Lineage { findings, ..Lineage::of_original(*original) }.then(recipe).ok()
}
