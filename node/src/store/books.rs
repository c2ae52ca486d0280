//! Keeps the store within its capacity: what comes in, and what the policy gives up for it.

use std::{sync::Arc, time::Instant};

use enroute_object::KeyRef;
use enroute_placement::policy::{Admission, COPY_OVERHEAD, CopyId, Offer, Policy, PolicyKind};
use foldhash::HashMap;

use super::{
    CachedCopy, Fence, KeyHash, Packed, Slot, Store,
    copy::yields,
    hits::Hits,
    pins::{Pins, Tenure, charge_for},
    tidy::Owners,
};
use crate::{
    body::loose,
    failure::Failure,
    settings::{Costs, Settings, VersionId, Versions},
};

/// How much of [`COPY_OVERHEAD`] is meant for a head and a name. Longer ones are charged on top.
const USUAL_HEAD: usize = 384;

/// What the policy is told of how a copy came about.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Terms {
    /// The requests that it answered.
    pub(crate) requests: u32,
    pub(crate) derived_from: Option<usize>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub(crate) opportunistic_bytes: u64,
    pub(crate) pinned_bytes: u64,
    /// These do not count against the capacity.
    pub(super) transit_bytes: u64,
    pub(crate) copies: u64,
    pub(crate) evictions: u64,
}

pub(super) struct Books {
    pub(super) policy: Box<dyn Policy>,
    /// For each version that has any, held or not.
    pub(super) pins: HashMap<(KeyHash, VersionId), Pins>,
    pub(super) versions: Arc<Versions>,
    pub(super) started: Instant,
    costs: Arc<Costs>,
    kind: PolicyKind,
    pub(super) capacity: u64,
    pub(super) usage: Usage,
    pub(super) owners: Owners,
    /// Since the tables were last shrunk.
    pub(super) most_copies: u64,
}

/// Where a slot is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Place {
    pub(super) hash: KeyHash,
    pub(super) variant: u8,
    pub(super) version: VersionId,
}

impl Usage {
    pub(crate) fn used_bytes(&self) -> u64 {
        self.opportunistic_bytes + self.pinned_bytes
    }

    fn bytes(&mut self, tenure: Tenure) -> &mut u64 {
        match tenure {
            Tenure::Opportunistic => &mut self.opportunistic_bytes,
            Tenure::InTransit => &mut self.transit_bytes,
            Tenure::Pinned => &mut self.pinned_bytes,
        }
    }
}

impl Books {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            policy: settings.policy.build(settings.config.capacity_bytes),
            pins: HashMap::default(),
            versions: Arc::clone(&settings.versions),
            started: Instant::now(),
            costs: Arc::clone(&settings.costs),
            kind: settings.policy,
            capacity: settings.config.capacity_bytes,
            usage: Usage::default(),
            owners: Owners::default(),
            most_copies: 0,
        }
    }

    pub(super) fn unpinned_room(&self) -> u64 {
        self.capacity.saturating_sub(self.usage.pinned_bytes)
    }

    /// `None` for a version that is no longer configured.
    pub(super) fn id(&self, place: Place) -> Option<CopyId> {
        let object = place.hash.0 << u8::BITS | u64::from(place.variant);
        Some(CopyId { object, version: self.versions.position(place.version)? })
    }

    fn place(&self, id: CopyId) -> Place {
        let version = self.versions[id.version].id;
        Place { hash: KeyHash(id.object >> u8::BITS), variant: id.object as u8, version }
    }
}

