//! How objects are named, keyed and selected, and what their versions show. Nothing here does I/O.
//!
//! An object's *name* is its origin's `host`, if that has one, then its path and query as the client
//! spelt them: `img.example.com/a%40b.jpg?v=2`. People and plans use names. A [`Key`] adds which
//! origin stood behind the name, and is what a copy is stored under. A [`Selector`] is what a purge
//! covers. A [`Recipe`] says what to make of an object, and a [`Lineage`] what a copy shows.

pub mod dialect;
mod key;
mod name;
mod recipe;
mod selector;
mod spelling;

pub use key::{Key, KeyRef, OriginId};
pub use name::{ORIGINAL, encode_target, object_name};
pub use recipe::{
    BadValue, Bounds, Colour, Effects, Encoding, Findings, Fit, Gravity, Layout, LayoutError,
    Length, Lineage, Original, Padding, Point, Position, Ratio, Recipe, RecipeError, Rect, Size,
    Trim, Turn, Watermark, Window, is_recipe_name, may_yield, source_recipes,
};
pub use selector::Selector;
pub use spelling::canonical;
