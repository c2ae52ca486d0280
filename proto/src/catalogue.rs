//! Which of the configured versions a request or a recipe means.

use std::collections::HashSet;

use enroute_object::{Encoding, Length, Recipe, RecipeError};
use foldhash::HashMap;

use crate::{Format, Version};

/// A configuration's versions as clients know them. It answers with their positions.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Catalogue {
    /// All but the WebP halves of `auto` versions, in the configuration's order.
    public: Vec<Entry>,
    /// Places in `public`, the most specific scope first.
    by_name: HashMap<String, Vec<usize>>,
    by_recipe: HashMap<Recipe, usize>,
}

#[derive(Clone, Debug, PartialEq)]
struct Entry {
    position: usize,
    name: String,
    host: String,
    prefix: String,
    /// 0 unless its width alone decides its size, and it keeps the picture's shape.
    width: u32,
}

/// A request for a version that is not in its scope.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown version `{name}`; the versions are {known}")]
pub struct UnknownVersion {
    name: String,
    known: String,
}

impl Version {
    /// `None` for the original, and for a version that only the origin can make.
    pub fn read_recipe(&self) -> Result<Option<Recipe>, RecipeError> {
        if !self.recipe.is_empty() {
            return self.recipe.parse().map(Some);
        }
        let encoding = match self.format() {
            Format::Source => Encoding::Source,
            Format::Jpeg => Encoding::Jpeg,
            Format::Png => Encoding::Png,
            Format::Webp => Encoding::WebP,
        };
        let quality = self.quality.clamp(1, 100) as u8;
        Ok((self.width > 0).then(|| Recipe::of_width(self.width, encoding, quality).canonical()))
    }
}

impl Catalogue {
    /// Errors name no more versions than this.
    const MOST_LISTED: usize = 64;

    pub fn new(versions: &[Version]) -> Self {
        let hidden: HashSet<&str> = versions.iter().map(|it| it.webp_variant.as_str()).collect();
        let mut catalogue = Self::default();
        for (position, version) in versions.iter().enumerate() {
            let Version { name, public_name, host, prefix, .. } = version.clone();
            let recipe = version.read_recipe().ok().flatten();
            let is_just_a_width = |it: &&Recipe| {
                it.only_scales() && it.height.is_none() && it.encoding != Encoding::Blurhash
            };
            let width = recipe.as_ref().filter(is_just_a_width).and_then(|it| it.width);
            let width = width.and_then(Length::pixels).unwrap_or(0);
            let is_general = version.any_source && host.is_empty() && prefix.is_empty();
            if let Some(recipe) = recipe.filter(|_| is_general) {
                catalogue.by_recipe.entry(recipe).or_insert(position);
            }
            if !hidden.contains(name.as_str()) {
                let name = if public_name.is_empty() { name } else { public_name };
                catalogue.by_name.entry(name.clone()).or_default().push(catalogue.public.len());
                catalogue.public.push(Entry { position, name, host, prefix, width });
            }
        }
        let Self { public, by_name, .. } = &mut catalogue;
        for namesakes in by_name.values_mut() {
            namesakes.sort_by_key(|&at| (public[at].host.is_empty(), !public[at].prefix.len()));
        }
        catalogue
    }

