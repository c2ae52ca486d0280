//! `[[version]]`: the named versions, their scopes and their estimates.

use std::{cmp::Reverse, collections::HashSet};

use enroute_object::{Encoding, Length, Recipe};
use enroute_placement::model::MAX_VERSIONS;
use enroute_proto::{Format, ORIGINAL, Version};

use super::{names, recipe, scope, sources, version_names::VersionNames};
use crate::{
    error::Fault,
    syntax::{self, Text},
    units::Time,
};

const DEFAULTS: [(&str, u32); 4] =
    [("large", 1280), ("medium", 640), ("small", 320), ("thumb", 160)];
const DEFAULT_DECODE_MS: f64 = 30.0;
/// Every node is sent them all.
const MOST_VERSIONS: usize = 4096;
const PLACEHOLDERS: [&str; 5] = ["{path}", "{dir}", "{name}", "{stem}", "{ext}"];
const WEBP_SUFFIX: &str = ":webp";

/// What the rest of the file decides.
pub(super) struct Context {
    pub(super) original_decode: Option<Time>,
    /// Versions follow the lineage rule unless they list `sources`.
    pub(super) uses_recipes: bool,
    pub(super) output_pixels: u64,
}

/// Whether there are more than one set of versions can hold.
pub(super) fn are_many(tables: &[syntax::Version]) -> bool {
    let autos = tables.iter().filter(|table| table.format == Some(syntax::Format::Auto));
    tables.len() + autos.count() >= MAX_VERSIONS
}

/// The versions, and which estimates each gives.
pub(super) fn check(
    tables: &[syntax::Version],
    context: &Context,
    warnings: &mut Vec<String>,
) -> Result<(Vec<Version>, Vec<[bool; 3]>), Fault> {
    let defaults = default_tables();
    let tables = if tables.is_empty() { &defaults[..] } else { tables };
    let (mut derived, mut seen) = (Vec::new(), HashSet::new());
    for table in tables {
        names::check("version", [&table.name].into_iter())?;
        let recipe = recipe::read(table)?;
        let idle = recipe::idle_key(table, &recipe);
        warnings.extend(idle.map(|advice| format!("in version {}, {advice}", table.name)));
        for version in renditions(table, recipe, context.output_pixels)? {
            if !seen.insert(version.name.clone()) {
                let message = format!("the version name `{}` is repeated", version.name);
                return Err(Fault::at(&table.name, message));
            }
            derived.push((version, table));
        }
        if derived.len() > MOST_VERSIONS {
            let limit =
                format!("there may be at most {MOST_VERSIONS} versions; `auto` counts twice");
            return Err(Fault::at(&table.name, limit));
        }
    }
    derived.sort_by_key(|(version, _)| Reverse(version.width));

    let original = Version {
        name: ORIGINAL.into(),
        size_ratio: 1.0,
        decode_ms: context.original_decode.map_or(DEFAULT_DECODE_MS, Time::ms),
        ..Version::default()
    };
    let mut versions = vec![original];
    versions.extend(derived.iter().map(|(version, _)| version.clone()));
    let (names, mut related) = (VersionNames::new(&versions), vec![versions[0].clone()]);
    let mut estimated = vec![[false, context.original_decode.is_some(), false]];
    for (mut version, table) in derived {
        let syntax::VersionEstimate { size, decode, encode } = &table.estimate;
        estimated.push([size.is_some(), decode.is_some(), encode.is_some()]);
        match &table.sources {
            Some(listed) => version.sources = sources::listed(&version, table, listed, &names)?,
            None if context.uses_recipes => version.any_source = !sources::is_opaque(&version),
            None => version.sources = sources::by_width(&version, &versions),
        }
        related.push(version);
    }
    Ok((related, estimated))
}

/// The versions of a file that lists none, `original` first.
pub fn default_version_names() -> Vec<String> {
    [ORIGINAL].into_iter().chain(DEFAULTS.map(|(name, _)| name)).map(String::from).collect()
}

fn default_tables() -> Vec<syntax::Version> {
    let table = |(name, width)| toml::from_str(&format!("name = '{name}'\nwidth = {width}")).ok();
    DEFAULTS.into_iter().filter_map(table).collect()
}