impl Store {
    /// Keeps a copy in memory, if it is assigned here or the policy wants it.
    pub(super) fn insert(
        &self,
        key: KeyRef<'_>,
        copy: &CachedCopy,
        terms: Terms,
        begun: Fence,
    ) -> Result<(), Failure> {
        let hash = self.hash(key);
        let mut locked = self.books.lock();
        let books = &mut *locked;
        if self.fences.overtook(begun, key, &copy.head) {
            return Err(Failure::Purged);
        }
        self.report_some_hits(books);
        let (variant, displaced) = match self.objects.get(&hash) {
            Some(object) => object.make_way(hash, key, copy),
            None => (copy.head.variant() as u8, Vec::new()),
        };
        for place in displaced {
            self.remove(books, place);
        }
        let place = Place { hash, variant, version: copy.version };
        if !self.replace_in_place(books, place, key, copy, terms) {
            self.remove(books, place);
            // What was lent while it arrived is the policy's again.
            self.fit(books);
            self.admit(books, place, key, copy, terms)?;
            self.tidy_for(locked, weight(key, copy));
        }
        Ok(())
    }

    /// A refreshed copy keeps its standing with the policy.
    fn replace_in_place(
        &self,
        books: &mut Books,
        place: Place,
        key: KeyRef<'_>,
        copy: &CachedCopy,
        terms: Terms,
    ) -> bool {
        let Some(mut object) = self.objects.get_mut(&place.hash) else { return false };
        let alike = |slot: &&mut Slot| {
            slot.place(place.hash) == place
                && slot.weight() == weight(key, copy)
                && slot.copy.is_source() == copy.is_source()
        };
        let (Some(slot), Some(id)) = (object.slots.iter_mut().find(alike), books.id(place)) else {
            return false;
        };
        let Some(packed) = Packed::new(key, copy) else { return false };
        books.owners.replace(place.hash, &mut slot.copy, packed);
        if terms.requests > 0 {
            books.policy.hit(id, terms.requests, books.started.elapsed());
        }
        true
    }

    /// Offers a copy for an empty place.
    fn admit(
        &self,
        books: &mut Books,
        place: Place,
        key: KeyRef<'_>,
        copy: &CachedCopy,
        terms: Terms,
    ) -> Result<(), Failure> {
        let id = books.id(place).ok_or(Failure::NoRoom)?;
        let transcode = books.costs.transcode();
        books.policy.set_common_costs(&transcode);
        let offer = Offer {
            copy: id,
            size: weight(key, copy),
            requests: terms.requests,
            upstream_ms: copy.cost_ms.into(),
            derived_from: terms.derived_from,
            yields: yields(copy, id.version, &books.versions),
            transcode: &transcode,
        };
        let now = books.started.elapsed();
        let tenure = self.tenure(books, place, offer.size);
        let evicted = match tenure {
            Tenure::Opportunistic => match books.policy.admit(&offer, now) {
                Admission::Admitted { evicted } => evicted,
                Admission::Refused => return Err(Failure::NoRoom),
            },
            Tenure::Pinned | Tenure::InTransit => {
                books.policy.pin(&offer, now);
                Vec::new()
            }
        };
        self.evict(books, evicted);
        let Some(copy) = Packed::new(key, copy) else {
            books.policy.remove(id);
            return Err(Failure::NoRoom);
        };
        books.owners.add(place.hash, &copy);
        let slot = Slot { copy, tenure, variant: place.variant, hits: Hits::default() };
        self.objects.entry(place.hash).or_default().slots.push(slot);
        *books.usage.bytes(tenure) += offer.size;
        books.usage.copies += 1;
        if tenure == Tenure::Pinned {
            self.fit(books);
        }
        Ok(())
    }

    /// Offers a held copy again, after its pin has come or gone.
    pub(super) fn reconsider(&self, books: &mut Books, place: Place) {
        if let Some(copy) = self.remove(books, place) {
            let _ = self.admit(books, place, copy.key(), &copy, Terms::default());
        }
    }

    pub(super) fn remove(&self, books: &mut Books, place: Place) -> Option<Packed> {
        let slot = self.take(books, place)?;
        if let Some(id) = books.id(place) {
            books.policy.remove(id);
        }
        if slot.tenure == Tenure::Pinned {
            self.fit(books);
        }
        Some(slot.copy)
    }