    /// The version that a `query` picks: by `as`, else by `w` where that is on, else the original.
    /// `host` has no port, and is asked for only where a version has one.
    pub fn picked_by<'a>(
        &self,
        host: impl Fn() -> &'a str,
        path: &str,
        query: &str,
        width_parameter: bool,
    ) -> Result<usize, UnknownVersion> {
        let (mut name, mut width) = (None, None);
        for pair in query.split('&') {
            match pair.split_once('=').unwrap_or((pair, "")) {
                ("as", value) => name = Some(value),
                ("w", value) if width_parameter && is_number(value) => width = Some(value),
                _ => {}
            }
        }
        let is_in_scope = |entry: &Entry| {
            (entry.prefix.is_empty() || path.starts_with(&entry.prefix))
                && (entry.host.is_empty() || entry.host.eq_ignore_ascii_case(host()))
        };
        match (name, width) {
            (Some(name), _) => {
                let decoded = percent_encoding::percent_decode_str(name).decode_utf8_lossy();
                let found = self.named(&decoded, &is_in_scope).map(|entry| entry.position);
                found.ok_or_else(|| self.unknown(name, &is_in_scope))
            }
            (None, Some(width)) => Ok(self.at_least(width.parse().unwrap_or(!0), &is_in_scope)),
            (None, None) => Ok(0),
        }
    }

    /// The named version that a per-request recipe is, if any: one for all requests, and from any source.
    pub fn with_recipe(&self, recipe: &Recipe) -> Option<usize> {
        self.by_recipe.get(recipe).copied()
    }

    fn named(&self, name: &str, is_in_scope: &impl Fn(&Entry) -> bool) -> Option<&Entry> {
        self.by_name.get(name)?.iter().map(|&at| &self.public[at]).find(|it| is_in_scope(it))
    }

    /// Those in scope that no more specific one hides.
    fn visible(&self, is_in_scope: &impl Fn(&Entry) -> bool) -> impl Iterator<Item = &Entry> {
        let has_namesakes = self.by_name.len() < self.public.len();
        self.public.iter().filter(move |&entry| {
            is_in_scope(entry)
                && (!has_namesakes || self.named(&entry.name, is_in_scope) == Some(entry))
        })
    }

    /// The narrowest version that is at least `width` wide. Past them all it is the widest, since
    /// an original may be far larger than any screen and still carries its metadata.
    fn at_least(&self, width: u32, is_in_scope: &impl Fn(&Entry) -> bool) -> usize {
        let sized = self.visible(is_in_scope).filter(|entry| entry.width > 0);
        let nearest = sized.min_by_key(|entry| (entry.width < width, entry.width.abs_diff(width)));
        nearest.map_or(0, |entry| entry.position)
    }

    fn unknown(&self, name: &str, is_in_scope: &impl Fn(&Entry) -> bool) -> UnknownVersion {
        let mut names = self.visible(is_in_scope).map(|entry| entry.name.as_str());
        let mut known = names.by_ref().take(Self::MOST_LISTED).collect::<Vec<_>>().join(", ");
        if let more @ 1.. = names.count() {
            known += &format!(" and {more} more");
        }
        UnknownVersion { name: name.chars().take(64).collect(), known }
    }
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn version(name: &str, width: u32) -> Version {
        Version { name: name.into(), width, quality: 80, any_source: true, ..Default::default() }
    }

    fn scoped(name: &str, width: u32, host: &str, prefix: &str) -> Version {
        let unique = version(&format!("{name}@{host}{prefix}"), width);
        Version { public_name: name.into(), host: host.into(), prefix: prefix.into(), ..unique }
    }

    fn catalogue() -> Catalogue {
        Catalogue::new(&[
            version("original", 0),
            version("large", 1280),
            Version { webp_variant: "small:webp".into(), ..version("small", 320) },
            Version { format: Format::Webp.into(), ..version("small:webp", 320) },
            Version { recipe: "w=400,h=400,fit=cover".into(), ..version("square", 400) },
            scoped("small", 300, "", "/shop/"),
            scoped("small", 200, "a.test", ""),
            scoped("small", 100, "a.test", "/shop/"),
            scoped("tiny", 50, "a.test", ""),
        ])
    }

    fn pick(host: &str, path: &str, query: &str) -> Result<usize, String> {
        catalogue().picked_by(|| host, path, query, true).map_err(|error| error.to_string())
    }

    #[test]
    fn a_width_rounds_up_to_the_next_version_that_keeps_the_shape() {
        for (query, picked) in [
            ("w=0", 2),
            ("w=320", 2),
            ("w=321", 1),
            ("w=99999999999999999999", 1),
            ("w=wide", 0),
            ("w=100&as=large", 1),
        ] {
            assert_eq!(pick("", "/a", query), Ok(picked), "{query}");
        }
        assert_eq!(catalogue().picked_by(|| "", "/a", "w=320", false), Ok(0));
    }

    #[test]
    fn the_most_specific_scope_wins_and_hides_its_namesakes() {
        for (host, path, picked) in [
            ("b.test", "/a", 2),
            ("b.test", "/shop/a", 5),
            ("A.test", "/a", 6),
            ("a.test", "/shop/a", 7),
        ] {
            assert_eq!(pick(host, path, "as=small"), Ok(picked), "{host}{path}");
        }
        assert_eq!(pick("a.test", "/shop/a", "w=101"), Ok(1));
    }

    #[test]
    fn an_unknown_name_lists_those_that_the_request_may_use() {
        for query in ["as=tiny", "as", "as=small:webp", "as=small@a.test", "as=w=5,f=png"] {
            let error = pick("b.test", "/a", query).unwrap_err();
            assert!(error.ends_with("are original, large, small, square"), "{error}");
        }
    }

    #[test]
    fn a_recipe_is_only_a_version_without_a_scope() {
        let find = |text: &str| catalogue().with_recipe(&text.parse().unwrap());
        assert_eq!(["w=320", "w=320,f=webp", "w=50"].map(find), [Some(2), Some(3), None]);
    }
}
