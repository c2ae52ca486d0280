//! The configured versions, and which of them a request asks for.

use std::{ops::Index, sync::Arc};

use enroute_imaging::OutputFormat;
use enroute_placement::model::{self, MAX_VERSIONS, VersionSet};
use enroute_proto::{Format, ORIGINAL};
use xxhash_rust::xxh3::xxh3_64;

use super::SettingsError;
use crate::failure::Failure;

/// A version's name and settings, hashed: the same on every node, and across configurations for
/// as long as its copies stay right.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct VersionId(pub(crate) u64);

impl VersionId {
    pub(crate) const ORIGINAL: Self = Self(0);
}

#[derive(Debug, PartialEq)]
pub(crate) struct Version {
    pub(crate) id: VersionId,
    pub(crate) name: Arc<str>,
    /// Among the configured versions.
    pub(crate) position: usize,
    /// 0 for the original, and for a version that only the origin can make.
    pub(crate) width: u32,
    /// `None` keeps the source's.
    pub(crate) format: Option<OutputFormat>,
    pub(crate) quality: u8,
    /// Its sources, and its costs until they have been measured.
    pub(crate) estimate: model::Version,
    /// The version to serve in its place to a client that accepts WebP.
    pub(crate) webp_variant: Option<usize>,
    origin_path: Option<String>,
    /// The other versions at the origin that its `sources` lead back to.
    roots: VersionSet,
}

/// The original first, then by falling width.
#[derive(Debug, PartialEq)]
pub(crate) struct Versions(Vec<Arc<Version>>);

impl Versions {
    pub(super) fn new(given: &[enroute_proto::Version]) -> Result<Self, SettingsError> {
        if given.first().is_none_or(|first| first.name != ORIGINAL) {
            return Err(SettingsError::Missing("version `original`"));
        }
        let check = |(at, version): (usize, &enroute_proto::Version)| {
            Version::new(at, given)
                .map(Arc::new)
                .map_err(|fault| SettingsError::Version { name: version.name.clone(), fault })
        };
        let mut versions = Self(given.iter().enumerate().map(check).collect::<Result<_, _>>()?);
        for at in 0..given.len() {
            let roots = versions.roots(at);
            Arc::get_mut(&mut versions.0[at]).into_iter().for_each(|it| it.roots = roots);
        }
        Ok(versions)
    }