    /// Gives the policy the room that pinned copies, pins, oversized tables and arrivals leave.
    pub(super) fn fit(&self, books: &mut Books) {
        let overhead = charge_for(books.pins.len()) + books.vacant_bytes() + self.lent_bytes(books);
        let evicted = books.policy.resize(books.unpinned_room().saturating_sub(overhead));
        self.evict(books, evicted);
    }

    fn evict(&self, books: &mut Books, evicted: Vec<CopyId>) {
        books.usage.evictions += evicted.len() as u64;
        for id in evicted {
            self.take(books, books.place(id));
        }
    }

    /// Takes a slot out of the map, without a word to the policy.
    fn take(&self, books: &mut Books, place: Place) -> Option<Slot> {
        let dashmap::Entry::Occupied(mut entry) = self.objects.entry(place.hash) else {
            return None;
        };
        let object = entry.get_mut();
        let at = object.slots.iter().position(|slot| slot.place(place.hash) == place)?;
        let slot = object.slots.remove(at);
        match object.slots.len() {
            0 => drop(entry.remove()),
            left if left <= object.slots.capacity() / 2 => object.slots.shrink_to_fit(),
            _ => {}
        }
        books.owners.remove(place.hash, &slot.copy);
        *books.usage.bytes(slot.tenure) -= slot.weight();
        books.usage.copies -= 1;
        self.collect_hits(&slot);
        Some(slot)
    }

    /// The places of the copies that `select` picks.
    pub(super) fn places(&self, hash: KeyHash, select: impl Fn(&Slot) -> bool) -> Vec<Place> {
        let Some(object) = self.objects.get(&hash) else { return Vec::new() };
        let selected = object.slots.iter().filter(|slot| select(slot));
        selected.map(|slot| slot.place(hash)).collect()
    }

    /// Follows a new capacity, policy or list of versions, and keeps the copies that still fit.
    pub(super) fn refit(&self, settings: &Settings) {
        let books = &mut *self.books.lock();
        let capacity = settings.config.capacity_bytes;
        if books.kind == settings.policy
            && books.versions == settings.versions
            && books.usage.pinned_bytes <= capacity
        {
            books.capacity = capacity;
            return self.fit(books);
        }
        // The policy knows versions by their position, so it starts afresh.
        let hashes: Vec<KeyHash> = self.objects.iter().map(|object| *object.key()).collect();
        let places = hashes.into_iter().flat_map(|hash| self.places(hash, |_| true));
        let held: Vec<_> = places.filter_map(|at| Some((at, self.take(books, at)?))).collect();
        let pins = std::mem::take(&mut books.pins);
        *books = Books {
            pins,
            usage: books.usage,
            most_copies: books.most_copies,
            ..Books::new(settings)
        };
        for (place, slot) in held {
            let terms = Terms { requests: 1, derived_from: None };
            let _ = self.admit(books, place, slot.copy.key(), &slot.copy, terms);
        }
    }

    /// How far the [`loose`] bodies exceed the capacity that copies leave unused.
    pub(crate) fn overhang(&self) -> u64 {
        let books = self.books.lock();
        loose::bytes().saturating_sub(books.capacity.saturating_sub(books.usage.used_bytes()))
    }

    pub(crate) fn usage(&self) -> Usage {
        self.books.lock().usage
    }
}

impl Slot {
    pub(super) fn place(&self, hash: KeyHash) -> Place {
        Place { hash, variant: self.variant, version: self.copy.version }
    }

    pub(super) fn weight(&self) -> u64 {
        weight(self.copy.key(), &self.copy)
    }
}

/// What a copy takes from the capacity.
fn weight(key: KeyRef<'_>, copy: &CachedCopy) -> u64 {
    let long_head = (key.name().len() + copy.head.weight()).saturating_sub(USUAL_HEAD);
    copy.payload.length().unwrap_or(0) + COPY_OVERHEAD + long_head as u64
}
