//! The versions that one round comes across, each under one number.

use std::sync::Arc;

use enroute_object::{ORIGINAL, Recipe};
use foldhash::HashMap;

use crate::model::{NamedVersion, NamedVersions};

/// The original is 0, named versions have their place in the list, and recipes follow.
pub(super) struct Table<'a> {
    named: &'a [NamedVersion],
    entries: Vec<(Arc<str>, Option<Recipe>)>,
    by_name: HashMap<Arc<str>, usize>,
    by_recipe: HashMap<Recipe, usize>,
}

impl<'a> Table<'a> {
    pub(super) fn new(named: &'a NamedVersions) -> Self {
        let entry = |it: &NamedVersion| (it.estimate.name.as_str().into(), it.recipe.clone());
        let mut entries: Vec<(Arc<str>, _)> = named.list.iter().map(entry).collect();
        if entries.is_empty() {
            entries.push((ORIGINAL.into(), None));
        }
        let by_name = entries.iter().map(|(name, _)| Arc::clone(name)).zip(0..).collect();
        // A recipe that equals such a version is that version, and the first of several.
        let general =
            named.list.iter().enumerate().filter(|(_, it)| it.any_source && !it.is_scoped);
        let by_recipe = general.rev().filter_map(|(at, it)| Some((it.recipe.clone()?, at)));
        Self { named: &named.list, entries, by_name, by_recipe: by_recipe.collect() }
    }

    /// `None` for what is neither a named version nor a recipe.
    pub(super) fn find(&mut self, name: &str) -> Option<usize> {
        if let Some(&version) = self.by_name.get(name) {
            return Some(version);
        }
        let version = self.enter(name.parse().ok()?);
        self.by_name.insert(name.into(), version);
        Some(version)
    }

    pub(super) fn enter(&mut self, recipe: Recipe) -> usize {
        *self.by_recipe.entry(recipe).or_insert_with_key(|recipe| {
            self.entries.push((recipe.to_string().into(), Some(recipe.clone())));
            self.entries.len() - 1
        })
    }

    pub(super) fn name(&self, version: usize) -> &Arc<str> {
        &self.entries[version].0
    }

    pub(super) fn recipe(&self, version: usize) -> Option<&Recipe> {
        self.entries[version].1.as_ref()
    }

    pub(super) fn named(&self, version: usize) -> Option<&'a NamedVersion> {
        self.named.get(version)
    }

    /// The version, if it is a named one that is derived only from the `sources` that it lists.
    pub(super) fn listing(&self, version: usize) -> Option<&'a NamedVersion> {
        self.named(version).filter(|named| !named.any_source)
    }
}
