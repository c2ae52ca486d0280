//! Every version that a simulation with recipes comes across, each under one number.

use enroute_cluster_file::ClusterFile;
use enroute_object::{Encoding, Original, Recipe, Size, source_recipes};
use enroute_proto::Catalogue;
use foldhash::HashMap;

/// Some 60 MB of them.
const MOST_VERSIONS: usize = 1 << 17;

/// Named versions have their place in the cluster file, and recipes follow.
#[derive(Clone, Debug)]
pub(crate) struct Repertoire {
    pub(super) catalogue: Catalogue,
    names: Vec<String>,
    recipes: Vec<Option<Recipe>>,
    by_name: HashMap<String, usize>,
    by_recipe: HashMap<Recipe, usize>,
}

impl Repertoire {
    /// The named versions, and the sources that nodes and plans may make of their own accord.
    pub(crate) fn of(file: &ClusterFile) -> anyhow::Result<Self> {
        let names: Vec<String> = file.versions.iter().map(|it| it.name.clone()).collect();
        let mut repertoire = Self {
            catalogue: Catalogue::new(&file.versions),
            recipes: file.named_versions().into_iter().map(|it| it.recipe).collect(),
            by_name: names.iter().cloned().zip(0..).collect(),
            by_recipe: HashMap::default(),
            names,
        };
        for encoding in [Encoding::Jpeg, Encoding::Png] {
            for recipe in source_recipes(&Original::new(Size::new(u32::MAX, u32::MAX), encoding)) {
                repertoire.enter(recipe).map_err(anyhow::Error::msg)?;
            }
        }
        Ok(repertoire)
    }

    /// The number of a recipe, which gets one if it is new.
    pub(crate) fn enter(&mut self, recipe: Recipe) -> Result<usize, String> {
        if let Some(version) = self.with_recipe(&recipe) {
            return Ok(version);
        }
        let version = self.names.len();
        if version >= MOST_VERSIONS {
            return Err(format!("its recipe is new, and the log has had {MOST_VERSIONS} others"));
        }
        self.names.push(recipe.to_string());
        self.by_name.insert(recipe.to_string(), version);
        self.recipes.push(Some(recipe.clone()));
        self.by_recipe.insert(recipe, version);
        Ok(version)
    }

    pub(crate) fn with_recipe(&self, recipe: &Recipe) -> Option<usize> {
        self.by_recipe.get(recipe).copied().or_else(|| self.catalogue.with_recipe(recipe))
    }

    /// By its name in reports and plans.
    pub(crate) fn named(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    pub(crate) fn name(&self, version: usize) -> &str {
        &self.names[version]
    }

    /// `None` for the original, and for a version that only the origin can make.
    pub(crate) fn recipe(&self, version: usize) -> Option<&Recipe> {
        self.recipes[version].as_ref()
    }
}
