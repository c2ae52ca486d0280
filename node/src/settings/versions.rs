//! The versions that a configuration names, and those that it lets requests make up.

use std::sync::Arc;

use enroute_object::{Gravity, Recipe, is_recipe_name};
use enroute_placement::model::MAX_VERSIONS;
use enroute_proto::{Catalogue, NodeConfig, ORIGINAL};
use foldhash::{HashMap, HashSet};

use super::{
    SettingsError,
    version::{Listed, Version, VersionId},
};
use crate::failure::Failure;

#[derive(Debug, PartialEq)]
pub(crate) struct Versions {
    /// The original first.
    named: Vec<Arc<Version>>,
    /// For each, the one to serve in its place to a client that accepts WebP.
    webp_variants: Vec<Option<usize>>,
    by_id: HashMap<VersionId, usize>,
    by_name: HashMap<String, usize>,
    /// Those that another lists among its `sources`.
    listed_sources: HashSet<VersionId>,
    pub(crate) catalogue: Catalogue,
    /// It has more than plain widths with listed sources. Copies then carry a lineage, and other
    /// nodes and plans may name any recipe.
    pub(crate) uses_recipes: bool,
    /// A request can ask for a smart crop, so sources must know the focus.
    pub(crate) needs_focus: bool,
    takes_unsigned: bool,
}

impl Versions {
    pub(super) fn new(config: &NodeConfig) -> Result<Self, SettingsError> {
        let given = &config.versions;
        if given.first().is_none_or(|first| first.name != ORIGINAL) {
            return Err(SettingsError::Missing("version `original`"));
        }
        let by_name: HashMap<_, _> = given.iter().map(|it| it.name.clone()).zip(0..).collect();
        let (mut named, mut webp_variants) = (Vec::new(), Vec::new());
        for (at, version) in given.iter().enumerate() {
            let fault = |fault| SettingsError::Version { name: version.name.clone(), fault };
            if by_name[&version.name] != at || is_recipe_name(&version.name) {
                return Err(fault("the name is used twice, or is a recipe".into()));
            }
            let listed = listed(at, given, &by_name).map_err(fault)?;
            named.push(Arc::new(Version::named(at, version, listed).map_err(fault)?));
            let webp = Some(&version.webp_variant).filter(|name| !name.is_empty());
            webp_variants.push(webp.map(|name| find(name, &by_name)).transpose().map_err(fault)?);
        }
        let lists = named.iter().filter_map(|version| version.listed.as_ref());
        let mut recipes = named.iter().filter_map(|version| version.recipe.as_ref());
        let has_dialects = !config.dialects.is_empty();
        Ok(Self {
            by_id: named.iter().map(|version| version.id).zip(0..).collect(),
            listed_sources: lists.flat_map(|listed| listed.sources.iter().copied()).collect(),
            catalogue: Catalogue::new(given),
            uses_recipes: has_dialects
                || given.len() > MAX_VERSIONS
                || given.iter().any(|it| it.any_source || !it.recipe.is_empty())
                || config.limits.is_some_and(|limits| limits.output_pixels > 0),
            needs_focus: has_dialects || recipes.any(|recipe| recipe.gravity == Gravity::Smart),
            takes_unsigned: config.dialects.iter().any(|dialect| dialect.unsigned),
            named,
            webp_variants,
            by_name,
        })
    }

    /// The named versions, in the configuration's order.
    pub(crate) fn list(&self) -> &[Arc<Version>] {
        &self.named
    }

    pub(crate) fn original(&self) -> &Arc<Version> {
        &self.named[0]
    }

    pub(crate) fn webp_variant(&self, position: usize) -> Option<&Arc<Version>> {
        self.webp_variants[position].map(|at| &self.named[at])
    }

    /// `None` for a per-request version, or one of another configuration.
    pub(crate) fn with_id(&self, id: VersionId) -> Option<&Arc<Version>> {
        self.by_id.get(&id).map(|&at| &self.named[at])
    }

    /// `recipe` must be canonical.
    pub(crate) fn with_recipe(&self, recipe: Recipe) -> Arc<Version> {
        match self.catalogue.with_recipe(&recipe) {
            Some(at) => Arc::clone(&self.named[at]),
            None => Arc::new(Version::per_request(recipe, self.takes_unsigned)),
        }
    }