    fn roots(&self, at: usize) -> VersionSet {
        let mut reached = self[at].estimate.sources;
        for _ in 0..self.0.len() {
            reached = reached.iter().fold(reached, |all, from| all | self[from].estimate.sources);
        }
        // Whatever the origin does not hold is made from the original if need be.
        let reached = if self[at].is_at_origin() { reached } else { reached.with(0) };
        (reached & self.at_origin()).without(at)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Arc<Version>> {
        self.0.iter()
    }

    pub(crate) fn original(&self) -> &Arc<Version> {
        &self.0[0]
    }

    pub(crate) fn named(&self, name: &str) -> Option<&Arc<Version>> {
        self.iter().find(|version| &*version.name == name)
    }

    pub(crate) fn with_id(&self, id: VersionId) -> Option<&Arc<Version>> {
        self.iter().find(|version| version.id == id)
    }

    pub(crate) fn position(&self, id: VersionId) -> Option<usize> {
        self.iter().position(|version| version.id == id)
    }

    /// The version that a client's `query` picks: by `as`, else by `w` where that is on.
    pub(crate) fn picked_by(&self, query: &str, width_parameter: bool) -> Result<usize, Failure> {
        let (mut name, mut width) = (None, None);
        for pair in query.split('&') {
            match pair.split_once('=').unwrap_or((pair, "")) {
                ("as", value) => name = Some(value),
                ("w", value) if width_parameter && is_number(value) => width = Some(value),
                _ => {}
            }
        }
        match (name, width) {
            (Some(name), _) => self.public_named(name),
            (None, Some(width)) => Ok(self.at_least(width.parse().unwrap_or(u32::MAX))),
            (None, None) => Ok(0),
        }
    }

    fn public_named(&self, name: &str) -> Result<usize, Failure> {
        let decoded = percent_encoding::percent_decode_str(name).decode_utf8_lossy();
        self.public().find(|&at| *self[at].name == *decoded).ok_or_else(|| self.unknown(name))
    }

    pub(crate) fn unknown(&self, name: &str) -> Failure {
        let known: Vec<&str> = self.public().map(|at| &*self[at].name).collect();
        Failure::UnknownVersion { name: name.chars().take(64).collect(), known: known.join(", ") }
    }

    /// The narrowest version that is at least `width` wide. Past them all it is the widest, since
    /// an original may be far larger than any screen and still carries its metadata.
    fn at_least(&self, width: u32) -> usize {
        let sized = || self.public().filter(|&at| self[at].width > 0);
        let enough = sized().filter(|&at| self[at].width >= width).min_by_key(|&at| self[at].width);
        enough.or_else(|| sized().next()).unwrap_or(0)
    }

    /// Those that clients can name: all but the WebP halves of `auto` versions.
    fn public(&self) -> impl Iterator<Item = usize> {
        let hidden: VersionSet = self.iter().filter_map(|version| version.webp_variant).collect();
        (self.all() - hidden).iter()
    }

    pub(crate) fn all(&self) -> VersionSet {
        VersionSet::first(self.0.len())
    }

    /// Whether any other version may be derived from this one.
    pub(crate) fn is_a_source(&self, at: usize) -> bool {
        self.iter().any(|version| version.estimate.sources.contains(at))
    }

    /// Those that the origin holds ready made, the original among them.
    pub(crate) fn at_origin(&self) -> VersionSet {
        (0..self.0.len()).filter(|&at| self[at].is_at_origin()).collect()
    }
}

impl Index<usize> for Versions {
    type Output = Arc<Version>;

    fn index(&self, at: usize) -> &Arc<Version> {
        &self.0[at]
    }
}

impl Version {
    fn new(at: usize, all: &[enroute_proto::Version]) -> Result<Self, String> {
        let given = &all[at];
        let find = |name: &String| {
            let found = all.iter().take(MAX_VERSIONS).position(|other| other.name == *name);
            found.ok_or_else(|| format!("`{name}` is not among the first {MAX_VERSIONS} versions"))
        };
        if find(&given.name)? != at {
            return Err("the name is used twice".into());
        }
        let origin_path = Some(given.origin_path.clone()).filter(|path| !path.is_empty());
        if at > 0 && given.width == 0 && origin_path.is_none() {
            return Err("it has neither a width nor a path at the origin".into());
        }
        let format = match Format::try_from(given.format).map_err(|_| "its format is unknown")? {
            Format::Source => None,
            Format::Jpeg => Some(OutputFormat::Jpeg),
            Format::Png => Some(OutputFormat::Png),
            Format::Webp => Some(OutputFormat::WebP),
        };
        let enroute_proto::Version { name, width, quality, .. } = given;
        let settings = format!("{name} {width} {} {quality} {}", given.format, given.origin_path);
        Ok(Self {
            id: if at == 0 { VersionId::ORIGINAL } else { VersionId(xxh3_64(settings.as_bytes())) },
            name: name.as_str().into(),
            position: at,
            width: *width,
            format,
            quality: (*quality).clamp(1, 100) as u8,
            estimate: model::Version {
                name: name.clone(),
                width: *width,
                size_ratio: given.size_ratio,
                decode: given.decode_ms,
                encode: given.encode_ms,
                sources: given.sources.iter().map(find).collect::<Result<_, _>>()?,
                at_origin: at == 0 || origin_path.is_some(),
            },
            webp_variant: Some(&given.webp_variant)
                .filter(|n| !n.is_empty())
                .map(find)
                .transpose()?,
            origin_path,
            roots: VersionSet::EMPTY,
        })
    }

