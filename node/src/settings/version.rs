//! One version: a recipe, with or without a name from the cluster file.

use std::{cmp::Reverse, sync::Arc};

use enroute_object::{Recipe, Trim};
use enroute_proto::Format;
use xxhash_rust::xxh3::xxh3_64;

/// A version's name and settings, hashed: the same on every node, and across configurations for
/// as long as its copies stay right.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct VersionId(pub(crate) u64);

#[derive(Debug, PartialEq)]
pub(crate) struct Version {
    pub(crate) id: VersionId,
    /// For a per-request version, its recipe's text.
    pub(crate) name: Arc<str>,
    /// `None` for the original, and for a version that only the origin can make.
    pub(crate) recipe: Option<Recipe>,
    /// Among the named versions; `None` for a per-request one.
    pub(crate) position: Option<usize>,
    /// Any client can make up versions like it, so they get only a share of each resource.
    pub(crate) is_unsigned: bool,
    /// What it may be derived from. `None`: any copy whose lineage can yield it.
    pub(super) listed: Option<Listed>,
    origin_path: Option<String>,
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Listed {
    pub(super) sources: Vec<VersionId>,
    /// Whether they lead back to the original, and to another version that the origin holds.
    pub(super) from_original: bool,
    pub(super) from_ready_made: bool,
}

impl VersionId {
    pub(crate) const ORIGINAL: Self = Self(0);

    /// Disks hold these numbers, so the way that they are made must never change.
    pub(super) fn of(position: usize, given: &enroute_proto::Version) -> Self {
        let enroute_proto::Version { name, width, format, quality, origin_path, recipe, .. } =
            given;
        let mut settings = format!("{name} {width} {format} {quality} {origin_path}");
        if !recipe.is_empty() {
            settings = format!("{settings} {recipe}");
        }
        if position == 0 { Self::ORIGINAL } else { Self(xxh3_64(settings.as_bytes())) }
    }
}

impl Version {
    pub(super) fn named(
        position: usize,
        given: &enroute_proto::Version,
        listed: Option<Listed>,
    ) -> Result<Self, String> {
        Format::try_from(given.format).map_err(|_| "its format is unknown")?;
        let recipe = given.read_recipe().map_err(|error| error.to_string())?;
        let origin_path = Some(given.origin_path.clone()).filter(|path| !path.is_empty());
        if position > 0 && recipe.is_none() && origin_path.is_none() {
            return Err("it has neither a recipe nor a path at the origin".into());
        }
        Ok(Self {
            id: VersionId::of(position, given),
            name: given.name.as_str().into(),
            recipe,
            position: Some(position),
            is_unsigned: false,
            listed,
            origin_path,
        })
    }

    pub(super) fn per_request(recipe: Recipe, is_unsigned: bool) -> Self {
        let name = recipe.to_string();
        Self {
            id: VersionId(xxh3_64(name.as_bytes())),
            name: name.into(),
            recipe: Some(recipe),
            position: None,
            is_unsigned,
            listed: None,
            origin_path: None,
        }
    }

    pub(crate) fn is_original(&self) -> bool {
        self.id == VersionId::ORIGINAL
    }

    /// Whether the origin holds it ready made, as it does the original.
    pub(crate) fn is_at_origin(&self) -> bool {
        self.is_original() || self.origin_path.is_some()
    }

    /// Its name, if that is a recipe's text: its id then means nothing to a configuration.
    pub(crate) fn recipe_name(&self) -> Option<&str> {
        self.position.is_none().then_some(&self.name)
    }

    pub(crate) fn is_plain_width(&self) -> bool {
        self.recipe.as_ref().is_some_and(Recipe::is_plain_width)
    }

    /// 0 if its recipe names none.
    pub(crate) fn width(&self) -> u32 {
        self.recipe.as_ref().and_then(|recipe| recipe.width?.pixels()).unwrap_or(0)
    }

    pub(crate) fn trim(&self) -> Option<Trim> {
        self.recipe.as_ref()?.trim
    }

    /// The path of the watermark that it bears.
    pub(crate) fn watermark(&self) -> Option<&str> {
        Some(&self.recipe.as_ref()?.watermark.as_ref()?.path)
    }

    /// Whether lineage alone says what it may be derived from, and not a list of `sources`.
    pub(crate) fn follows_lineage(&self) -> bool {
        self.listed.is_none()
    }

    /// The versions that it is derived from whatever their lineage says.
    pub(crate) fn listed_sources(&self) -> &[VersionId] {
        self.listed.as_ref().map_or(&[VersionId::ORIGINAL], |listed| &listed.sources)
    }

    /// Whether a copy may go back to the original, or else to a version that the origin makes.
    pub(crate) fn may_descend_from(&self, original: bool) -> bool {
        let by_list = |it: &Listed| if original { it.from_original } else { it.from_ready_made };
        self.listed.as_ref().map_or(original, by_list)
    }

    /// A key that sorts likely sources before what they yield.
    pub(crate) fn by_detail(&self) -> impl Ord + use<> {
        let is_whole = self.recipe.as_ref().is_some_and(Recipe::only_scales);
        (!self.is_original(), !is_whole, Reverse(self.width()), self.position)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_what_disks_already_hold() {
        let plain = enroute_proto::Version {
            name: "small".into(),
            width: 320,
            quality: 80,
            ..Default::default()
        };
        let any_source = enroute_proto::Version { any_source: true, ..plain.clone() };
        let blurred = enroute_proto::Version { recipe: "w=320,blur=2".into(), ..plain.clone() };
        assert_eq!(VersionId::of(1, &plain).0, xxh3_64(b"small 320 0 80 "));
        assert_eq!(VersionId::of(7, &any_source), VersionId::of(1, &plain));
        assert_ne!(VersionId::of(1, &blurred), VersionId::of(1, &plain));
        let recipe = Version::per_request("f=png,w=9".parse().unwrap(), false);
        assert_eq!(recipe.id.0, xxh3_64(b"w=9,f=png"));
    }

    #[test]
    fn a_path_at_the_origin_is_filled_in_once() {
        for (template, target, filled) in [
            ("/small{path}", "/a/b.jpg?v=2", "/small/a/b.jpg?v=2"),
            ("{dir}/{stem}-s.{ext}", "/a/b.c.jpg", "/a/b.c-s.jpg"),
            ("{path}?size=s", "/{name}.jpg?v=2", "/{name}.jpg?size=s&v=2"),
        ] {
            let small =
                enroute_proto::Version { origin_path: template.into(), ..Default::default() };
            let version = Version::named(1, &small, None).unwrap();
            assert_eq!(version.origin_target(target).unwrap(), filled);
        }
    }
}
