//! The list of sizes that unsigned URLs are held to.

use std::{fmt, str::FromStr};

use super::Refusal;
use crate::{Bounds, Encoding, Fit, Length, Padding, Ratio, Recipe};

const MOST_SHOWN: usize = 16;

/// A box in pixels, padding included: `400x300`, `400x`, `x300`, or `full` for no box.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListedSize {
    width: Option<u32>,
    height: Option<u32>,
}

impl FromStr for ListedSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("full") {
            return Ok(Self { width: None, height: None });
        }
        let side = |side: &str| match side.trim() {
            "" => Some(None),
            side => side.parse().ok().filter(|n| (1..=Recipe::LONGEST_SIDE).contains(n)).map(Some),
        };
        let (width, height) = text.split_once(['x', 'X', '×']).unwrap_or((text, ""));
        match (side(width), side(height)) {
            (Some(width), Some(height)) if width.or(height).is_some() => Ok(Self { width, height }),
            _ => Err(format!(
                "{text:?} is not a size like \"400x300\", \"400x\", \"x300\" or \"full\", with sides \
                 from 1 to {}",
                Recipe::LONGEST_SIDE
            )),
        }
    }
}

impl fmt::Display for ListedSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let side = |side: Option<u32>| side.map(|pixels| pixels.to_string()).unwrap_or_default();
        match (self.width, self.height) {
            (None, None) => f.write_str("full"),
            (width, height) => write!(f, "{}x{}", side(width), side(height)),
        }
    }
}

/// Refuses a canonical recipe whose box is not listed, or that could reach other sizes within one.
/// `parameters` names those of the dialect that set the box.
pub(super) fn check(
    listed: &[ListedSize],
    recipe: &Recipe,
    parameters: &str,
) -> Result<(), Refusal> {
    if listed.is_empty() || recipe.encoding == Encoding::Json {
        return Ok(());
    }
    if !asked(recipe).is_some_and(|size| listed.contains(&size)) {
        let mut shown: Vec<_> = listed.iter().take(MOST_SHOWN).map(ToString::to_string).collect();
        shown.extend((listed.len() > MOST_SHOWN).then(|| "...".into()));
        let message = format!("{parameters} must come to one of the sizes {}", shown.join(", "));
        return Err(Refusal::new(400, message));
    }
    let fills_the_box = recipe.width.and(recipe.height).is_some()
        && (recipe.fit == Fit::Contain || (recipe.enlarge && recipe.fit != Fit::Inside));
    let reshaping = [
        ("`rect`", recipe.rect.is_some()),
        ("`trim`", recipe.trim.is_some()),
        ("`pad`", recipe.padding != Padding::default()),
        ("zooming", recipe.zoom != Ratio::ONE),
    ];
    match reshaping.into_iter().find(|&(_, is_used)| is_used && !fills_the_box) {
        Some((name, _)) => Err(Refusal::new(
            400,
            format!(
                "{name} needs a width, a height and a fit that fills them, as sizes are listed"
            ),
        )),
        None => Ok(()),
    }
}

/// `None` if the box depends on the original.
fn asked(recipe: &Recipe) -> Option<ListedSize> {
    let Padding { top, right, bottom, left } = recipe.padding;
    let side = |side: Option<Length>, padding: u32| match side {
        None => Some(None),
        Some(side) => Some(Some(side.pixels()? + padding)),
    };
    let (width, height) = (side(recipe.width, left + right)?, side(recipe.height, top + bottom)?);
    let is_settled = recipe.aspect.is_none() && recipe.bounds == Bounds::default();
    is_settled.then_some(ListedSize { width, height })
}
