//! `[[qos]]`: latency bounds.

use enroute_object::{
    Recipe,
    dialect::{self, Request},
    is_recipe_name,
};
use enroute_placement::planner::{Heuristic, Routing};
use enroute_proto::{Catalogue, Dialect, Origin, Version, encode_target};
use toml::Spanned;

use super::{each, nodes, recipe, version_names::VersionNames};
use crate::{
    Node, QosRule,
    error::Fault,
    syntax::{self, Text},
};

const DEFAULT_ALPHA: f64 = 0.5;

pub(super) fn check(
    table: &syntax::Qos,
    origins: &[Origin],
    versions: &Versions<'_>,
    nodes: &[Node],
) -> Result<QosRule, Fault> {
    let prefix = prefix(&table.prefix, origins)?;
    let under_prefix = |path: &Text| {
        Some(encode_target(path.get_ref())).filter(|object| object.starts_with(&prefix)).ok_or_else(
            || Fault::at(path, format!("{:?} does not begin with {prefix}", path.get_ref())),
        )
    };
    let mut recipes = Vec::new();
    let count = versions.names.versions.len();
    let versions = chosen(&table.versions, count, |name| versions.find(name, &mut recipes))?;
    recipes.sort_unstable();
    recipes.dedup();
    Ok(QosRule {
        versions,
        recipes,
        nodes: chosen(&table.nodes, nodes.len(), |name| Ok(vec![nodes::find(name, nodes)?]))?,
        within_ms: table.within.ms(),
        alpha: match &table.alpha {
            None => DEFAULT_ALPHA,
            Some(alpha) if (0.0..=1.0).contains(alpha.get_ref()) => *alpha.get_ref(),
            Some(alpha) => return Err(Fault::at(alpha, "`alpha` lies between 0 and 1")),
        },
        routing: routing(table)?,
        paths: each(&table.paths, under_prefix)?,
        prefix,
    })
}

fn routing(table: &syntax::Qos) -> Result<Routing, Fault> {
    match (&table.method, table.replica_aware) {
        (None, false) => Ok(Routing::Blind),
        (None, true) => Ok(Routing::Aware(Heuristic::Best)),
        (Some(method), false) => Err(Fault::at(method, "`method` needs `replica_aware = true`")),
        (Some(method), true) => match method.get_ref().parse() {
            Ok(heuristic) => Ok(Routing::Aware(heuristic)),
            Err(unknown) => Err(Fault::at(method, unknown.to_string())),
        },
    }
}

fn prefix(prefix: &Text, origins: &[Origin]) -> Result<String, Fault> {
    let text = prefix.get_ref();
    let host = text.split_once('/').map(|(host, _)| host);
    if origins.iter().any(|origin| Some(origin.host.as_str()) == host) {
        return Ok(encode_target(text));
    }
    let example = format!("{}/products/", origins.last().map_or("", |origin| &origin.host));
    Err(Fault::at(
        prefix,
        format!("no object's name begins with {text:?}; write it like {example:?}"),
    ))
}

/// The indices that a list of names stands for, or all `count` where there is no list.
fn chosen(
    list: &Option<Spanned<Vec<Text>>>,
    count: usize,
    find: impl FnMut(&Text) -> Result<Vec<usize>, Fault>,
) -> Result<Vec<usize>, Fault> {
    let Some(list) = list else { return Ok((0..count).collect()) };
    if list.get_ref().is_empty() {
        return Err(Fault::at(list, "this list is empty; leave it out to mean all"));
    }
    let mut found = each(list.get_ref(), find)?.concat();
    found.sort_unstable();
    found.dedup();
    Ok(found)
}

/// What a rule's `versions` may list: names, recipes, and queries in a dialect.
pub(super) struct Versions<'a> {
    names: VersionNames<'a>,
    catalogue: Catalogue,
    dialect: Option<dialect::Kind>,
    output_pixels: u64,
}

impl<'a> Versions<'a> {
    pub(super) fn new(versions: &'a [Version], dialects: &[Dialect], output_pixels: u64) -> Self {
        Self {
            names: VersionNames::new(versions),
            catalogue: Catalogue::new(versions),
            dialect: dialects.iter().find_map(|dialect| dialect.kind.parse().ok()),
            output_pixels,
        }
    }

    /// The named versions that `entry` stands for. The others go to `recipes`.
    fn find(&self, entry: &Text, recipes: &mut Vec<String>) -> Result<Vec<usize>, Fault> {
        if !is_recipe_name(entry.get_ref()) {
            return self.names.everywhere(entry);
        }
        let mut found = Vec::new();
        for recipe in self.recipes(entry)? {
            let Some(recipe) = recipe else {
                found.push(0);
                continue;
            };
            let fault = |error| Fault::at(entry, format!("in `versions`, {error}"));
            recipe.check(self.output_pixels).map_err(fault)?;
            match self.catalogue.with_recipe(&recipe) {
                Some(named) => found.push(named),
                None => recipes.push(recipe.to_string()),
            }
        }
        Ok(found)
    }

    /// `None` is the original.
    fn recipes(&self, entry: &Text) -> Result<Vec<Option<Recipe>>, Fault> {
        let Some(kind) = self.dialect else {
            let message =
                "without a [[dialect]], no client can ask for a recipe; name a [[version]]";
            return Err(Fault::at(entry, message));
        };
        if !entry.get_ref().starts_with('?') {
            return Ok(vec![Some(recipe::parse(entry)?)]);
        }
        let mut dialect = dialect::Dialect::new(kind);
        (dialect.prefix, dialect.unsigned) = ("/any/".into(), true);
        let target = format!("/any/picture{entry}");
        each(&[false, true], |&accepts_webp| {
            let read = dialect.read(&Request::new("", &target).accepting_webp(accepts_webp));
            let read =
                read.map_err(|refusal| Fault::at(entry, format!("in `versions`, {refusal}")))?;
            Ok(read.and_then(|reading| reading.recipe))
        })
    }
}