    /// Whether a copy may go back to the original, or else to a version that the origin makes.
    pub(crate) fn may_descend_from(&self, original: bool) -> bool {
        if original { self.roots.contains(0) } else { !self.roots.without(0).is_empty() }
    }

    pub(crate) fn is_original(&self) -> bool {
        self.id == VersionId::ORIGINAL
    }

    pub(crate) fn is_at_origin(&self) -> bool {
        self.estimate.at_origin
    }

    /// Where the origin holds this version of the object at `target`, if it has a path of its own.
    pub(crate) fn origin_target(&self, target: &str) -> Option<String> {
        let mut template = self.origin_path.as_deref()?;
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let (dir, name) = path.rsplit_once('/').unwrap_or(("", path));
        let (stem, ext) = name.rsplit_once('.').unwrap_or((name, ""));
        let values =
            [("{path}", path), ("{dir}", dir), ("{name}", name), ("{stem}", stem), ("{ext}", ext)];
        // In one pass, so that braces in the client's path are never taken for placeholders.
        let mut filled = String::new();
        let mut rest = template.chars();
        while let Some(next) = rest.next() {
            match values.iter().find(|(placeholder, _)| template.starts_with(placeholder)) {
                Some((placeholder, value)) => {
                    filled.push_str(value);
                    rest = template[placeholder.len()..].chars();
                }
                None => filled.push(next),
            }
            template = rest.as_str();
        }
        if !query.is_empty() {
            filled.push(if filled.contains('?') { '&' } else { '?' });
            filled.push_str(query);
        }
        Some(filled)
    }
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn version(name: &str, width: u32) -> enroute_proto::Version {
        enroute_proto::Version { name: name.into(), width, quality: 80, ..Default::default() }
    }

    fn ladder() -> Versions {
        let auto =
            enroute_proto::Version { webp_variant: "small:webp".into(), ..version("small", 320) };
        let all = [version(ORIGINAL, 0), version("large", 1280), auto, version("small:webp", 320)];
        Versions::new(&all).unwrap()
    }

    #[test]
    fn a_width_rounds_up_to_the_next_version() {
        for (query, picked) in [
            ("w=0", 2),
            ("w=320", 2),
            ("w=321", 1),
            ("w=99999999999999999999", 1),
            ("w=wide", 0),
            ("w=100&as=large", 1),
        ] {
            assert_eq!(ladder().picked_by(query, true).unwrap(), picked, "{query}");
        }
        assert_eq!(ladder().picked_by("w=320", false).unwrap(), 0);
    }

    #[test]
    fn an_unknown_name_lists_those_that_clients_may_use() {
        for query in ["as=huge", "as", "as=small:webp"] {
            let failure = ladder().picked_by(query, false).unwrap_err().to_string();
            assert!(failure.ends_with("original, large, small"), "{failure}");
        }
    }

    #[test]
    fn an_id_follows_the_settings_and_not_the_position() {
        let id = |all: &[_]| Versions::new(all).unwrap().iter().last().unwrap().id;
        let small = id(&[version(ORIGINAL, 0), version("small", 320)]);
        assert_eq!(small, id(&[version(ORIGINAL, 0), version("big", 900), version("small", 320)]));
        assert_ne!(small, id(&[version(ORIGINAL, 0), version("small", 321)]));
    }

    #[test]
    fn a_path_at_the_origin_is_filled_in_once() {
        for (template, target, filled) in [
            ("/small{path}", "/a/b.jpg?v=2", "/small/a/b.jpg?v=2"),
            ("{dir}/{stem}-s.{ext}", "/a/b.c.jpg", "/a/b.c-s.jpg"),
            ("{path}?size=s", "/{name}.jpg?v=2", "/{name}.jpg?size=s&v=2"),
        ] {
            let small = enroute_proto::Version { origin_path: template.into(), ..version("s", 0) };
            let versions = Versions::new(&[version(ORIGINAL, 0), small]).unwrap();
            assert_eq!(versions[1].origin_target(target).unwrap(), filled);
        }
    }
}
