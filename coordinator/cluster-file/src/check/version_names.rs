//! Finds the versions that a name in `sources` or in a QoS rule stands for.

use std::collections::HashMap;

use enroute_proto::Version;

use super::names;
use crate::{error::Fault, syntax::Text};

pub(super) struct VersionNames<'a> {
    pub(super) versions: &'a [Version],
    /// By what clients call them, and by their own names.
    places: HashMap<&'a str, Vec<usize>>,
}

impl<'a> VersionNames<'a> {
    pub(super) fn new(versions: &'a [Version]) -> Self {
        let mut places: HashMap<_, Vec<_>> = HashMap::new();
        for (at, version) in versions.iter().enumerate() {
            for name in
                [&version.name, &version.public_name].into_iter().filter(|it| !it.is_empty())
            {
                places.entry(name.as_str()).or_default().push(at);
            }
        }
        Self { versions, places }
    }

    /// In every scope, and with both halves where the format is `auto`.
    pub(super) fn everywhere(&self, name: &Text) -> Result<Vec<usize>, Fault> {
        Ok(self.with_variants(self.named(name)?.iter().copied()))
    }

    /// In the narrowest scope that holds all of `target`'s.
    pub(super) fn seen_by(&self, target: &Version, name: &Text) -> Result<Vec<usize>, Fault> {
        let covering = self.named(name)?.iter().copied().filter(|&at| {
            let Version { host, prefix, .. } = &self.versions[at];
            (host.is_empty() || *host == target.host) && target.prefix.starts_with(prefix)
        });
        let narrowness =
            |&at: &usize| (self.versions[at].host.len(), self.versions[at].prefix.len());
        let found = covering.max_by_key(narrowness).ok_or_else(|| {
            Fault::at(name, format!("`{name}` is a version only of another `host` or `prefix`"))
        })?;
        Ok(self.with_variants([found].into_iter()))
    }

    fn named(&self, name: &Text) -> Result<&[usize], Fault> {
        let found = self.places.get(name.get_ref().as_str()).map(Vec::as_slice);
        found.ok_or_else(|| {
            names::unknown("version", name, self.versions.iter().map(|it| it.name.as_str()))
        })
    }

    fn with_variants(&self, found: impl Iterator<Item = usize>) -> Vec<usize> {
        let variant = |at: usize| self.places.get(self.versions[at].webp_variant.as_str());
        found
            .flat_map(|at| [at].into_iter().chain(variant(at).into_iter().flatten().copied()))
            .collect()
    }
}
