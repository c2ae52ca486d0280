//! What to make of an image, and which copies it can be made from.
//!
//! A [`Recipe`] and an [`Original`] give a [`Layout`]: a window of the original and the size that it
//! gets. Each copy has a [`Lineage`], which says what it shows and so which recipes it can yield.

mod canonical;
mod encoding;
mod geometry;
mod layout;
mod lineage;
mod original;
mod settings;
mod sources;
#[cfg(test)]
mod tests;
mod text;
mod values;

pub use encoding::Encoding;
pub use geometry::{Point, Size, Turn, Window};
pub use layout::{Layout, LayoutError};
pub use lineage::Lineage;
pub use original::{Findings, Original};
pub use settings::{
    Bounds, Effects, Fit, Gravity, Padding, Position, Recipe, RecipeError, Rect, Trim, Watermark,
};
pub use sources::{may_yield, source_recipes};
pub use text::is_recipe_name;
pub use values::{BadValue, Colour, Length, Ratio};

impl Recipe {
    /// The one form of all recipes that mean the same: settings that change nothing are reset.
    #[must_use]
    pub fn canonical(self) -> Self {
        canonical::canonical(self)
    }

    /// The window and the sizes. They depend on the original alone, never on the copy at hand.
    pub fn layout(&self, original: &Original, findings: &Findings) -> Result<Layout, LayoutError> {
        layout::layout(self, original, findings)
    }
}

impl std::fmt::Display for Recipe {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        text::write(self, f)
    }
}

impl std::str::FromStr for Recipe {
    type Err = RecipeError;

    fn from_str(text: &str) -> Result<Self, RecipeError> {
        text::read(text)
    }
}
