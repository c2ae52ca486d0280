//! Which held copy a version could be derived from.

use std::sync::Arc;

use enroute_placement::{
    model::{Transcode, VersionSet},
    policy::{Source, choose_source},
};

use super::Derivation;
use crate::store::{CachedCopy, PolicyHints, Store};

/// The held copy from which deriving is cheapest.
pub(crate) struct Nearest {
    pub(crate) copy: Arc<CachedCopy>,
    pub(crate) version: usize,
    /// Whether some assigned copy could serve as the source. The plan then counts on deriving.
    pub(crate) is_planned: bool,
}

/// Looks in memory, and then on disk.
pub(crate) async fn nearest_source(store: &Store, wanted: Derivation<'_>) -> Option<Nearest> {
    if wanted.version.width == 0 {
        return None;
    }
    let transcode = wanted.settings.costs.transcode();
    let as_source = wanted.as_source
        || (wanted.settings.versions.is_a_source(wanted.version.position)
            && store.memory.is_assigned(wanted.key.borrowed(), wanted.version.id));
    let sources = Sources { wanted, transcode, as_source };
    match sources.in_memory(store) {
        Some(nearest) => Some(nearest),
        None => sources.on_disk(store).await,
    }
}

struct Sources<'a> {
    wanted: Derivation<'a>,
    transcode: Transcode,
    as_source: bool,
}

impl Sources<'_> {
    fn in_memory(&self, store: &Store) -> Option<Nearest> {
        let copies = store.memory.copies(self.wanted.key.borrowed())?;
        let usable: Vec<_> =
            copies.slots().filter_map(|slot| Some((self.qualify(&slot.copy)?, slot))).collect();
        let version = self.cheapest(usable.iter().map(|&(version, _)| version).collect())?;
        let (_, slot) = usable.iter().rfind(|&&(other, _)| other == version)?;
        let is_planned = usable.iter().any(|(_, slot)| slot.is_pinned());
        Some(Nearest { copy: slot.copy.share(), version, is_planned })
    }

    async fn on_disk(&self, store: &Store) -> Option<Nearest> {
        let Derivation { key, headers, settings, .. } = self.wanted;
        let id = |version: usize| settings.versions[version].id;
        let others = settings.versions.all().without(self.wanted.version.position);
        let mut held: VersionSet =
            others.iter().filter(|&at| store.is_on_disk(key.borrowed(), id(at))).collect();
        while let Some(version) = self.cheapest(held) {
            held = held.without(version);
            let copy =
                store.load(key.borrowed(), id(version), headers, PolicyHints::default()).await;
            if let Some(copy) = copy.filter(|copy| self.qualify(copy).is_some()) {
                let is_planned = store.memory.is_assigned(key.borrowed(), id(version));
                return Some(Nearest { copy, version, is_planned });
            }
        }
        None
    }

    fn cheapest(&self, versions: VersionSet) -> Option<usize> {
        match choose_source(&self.transcode, versions, self.wanted.version.position, None) {
            Source::Derive { from, .. } => Some(from),
            Source::Upstream => None,
        }
    }

    /// The copy's version, if it can be the source. An original that is no image can, unless the
    /// origin has the version itself: it is then served as it is.
    fn qualify(&self, copy: &CachedCopy) -> Option<usize> {
        let (wanted, versions) = (self.wanted, &self.wanted.settings.versions);
        let from =
            versions.position(copy.version).filter(|&from| from != wanted.version.position)?;
        let is_good = match copy.lineage {
            Some(lineage) => lineage.can_make(&versions[from], wanted.version, self.as_source),
            None => !(copy.stands_in() && wanted.version.is_at_origin()),
        };
        let is_allowed = self.transcode.cost(from, wanted.version.position).is_finite();
        (is_allowed && is_good && (wanted.can_use)(&copy.head)).then_some(from)
    }
}
