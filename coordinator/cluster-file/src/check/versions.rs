//! `[[version]]`: the renditions, their estimates, and which may be made from which.

use std::cmp::Reverse;

use enroute_placement::model::{MAX_VERSIONS, hides_artefacts};
use enroute_proto::{Format, ORIGINAL, Version};
use toml::Spanned;

use super::{each, names};
use crate::{
    error::Fault,
    syntax::{self, Text},
    units::Time,
};

const DEFAULTS: [(&str, u32); 4] =
    [("large", 1280), ("medium", 640), ("small", 320), ("thumb", 160)];
const DEFAULT_QUALITY: u32 = 80;
const DEFAULT_DECODE_MS: f64 = 30.0;
/// WebP allows no more.
const WIDEST: u32 = 16_383;
const PLACEHOLDERS: [&str; 5] = ["{path}", "{dir}", "{name}", "{stem}", "{ext}"];
const WEBP_SUFFIX: &str = ":webp";

pub(super) fn check(
    tables: &[syntax::Version],
    original_decode: Option<Time>,
) -> Result<Vec<Version>, Fault> {
    let defaults = DEFAULTS.map(default_table);
    let tables = if tables.is_empty() { &defaults[..] } else { tables };
    names::check("version", tables.iter().map(|table| &table.name))?;

    let mut derived = Vec::new();
    for table in tables {
        derived.extend(renditions(table)?.into_iter().map(|version| (version, table)));
        if derived.len() >= MAX_VERSIONS {
            let limit =
                format!("there may be at most {} versions; `auto` counts twice", MAX_VERSIONS - 1);
            return Err(Fault::at(&table.name, limit));
        }
    }
    derived.sort_by_key(|(version, _)| Reverse(version.width));

    let original = Version {
        name: ORIGINAL.into(),
        size_ratio: 1.0,
        decode_ms: original_decode.map_or(DEFAULT_DECODE_MS, Time::ms),
        ..Version::default()
    };
    let mut versions = vec![original];
    versions.extend(derived.iter().map(|(version, _)| version.clone()));
    for (at, (version, table)) in (1..).zip(&derived) {
        versions[at].sources = sources(version, table, &versions)?;
    }
    Ok(versions)
}

/// The versions that `name` stands for: two, where its format is `auto`.
pub(super) fn find(name: &Text, versions: &[Version]) -> Result<Vec<usize>, Fault> {
    let at = names::find("version", name, versions.iter().map(|version| version.name.as_str()))?;
    let webp = versions.iter().position(|other| other.name == versions[at].webp_variant);
    Ok([at].into_iter().chain(webp).collect())
}

/// The versions of a file that lists none, `original` first.
pub fn default_version_names() -> Vec<String> {
    [ORIGINAL].into_iter().chain(DEFAULTS.map(|(name, _)| name)).map(String::from).collect()
}

fn default_table((name, width): (&str, u32)) -> syntax::Version {
    syntax::Version {
        name: Spanned::new(0..0, name.into()),
        width: Some(Spanned::new(0..0, width)),
        format: syntax::Format::Source,
        quality: None,
        sources: None,
        origin_path: None,
        estimate: syntax::VersionEstimate::default(),
    }
}

fn renditions(table: &syntax::Version) -> Result<Vec<Version>, Fault> {
    let version = version(table)?;
    let in_format = |format: Format| Version { format: format.into(), ..version.clone() };
    Ok(match table.format {
        syntax::Format::Source => vec![version],
        syntax::Format::Jpeg => vec![in_format(Format::Jpeg)],
        syntax::Format::Png => vec![in_format(Format::Png)],
        syntax::Format::Webp => vec![in_format(Format::Webp)],
        syntax::Format::Auto => {
            if let Some(path) = &table.origin_path {
                return Err(Fault::at(
                    path,
                    "a version that the origin holds has one format, not `auto`",
                ));
            }
            let webp = Version {
                name: format!("{}{WEBP_SUFFIX}", version.name),
                ..in_format(Format::Webp)
            };
            vec![Version { webp_variant: webp.name.clone(), ..version }, webp]
        }
    })
}

