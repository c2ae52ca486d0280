//! Which held copy a version could be derived from.

use std::sync::Arc;

use enroute_placement::{
    model::{Transcode, VersionSet},
    policy::{Source, choose_source},
};

use crate::{
    caching::Time,
    request::Want,
    store::{CachedCopy, PolicyHints, Store},
};

/// The held copy from which deriving is cheapest.
pub(crate) struct Nearest {
    pub(crate) copy: Arc<CachedCopy>,
    pub(crate) version: usize,
    /// Whether some assigned copy could serve as the source. The plan then counts on deriving.
    pub(crate) is_planned: bool,
}

/// Looks in memory, and then on disk.
pub(crate) async fn nearest_source(store: &Store, want: &Want) -> Option<Nearest> {
    if want.version().width == 0 {
        return None;
    }
    let transcode = want.settings.costs.transcode();
    let as_source = want.needs_source_quality()
        || (want.settings.versions.is_a_source(want.version)
            && store.memory.is_assigned(want.key.borrowed(), want.version().id));
    let sources = Sources { want, transcode, as_source };
    match sources.in_memory(store) {
        Some(nearest) => Some(nearest),
        None => sources.on_disk(store).await,
    }
}

struct Sources<'a> {
    want: &'a Want,
    transcode: Transcode,
    as_source: bool,
}

impl Sources<'_> {
    fn in_memory(&self, store: &Store) -> Option<Nearest> {
        let copies = store.memory.copies(self.want.key.borrowed())?;
        let usable: Vec<_> =
            copies.slots().filter_map(|slot| Some((self.qualify(&slot.copy)?, slot))).collect();
        let version = self.cheapest(usable.iter().map(|&(version, _)| version).collect())?;
        let (_, slot) = usable.iter().rfind(|&&(other, _)| other == version)?;
        let is_planned = usable.iter().any(|(_, slot)| slot.is_pinned());
        Some(Nearest { copy: slot.copy.share(), version, is_planned })
    }

    async fn on_disk(&self, store: &Store) -> Option<Nearest> {
        let Want { key, headers, settings, .. } = self.want;
        let id = |version: usize| settings.versions[version].id;
        let others = settings.versions.all().without(self.want.version);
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
        match choose_source(&self.transcode, versions, self.want.version, None) {
            Source::Derive { from, .. } => Some(from),
            Source::Upstream => None,
        }
    }

    /// The copy's version, if it can be the source. An original that is no image can, unless the
    /// origin has the version itself: it is then served as it is.
    fn qualify(&self, copy: &CachedCopy) -> Option<usize> {
        let (want, versions) = (self.want, &self.want.settings.versions);
        let from = versions.position(copy.version).filter(|&from| from != want.version)?;
        let is_good = match copy.lineage {
            Some(lineage) => lineage.can_make(&versions[from], want.version(), self.as_source),
            None => !(copy.stands_in() && want.version().is_at_origin()),
        };
        let is_allowed = self.transcode.cost(from, want.version).is_finite();
        (is_allowed && is_good && want.can_use(&copy.head, Time::now())).then_some(from)
    }
}