/// Two, where the format is `auto`.
fn renditions(
    table: &syntax::Version,
    mut recipe: Recipe,
    output_pixels: u64,
) -> Result<Vec<Version>, Fault> {
    let first = version(table, &recipe, output_pixels)?;
    if table.format != Some(syntax::Format::Auto) {
        return Ok(vec![first]);
    } else if let Some(path) = &table.origin_path {
        return Err(Fault::at(path, "a version that the origin holds has one format, not `auto`"));
    }
    recipe.encoding = Encoding::WebP;
    let mut webp = version(table, &recipe, output_pixels)?;
    for name in [&mut webp.name, &mut webp.public_name].into_iter().filter(|it| !it.is_empty()) {
        name.push_str(WEBP_SUFFIX);
    }
    Ok(vec![Version { webp_variant: webp.name.clone(), ..first }, webp])
}

fn version(
    table: &syntax::Version,
    written: &Recipe,
    output_pixels: u64,
) -> Result<Version, Fault> {
    let name = table.name.get_ref();
    if name == ORIGINAL {
        let message = "`original` is what the origin publishes; choose another name";
        return Err(Fault::at(&table.name, message));
    }
    let is_blank = table.width.is_none() && table.recipe_key().is_none();
    if is_blank && table.origin_path.is_none() {
        return Err(Fault::at(&table.name, "this version needs a `width` or a `height`"));
    }
    let recipe = written.clone().canonical();
    // A plain width goes without a recipe, so that it keeps the id of its copies on disk.
    let is_plain = is_blank || recipe.is_plain_width();
    let checked = recipe.check(if is_plain { u64::MAX } else { output_pixels });
    checked.map_err(|error| Fault::at(&table.name, format!("in version {name}, {error}")))?;

    let (host, prefix) = (scope::host(table.host.as_ref())?, scope::prefix(table.prefix.as_ref())?);
    let is_scoped = !host.is_empty() || !prefix.is_empty();
    let format = match recipe.encoding {
        Encoding::Jpeg => Format::Jpeg,
        Encoding::Png => Format::Png,
        Encoding::WebP => Format::Webp,
        _ => Format::Source,
    };
    Ok(Version {
        name: if is_scoped { format!("{name}@{host}{prefix}") } else { name.clone() },
        public_name: if is_scoped { name.clone() } else { String::new() },
        host,
        prefix,
        width: recipe.width.and_then(Length::pixels).unwrap_or(0),
        format: format.into(),
        quality: written.quality.into(),
        recipe: if is_plain { String::new() } else { recipe.to_string() },
        origin_path: table.origin_path.as_ref().map(origin_path).transpose()?.unwrap_or_default(),
        ..estimates(&table.estimate, &recipe)?
    })
}

/// Power laws through figures measured on photos at 1,280 pixels, in the shape 3:2.
fn estimates(given: &syntax::VersionEstimate, recipe: &Recipe) -> Result<Version, Fault> {
    let pixels = |side: Option<Length>| side.and_then(Length::pixels).map(f64::from);
    let scale = match (pixels(recipe.width), pixels(recipe.height)) {
        (Some(width), None) => width / 1280.0,
        (Some(width), Some(height)) => (width * height * 1.5).sqrt() / 1280.0,
        (None, Some(height)) => height * 1.5 / 1280.0,
        (None, None) => 1.0,
    };
    Ok(Version {
        size_ratio: match &given.size {
            None => (0.3 * scale.powf(1.55)).min(1.0),
            Some(size) if size.get_ref().is_normal() && *size.get_ref() > 0.0 => *size.get_ref(),
            Some(size) => {
                return Err(Fault::at(size, "`size` is a share of the original's, above 0"));
            }
        },
        decode_ms: given.decode.map_or(8.0 * scale.powf(1.6), Time::ms),
        encode_ms: given.encode.map_or(14.0 * scale.powf(1.75), Time::ms),
        ..Version::default()
    })
}

fn origin_path(template: &Text) -> Result<String, Fault> {
    let text = template.get_ref();
    let rooted = ["/", "{path}", "{dir}"].iter().any(|start| text.starts_with(start));
    let rest = PLACEHOLDERS.iter().fold(text.clone(), |rest, known| rest.replace(known, ""));
    let plain = rest.bytes().all(|b| b.is_ascii_graphic() && !b"{}#".contains(&b));
    if rooted && plain && rest != *text {
        return Ok(text.clone());
    }
    let known = PLACEHOLDERS.join(", ");
    Err(Fault::at(
        template,
        format!("`origin_path` is a path like \"/small{{path}}\", with some of {known}"),
    ))
}
