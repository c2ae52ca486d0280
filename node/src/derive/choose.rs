//! Which held copy a version could be derived from.

use std::sync::Arc;

use enroute_object::{Findings, Lineage, Original};

use super::{Derivation, fit};
use crate::{
    failure::Failure,
    provenance::Facts,
    settings::VersionId,
    store::{CachedCopy, PolicyHints, Store},
};

/// Of the copies on disk that the index takes for sources, no more than this are opened in vain.
const MOST_OPENED: usize = 32;

/// The held copy from which deriving is cheapest.
pub(crate) struct Nearest {
    pub(crate) copy: Arc<CachedCopy>,
    /// What deriving from it is expected to take.
    pub(crate) ms: f64,
    /// Whether some assigned copy could serve as the source. The plan then counts on deriving.
    pub(crate) is_planned: bool,
}

struct Candidate {
    facts: Facts,
    /// `None` while it is on disk.
    copy: Option<Arc<CachedCopy>>,
    is_pinned: bool,
}

struct Search<'a> {
    store: &'a Store,
    wanted: Derivation<'a>,
    candidates: Vec<Candidate>,
    /// What the copies in memory know of the original, and of which revision.
    known: Option<(u64, Original, Findings)>,
}

/// It fails if what is held shows that the version cannot be made at all.
pub(crate) async fn nearest_source(
    store: &Store,
    wanted: Derivation<'_>,
) -> Result<Option<Nearest>, Failure> {
    if wanted.version.recipe.is_none() {
        return Ok(None);
    }
    let mut search = Search { store, wanted, candidates: Vec::new(), known: None };
    search.add_from_memory()?;
    // Listed sources are estimated by name alone, which says too little to pass over one in memory.
    if wanted.version.follows_lineage() || search.candidates.is_empty() {
        search.add_from_disk();
    }
    Ok(search.take_cheapest().await)
}

impl Search<'_> {
    fn add_from_memory(&mut self) -> Result<(), Failure> {
        let wanted = self.wanted;
        let Some(copies) = self.store.memory.copies(wanted.key.borrowed()) else { return Ok(()) };
        let usable = copies.slots().filter(|slot| (wanted.can_use)(&slot.copy.head));
        let usable: Vec<_> = usable.map(|slot| (slot, slot.copy.facts())).collect();
        for (slot, facts) in &usable {
            let is_still = slot.copy.provenance.is_some_and(|it| !it.animated);
            let lineage = facts.lineage_from_original().filter(|_| is_still);
            let Some((revision, lineage)) = slot.copy.revision.zip(lineage) else { continue };
            let lent = self.findings(Some(revision)).with(lineage.findings, wanted.version.trim());
            self.known = Some((revision, lineage.original, lent));
        }
        if let Some((_, original, _)) = self.known.filter(|_| wanted.version.follows_lineage()) {
            fit::check(wanted, &original)?;
        }
        for (slot, facts) in usable {
            if self.qualifies(&slot.copy, facts) {
                let (copy, is_pinned) = (Some(slot.copy.share()), slot.is_pinned());
                self.candidates.push(Candidate { facts, copy, is_pinned });
            }
        }
        Ok(())
    }

    fn add_from_disk(&mut self) {
        let (Derivation { key, version, .. }, store) = (self.wanted, self.store);
        let Some(disk) = &store.disk else { return };
        let listed =
            version.listed_sources().iter().filter(|&&id| store.is_on_disk(key.borrowed(), id));
        let mut held: Vec<_> = listed.map(|&id| Facts::at_best(id)).collect();
        if version.follows_lineage() {
            held.extend(disk.lineages(key.borrowed()));
        }
        let lent = self.known.map(|(.., findings)| findings).unwrap_or_default();
        for facts in held {
            let is_new = self.candidates.iter().all(|other| other.facts.version != facts.version);
            if is_new && self.wanted.can_be_made_from(facts.with(lent, version)) {
                self.candidates.push(Candidate { facts, copy: None, is_pinned: false });
            }
        }
    }

    async fn take_cheapest(mut self) -> Option<Nearest> {
        let (Derivation { key, headers, .. }, store) = (self.wanted, self.store);
        let is_planned = self.candidates.iter().any(|candidate| candidate.is_pinned);
        for _ in 0..MOST_OPENED {
            let (at, ms) = self.cheapest()?;
            let Candidate { facts, copy, .. } = self.candidates.remove(at);
            if let Some(copy) = copy {
                return Some(Nearest { copy, ms, is_planned });
            }
            let load = store.load(key.borrowed(), facts.version, headers, PolicyHints::default());
            if let Some(copy) = Box::pin(load).await
                && (self.wanted.can_use)(&copy.head)
                && self.qualifies(&copy, copy.facts())
            {
                let is_planned =
                    is_planned || store.memory.is_assigned(key.borrowed(), copy.version);
                return Some(Nearest { copy, ms, is_planned });
            }
        }
        self.candidates.retain(|candidate| candidate.copy.is_some());
        let (at, ms) = self.cheapest()?;
        Some(Nearest { copy: self.candidates.remove(at).copy?, ms, is_planned })
    }

    /// Its place among the candidates, and what deriving from it takes.
    fn cheapest(&self) -> Option<(usize, f64)> {
        let (settings, version) = (self.wanted.settings, self.wanted.version);
        let copies = || self.candidates.iter().filter_map(|it| it.facts.lineage_from_original());
        let original = self.known.map(|(_, it, _)| it).or_else(|| Some(copies().next()?.original));
        // Originals have rates of their own, whose noise must not make one beat a smaller copy of it.
        let is_outdone = copies().any(|copy| {
            copy.encoding == copy.original.encoding
                && copy.size.pixels() < copy.original.size.pixels()
        });
        let decode_ms = |facts: Facts| {
            let lineage = match facts.version {
                VersionId::ORIGINAL if is_outdone => return f64::MAX,
                VersionId::ORIGINAL => original.map(Lineage::of_original),
                _ => facts.lineage,
            };
            let position = settings.versions.with_id(facts.version).and_then(|it| it.position);
            settings.costs.decode_ms(position, lineage.as_ref())
        };
        let costs = self.candidates.iter().map(|candidate| decode_ms(candidate.facts));
        let (at, ms) = costs.enumerate().min_by(|a, b| a.1.total_cmp(&b.1))?;
        let made = original
            .zip(version.recipe.as_ref())
            .and_then(|(it, recipe)| Lineage::predict(recipe, &it));
        Some((at, ms + settings.costs.encode_ms(version.position, made.as_ref())))
    }

    /// An original that is no image can be the source, unless the origin has the version itself: it
    /// is then served as it is.
    fn qualifies(&self, copy: &CachedCopy, facts: Facts) -> bool {
        let version = self.wanted.version;
        !(copy.stands_in() && version.is_at_origin())
            && self.wanted.can_be_made_from(facts.with(self.findings(copy.revision), version))
    }

    fn findings(&self, of: Option<u64>) -> Findings {
        let known = self.known.filter(|&(revision, ..)| of == Some(revision));
        known.map(|(.., findings)| findings).unwrap_or_default()
    }
}
