//! How an offered copy is related to the other copies of its object.

use enroute_object::{Lineage, Recipe};

/// What takes the place of an [`Offer`](super::Offer)'s matrix of costs, for a policy from
/// [`build_for_recipes`](super::PolicyKind::build_for_recipes).
///
/// Deriving is taken to cost the source's `decode_ms` and the result's `encode_ms`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Kin<'a> {
    /// The held versions that can yield this one.
    pub sources: &'a [usize],
    /// The held versions that this copy can yield.
    pub yields: &'a [usize],
    pub decode_ms: f64,
    pub encode_ms: f64,
    /// What deriving it took, if it was derived from a held copy.
    pub derived_ms: f64,
    /// `None` for an original.
    pub recipe: Option<&'a Recipe>,
    /// `None` if that is not known. An original is then taken to yield everything.
    pub lineage: Option<&'a Lineage>,
}

/// A sample of the recipes that a node was lately asked for and did not hold.
#[derive(Default)]
pub(super) struct Misses {
    recipes: Vec<Recipe>,
    seen: usize,
}

impl Misses {
    const SAMPLE: usize = 32;
    /// One in this many is sampled, so that one page's pictures do not make up the whole.
    const STRIDE: usize = 7;

    pub(super) fn note(&mut self, recipe: &Recipe) {
        self.seen = self.seen.wrapping_add(1);
        if self.recipes.len() < Self::SAMPLE {
            self.recipes.push(recipe.clone());
        } else if self.seen.is_multiple_of(Self::STRIDE) {
            self.recipes[self.seen / Self::STRIDE % Self::SAMPLE].clone_from(recipe);
        }
    }

    /// The share of them that a copy could have yielded.
    pub(super) fn share_of(&self, kin: &Kin<'_>) -> f32 {
        let lineage = match kin.lineage {
            Some(lineage) if !lineage.is_original() => lineage,
            None if kin.recipe.is_some() => return 0.0,
            _ => return 1.0,
        };
        let yielded = self.recipes.iter().filter(|recipe| lineage.can_yield(recipe)).count();
        yielded as f32 / self.recipes.len().max(1) as f32
    }
}