fn version(table: &syntax::Version) -> Result<Version, Fault> {
    if table.name.get_ref() == ORIGINAL {
        return Err(Fault::at(
            &table.name,
            "`original` is what the origin publishes; choose another name",
        ));
    }
    let width = match (&table.width, &table.origin_path) {
        (Some(width), _) => up_to("width", width, WIDEST)?,
        (None, Some(_)) => 0,
        (None, None) => return Err(Fault::at(&table.name, "this version needs a `width`")),
    };
    // Power laws through figures measured on photos at 1,280 pixels.
    let scale = if width == 0 { 1.0 } else { f64::from(width) / 1280.0 };
    let size_ratio = match &table.estimate.size {
        None => (0.3 * scale.powf(1.55)).min(1.0),
        Some(size) if size.get_ref().is_normal() && *size.get_ref() > 0.0 => *size.get_ref(),
        Some(size) => return Err(Fault::at(size, "`size` is a share of the original's, above 0")),
    };
    Ok(Version {
        name: table.name.to_string(),
        width,
        quality: table
            .quality
            .as_ref()
            .map_or(Ok(DEFAULT_QUALITY), |q| up_to("quality", q, 100))?,
        origin_path: table.origin_path.as_ref().map(origin_path).transpose()?.unwrap_or_default(),
        size_ratio,
        decode_ms: table.estimate.decode.map_or(8.0 * scale.powf(1.6), Time::ms),
        encode_ms: table.estimate.encode.map_or(14.0 * scale.powf(1.75), Time::ms),
        ..Version::default()
    })
}

fn up_to(key: &str, value: &Spanned<u32>, most: u32) -> Result<u32, Fault> {
    Some(*value.get_ref())
        .filter(|number| (1..=most).contains(number))
        .ok_or_else(|| Fault::at(value, format!("`{key}` lies between 1 and {most}")))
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

fn sources(
    target: &Version,
    table: &syntax::Version,
    all: &[Version],
) -> Result<Vec<String>, Fault> {
    let Some(listed) = &table.sources else {
        let good = all.iter().filter(|source| {
            !is_opaque(source)
                && !is_opaque(target)
                && can_make(source, target)
                && keeps_quality(source, target)
        });
        return Ok(good.map(|source| source.name.clone()).collect());
    };
    let usable = |name: &Text| {
        let mut found = find(name, all)?;
        found.retain(|&at| can_make(&all[at], target));
        if found.is_empty() {
            let why = "a source is at least as wide, and in the same format, `source` or `png`";
            return Err(Fault::at(
                name,
                format!("`{}` cannot be made from `{name}`: {why}", table.name),
            ));
        }
        Ok(found)
    };
    let mut chosen = each(listed, usable)?.concat();
    // What the origin does not hold has to start from the original somewhere.
    chosen.extend(target.origin_path.is_empty().then_some(0));
    Ok((0..all.len()).filter(|at| chosen.contains(at)).map(|at| all[at].name.clone()).collect())
}

/// The origin may have cropped or marked it, so only `sources` can relate it to another version.
fn is_opaque(version: &Version) -> bool {
    !version.origin_path.is_empty()
}

/// Never upscale, and never lose transparency or the original's format on the way.
fn can_make(source: &Version, target: &Version) -> bool {
    let format_survives = match (source.format(), target.format()) {
        (Format::Source, _) | (_, Format::Jpeg) | (Format::Png, Format::Webp) => true,
        (from, to) => from == to,
    };
    let wide_enough = source.name == ORIGINAL || source.width >= target.width;
    target.width > 0 && source.name != target.name && wide_enough && format_survives
}

fn keeps_quality(source: &Version, target: &Version) -> bool {
    let lossless_and_wider = source.format() == Format::Png && source.width > target.width;
    source.name == ORIGINAL || lossless_and_wider || hides_artefacts(source.width, target.width)
}