    /// The version that a plan or another node calls so. A client's `as` must never get here, or it
    /// could ask for recipes without a signature.
    pub(crate) fn called(&self, name: &str) -> Result<Arc<Version>, Failure> {
        let unknown = || Failure::OtherVersion(name.chars().take(64).collect());
        match self.by_name.get(name) {
            Some(&at) => Ok(Arc::clone(&self.named[at])),
            None if self.uses_recipes && is_recipe_name(name) => {
                Ok(self.with_recipe(name.parse().map_err(|_| unknown())?))
            }
            None => Err(unknown()),
        }
    }

    /// The version with this id, which needs its `recipe` unless it is named.
    pub(crate) fn identify(&self, id: VersionId, recipe: Option<&str>) -> Option<Arc<Version>> {
        let by_recipe = || self.called(recipe?).ok().filter(|version| version.id == id);
        self.with_id(id).cloned().or_else(by_recipe)
    }

    pub(crate) fn is_listed_source(&self, id: VersionId) -> bool {
        self.listed_sources.contains(&id)
    }

    /// Whether a plan may count on deriving other versions from this one.
    pub(crate) fn may_be_source(&self, version: &Version) -> bool {
        self.uses_recipes || self.is_listed_source(version.id)
    }
}

fn find(name: &str, by_name: &HashMap<String, usize>) -> Result<usize, String> {
    by_name.get(name).copied().ok_or_else(|| format!("`{name}` is no version"))
}

/// What the version at `at` lists, and where that leads. `None` if it follows the lineage rule.
fn listed(
    at: usize,
    all: &[enroute_proto::Version],
    by_name: &HashMap<String, usize>,
) -> Result<Option<Listed>, String> {
    let is_at_origin = |at: usize| at == 0 || !all[at].origin_path.is_empty();
    let sources_of = |at: usize| match all[at].any_source && !is_at_origin(at) {
        true => Ok(vec![0]),
        false => all[at].sources.iter().map(|name| find(name, by_name)).collect(),
    };
    if all[at].any_source && !is_at_origin(at) {
        return Ok(None);
    }
    let mut sources: Vec<usize> = sources_of(at)?;
    let (mut reached, mut next) = (HashSet::default(), sources.clone());
    while let Some(from) = next.pop() {
        if reached.insert(from) {
            next.extend(sources_of(from)?);
        }
    }
    // Whatever the origin does not hold is made from the original if need be.
    if !is_at_origin(at) && !sources.iter().any(|&from| is_at_origin(from)) {
        sources.insert(0, 0);
    }
    Ok(Some(Listed {
        sources: sources.into_iter().map(|from| VersionId::of(from, &all[from])).collect(),
        from_original: !is_at_origin(at) || reached.contains(&0),
        from_ready_made: reached.iter().any(|&from| from != 0 && from != at && is_at_origin(from)),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::{example, example_with_recipes};

    #[test]
    fn a_recipe_is_a_version_only_where_the_configuration_has_recipes() {
        assert!(example().versions.called("w=100,f=webp").is_err());
        let versions = example_with_recipes().versions;
        let own = versions.called("f=webp,w=100").unwrap();
        assert_eq!(own.recipe_name(), Some("w=100,f=webp"));
        assert_eq!(versions.identify(own.id, own.recipe_name()), Some(own));
        assert_eq!(versions.identify(VersionId(7), Some("w=100,f=webp")), None);
        assert_eq!(&*versions.called("w=320,f=source").unwrap().name, "small");
        assert!(versions.called("w=0").is_err() && versions.called("huge").is_err());
    }

    #[test]
    fn listed_sources_may_lie_anywhere_among_many_versions() {
        let mut config = example().config;
        let link = |n: u32| enroute_proto::Version {
            name: format!("v{n}"),
            width: 300 - n,
            sources: vec![if n == 0 { "small".into() } else { format!("v{}", n - 1) }],
            ..Default::default()
        };
        config.versions.extend((0..100).map(link));
        let versions = Versions::new(&config).unwrap();
        let [before, last] = ["v98", "v99"].map(|name| versions.called(name).unwrap());
        assert_eq!(last.listed_sources(), [VersionId::ORIGINAL, before.id]);
        assert!(last.may_descend_from(true) && !last.may_descend_from(false));
    }
}
