//! Keeps memory within its capacity: what comes in, and what the policy gives up for it.

use std::{sync::Arc, time::Instant};

use enroute_object::{Key, KeyRef, Selector};
use enroute_placement::policy::{Admission, COPY_OVERHEAD, CopyId, Policy};

use super::{
    blocks::BlockOwners,
    offer::{Candidate, PolicyHints, build_policy, policy_id, slot_id},
    packed::Packed,
    pins::{PinKind, Pins},
    slot::{KeyHash, Retention, Slot, SlotId, USUAL_INDEX_BYTES, weight},
    table::Table,
};
use crate::{
    budget::Budget,
    disk::Disk,
    failure::Failure,
    probation::Probation,
    selection::{PurgeIndex, TagHash},
    settings::{Settings, VersionId},
    store::{CachedCopy, Demand},
};

/// A plan counts on one copy. This allows for the usual spread of `Accept-Encoding`.
const MOST_PINNED_VARIANTS: usize = 3;
/// The unpinned per-request copies of one object. Hits and purges look through them all.
const MOST_RECIPES: usize = 128;
/// Tables for fewer copies are not worth shrinking, or charging for.
const FEW_COPIES: u64 = 4096;
/// About what a copy takes in the hash tables, and goes on taking until they are shrunk.
const ROW_BYTES: u64 = 384;
/// Arriving bodies may borrow this fraction of the capacity. No more than that is evicted in vain
/// if the policy then refuses them.
const LENT_SHARE: u64 = 16;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub(crate) opportunistic_bytes: u64,
    pub(crate) pinned_bytes: u64,
    /// These do not count against the capacity.
    pub(super) transit_bytes: u64,
    pub(crate) copies: u64,
    pub(crate) evictions: u64,
}

impl Usage {
    pub(crate) fn used_bytes(&self) -> u64 {
        self.opportunistic_bytes + self.pinned_bytes
    }

    fn bytes(&mut self, retention: Retention) -> &mut u64 {
        match retention {
            Retention::Opportunistic => &mut self.opportunistic_bytes,
            Retention::InTransit => &mut self.transit_bytes,
            Retention::Pinned => &mut self.pinned_bytes,
        }
    }
}

/// The table's only writer, with all that must change in step with it.
pub(super) struct Accounting {
    settings: Arc<Settings>,
    table: Arc<Table>,
    pub(super) policy: Box<dyn Policy>,
    /// What the policy may fill.
    room: u64,
    probation: Probation<SlotId>,
    /// The policy's time counts from here.
    started: Instant,
    pub(super) pins: Pins,
    pub(super) blocks: BlockOwners,
    pub(super) index: PurgeIndex<SlotId>,
    usage: Usage,
    /// Since the tables were last shrunk.
    most_copies: u64,
    arriving: Budget,
    demand: Arc<Demand>,
    disk: Option<Disk>,
}

impl Accounting {
    pub(super) fn new(
        settings: &Arc<Settings>,
        table: Arc<Table>,
        arriving: Budget,
        demand: Arc<Demand>,
        disk: Option<Disk>,
    ) -> Self {
        Self {
            settings: Arc::clone(settings),
            table,
            policy: build_policy(settings),
            room: settings.config.capacity_bytes,
            probation: Probation::default(),
            started: Instant::now(),
            pins: Pins::default(),
            blocks: BlockOwners::default(),
            index: PurgeIndex::default(),
            usage: Usage::default(),
            most_copies: 0,
            arriving,
            demand,
            disk,
        }
    }

    pub(super) fn settings(&self) -> &Arc<Settings> {
        &self.settings
    }

    pub(super) fn usage(&self) -> Usage {
        self.usage
    }

    /// Follows a new capacity, policy or list of versions, and keeps the copies that still fit.
    pub(super) fn reconfigure(&mut self, settings: &Arc<Settings>) {
        let former = std::mem::replace(&mut self.settings, Arc::clone(settings));
        if former.config.origins != settings.config.origins {
            self.pins.iter().for_each(|(key, version)| self.pin_on_disk(key.borrowed(), version));
        }
        if former.policy == settings.policy
            && former.versions == settings.versions
            && self.usage.pinned_bytes <= self.capacity()
        {
            return self.fit();
        }
        // What the policy knows of versions and their relations may be wrong now, so it starts afresh.
        let ids = self.table.all_ids().into_iter();
        let take = |id| Some((id, self.probation.leave(id).is_some(), self.take(id)?));
        let held: Vec<_> = ids.filter_map(take).collect();
        (self.policy, self.room) = (build_policy(settings), self.capacity());
        self.started = Instant::now();
        for (id, on_probation, Slot { copy, .. }) in held {
            let hints = PolicyHints { on_probation, ..PolicyHints::answering(1) };
            let _ = self.admit(id, copy.key(), &copy, hints);
        }
    }

    /// The bytes that it takes anew: none if it only refreshes a held copy.
    pub(super) fn insert(
        &mut self,
        key: KeyRef<'_>,
        copy: &CachedCopy,
        hints: PolicyHints,
    ) -> Result<u64, Failure> {
        let (id, displaced) = self.table.slot_for(key, copy);
        for other in displaced {
            self.remove(other);
        }
        if self.refresh(id, key, copy, hints) {
            return Ok(0);
        }
        self.remove(id);
        // What was lent to the body while it arrived is the policy's again.
        self.fit();
        self.admit(id, key, copy, hints)
    }

    /// Whether [`Self::insert`] would keep `copy`, which has no body yet, with one of `length`.
    pub(super) fn wants(&mut self, key: KeyRef<'_>, copy: &CachedCopy, length: u64) -> bool {
        let (id, size) = (self.table.slot_for(key, copy).0, weight(key, copy) + length);
        let Some(candidate) = self.candidate(id, copy, size, PolicyHints::answering(1)) else {
            return false;
        };
        let is_held = !self.table.ids(id.hash(), |slot| slot.id(id.hash()) == id).is_empty();
        if is_held || self.retention(id, size) != Retention::Opportunistic {
            return true;
        }
        let (offer, kin) = candidate.offer();
        length <= self.settings.limits.object_bytes
            && size <= self.unpinned_room()
            && self.policy.wants_with(&offer, &kin, self.started.elapsed())
    }

    fn candidate(
        &self,
        id: SlotId,
        copy: &CachedCopy,
        size: u64,
        hints: PolicyHints,
    ) -> Option<Candidate> {
        Candidate::new(&self.settings, &self.table, (id, copy, size), hints)
    }

    /// Replaces a copy by one that looks the same to the policy, so that it keeps its rank there.
    fn refresh(
        &mut self,
        id: SlotId,
        key: KeyRef<'_>,
        copy: &CachedCopy,
        hints: PolicyHints,
    ) -> bool {
        let Some(mut slots) = self.table.slots_mut(id.hash()) else { return false };
        let alike = |slot: &&mut Slot| {
            slot.id(id.hash()) == id
                && slot.weight() == weight(key, copy)
                && slot.copy.is_source() == copy.is_source()
                && slot.copy.facts().lineage == copy.facts().lineage
        };
        let (Some(slot), Some(policy_id)) = (slots.iter_mut().find(alike), self.policy_id(id))
        else {
            return false;
        };
        let Some(packed) = Packed::new(key, copy) else { return false };
        if !slot.copy.head.tags().eq(copy.head.tags()) {
            self.index.remove(id, key.name(), tag_hashes(&slot.copy));
            self.index.insert(id, key.name(), tag_hashes(copy));
        }
        self.blocks.replace(id.hash(), &mut slot.copy, packed);
        if hints.requests > 0 {
            self.probation.leave(id);
            self.policy.hit(policy_id, hints.requests, self.started.elapsed());
        }
        true
    }

    /// Offers a copy for an empty slot, and says what it takes.
    fn admit(
        &mut self,
        id: SlotId,
        key: KeyRef<'_>,
        copy: &CachedCopy,
        hints: PolicyHints,
    ) -> Result<u64, Failure> {
        let size = weight(key, copy);
        let (retention, now) = (self.retention(id, size), self.started.elapsed());
        let is_opportunistic = retention == Retention::Opportunistic;
        if is_opportunistic {
            self.make_way(id, copy, size, hints)?;
        }
        let candidate = self.candidate(id, copy, size, hints).ok_or(Failure::NoRoom)?;
        self.policy.set_common_costs(&candidate.matrix);
        let (offer, kin) = candidate.offer();
        match retention {
            Retention::Opportunistic => match self.policy.admit_with(&offer, &kin, now) {
                Admission::Admitted { evicted } => self.evict(evicted),
                Admission::Refused => return Err(Failure::NoRoom),
            },
            Retention::Pinned | Retention::InTransit => self.policy.pin_with(&offer, &kin, now),
        }
        let Some(copy) = Packed::new(key, copy) else {
            self.policy.remove(candidate.id);
            return Err(Failure::NoRoom);
        };
        self.blocks.add(id.hash(), &copy);
        self.index.insert(id, key.name(), tag_hashes(&copy));
        self.table.put(id.hash(), Slot::new(id, copy, size, retention));
        *self.usage.bytes(retention) += size;
        self.usage.copies += 1;
        if is_opportunistic && hints.on_probation {
            self.probation.enter(id, size);
        }
        if retention == Retention::Pinned {
            self.fit();
        }
        Ok(size)
    }

    /// Drops what per-request versions must give up for a newcomer, before the policy has its say.
    fn make_way(
        &mut self,
        id: SlotId,
        copy: &CachedCopy,
        size: u64,
        hints: PolicyHints,
    ) -> Result<(), Failure> {
        if let Some(version) = hints.derived_from {
            self.probation.renew(SlotId { version, ..id });
        }
        if hints.on_probation && self.probation.is_too_large(size, self.policy.used(), self.room) {
            return Err(Failure::NoRoom);
        }
        let siblings = copy.is_per_request().then(|| self.table.per_request_copies(id.hash()));
        let mut surplus = siblings.and_then(|all| self.probation.one_too_many(&all, MOST_RECIPES));
        while let Some(old) =
            surplus.take().or_else(|| self.probation.surplus(size, self.policy.used(), self.room))
        {
            self.remove(old);
            self.usage.evictions += 1;
        }
        Ok(())
    }

    pub(super) fn remove(&mut self, id: SlotId) -> Option<Packed> {
        let slot = self.take(id)?;
        if let Some(policy_id) = self.policy_id(id) {
            self.policy.remove(policy_id);
        }
        if slot.retention == Retention::Pinned {
            self.fit();
        }
        Some(slot.copy)
    }

    /// Up to `most` of the slots that `selector` selects.
    pub(super) fn selected(&self, selector: &Selector, most: usize) -> Vec<SlotId> {
        let is_selected = |id: &SlotId| {
            let is_it = |slot: &Slot| slot.id(id.hash()) == *id && slot.is_selected_by(selector);
            self.table.slots(id.hash()).is_some_and(|slots| slots.iter().any(is_it))
        };
        self.index.candidates(selector).filter(is_selected).take(most).collect()
    }

    /// Removes what the policy has given up.
    fn evict(&mut self, evicted: Vec<CopyId>) {
        self.usage.evictions += evicted.len() as u64;
        for copy in evicted {
            self.take(slot_id(copy, &self.settings.versions));
        }
    }

    /// Removes a slot from all but the policy.
    fn take(&mut self, id: SlotId) -> Option<Slot> {
        self.probation.leave(id);
        let slot = self.table.take(id)?;
        self.blocks.remove(id.hash(), &slot.copy);
        self.index.remove(id, slot.copy.key().name(), tag_hashes(&slot.copy));
        *self.usage.bytes(slot.retention) -= slot.weight();
        self.usage.copies -= 1;
        self.pass_on_hits(&slot);
        Some(slot)
    }

    fn policy_id(&self, id: SlotId) -> Option<CopyId> {
        policy_id(id, &self.settings.versions)
    }

    pub(super) fn pin(&mut self, key: &Key, version: VersionId, kind: PinKind) {
        self.pins.add(self.table.hash(key.borrowed()), key, version, kind);
        self.fit();
        self.apply_pins(key.borrowed(), version);
    }

    pub(super) fn unpin(&mut self, key: KeyRef<'_>, version: VersionId, kind: PinKind) {
        let hash = self.table.hash(key);
        self.pins.remove(hash, version, kind);
        if self.pins.has(hash, version, kind) {
            return;
        }
        if !self.pins.has_any(hash, version) {
            self.fit();
            self.pin_on_disk(key, version);
        }
        let ended = match kind {
            PinKind::Assigned => Retention::Pinned,
            PinKind::InTransit => Retention::InTransit,
        };
        let relied_on_it = |slot: &Slot| slot.retention == ended && slot.copy.version == version;
        self.table.ids(hash, relied_on_it).into_iter().for_each(|id| self.offer_again(id));
    }

    /// Pins what either tier holds of a version that has pins, as far as there is room by now.
    pub(super) fn apply_pins(&mut self, key: KeyRef<'_>, version: VersionId) {
        if !self.is_assigned(key, version) {
            return;
        }
        self.pin_on_disk(key, version);
        let hash = self.table.hash(key);
        let held: Vec<_> = self.table.copies(key).map_or_else(Vec::new, |copies| {
            let slots = copies.slots().filter(|slot| slot.copy.version == version);
            slots.map(|slot| (slot.id(hash), slot.weight(), slot.retention)).collect()
        });
        for (id, size, retention) in held {
            if self.retention(id, size) > retention {
                self.offer_again(id);
            }
        }
    }

    /// Tells the disk whether the version is pinned. A former origin's is not, although its pins may
    /// last until the next plan is filled: that plan needs the room.
    fn pin_on_disk(&self, key: KeyRef<'_>, version: VersionId) {
        let Some(disk) = &self.disk else { return };
        let is_configured = self.settings.origins.iter().any(|origin| origin.id == key.origin());
        disk.pin(key, version, is_configured && self.is_assigned(key, version));
    }

    pub(super) fn is_assigned(&self, key: KeyRef<'_>, version: VersionId) -> bool {
        self.pins.has_any(self.table.hash(key), version)
    }

    /// For a held copy whose pin has come or gone.
    fn offer_again(&mut self, id: SlotId) {
        if let Some(copy) = self.remove(id) {
            let _ = self.admit(id, copy.key(), &copy, PolicyHints::default());
        }
    }

    /// How a copy of this size would be kept, if it came into the slot now.
    fn retention(&self, id: SlotId, size: u64) -> Retention {
        let is_pinned = |slot: &Slot| slot.is_pinned() && slot.copy.version == id.version;
        let wanted_for = |kind| {
            self.pins.has(id.hash(), id.version, kind)
                && self.table.ids(id.hash(), is_pinned).len() < MOST_PINNED_VARIANTS
        };
        let may_travel = self.usage.transit_bytes + size <= self.settings.limits.object_bytes;
        if size <= self.unpinned_room() && wanted_for(PinKind::Assigned) {
            Retention::Pinned
        } else if may_travel && wanted_for(PinKind::InTransit) {
            Retention::InTransit
        } else {
            Retention::Opportunistic
        }
    }

    pub(super) fn report_hits(&mut self, hashes: &[KeyHash]) {
        let now = self.started.elapsed();
        for &hash in hashes {
            let Some(slots) = self.table.slots(hash) else { continue };
            for slot in slots.iter() {
                let hits = self.pass_on_hits(slot);
                if hits > 0
                    && let Some(policy_id) = self.policy_id(slot.id(hash))
                {
                    self.probation.leave(slot.id(hash));
                    self.policy.hit(policy_id, hits, now);
                }
            }
        }
    }

    /// Takes a slot's hits, and tells all but the policy of them.
    fn pass_on_hits(&self, slot: &Slot) -> u32 {
        let (copy, (all, clients)) = (&slot.copy, slot.hits.take());
        // Only a client's hit is demand: a peer's was counted where its client entered.
        if clients > 0 {
            self.demand.add_for(copy.key().name(), copy, clients, false);
        }
        if let Some(disk) = self.disk.as_ref().filter(|_| all > 0) {
            disk.touch(copy.key(), copy.version, all);
        }
        all
    }

    /// Gives the policy the room that pinned copies, pins, tables and arrivals leave.
    pub(super) fn fit(&mut self) {
        let vacant_rows = self.most_copies.saturating_sub(self.usage.copies + FEW_COPIES);
        // After a cut in capacity, the copies that are about to go must not count.
        let indexed = self.usage.copies.min(self.capacity() / COPY_OVERHEAD);
        let index_bytes = indexed.saturating_sub(FEW_COPIES) * USUAL_INDEX_BYTES as u64;
        let tables = self.pins.charge() + self.probation.table_bytes() + vacant_rows * ROW_BYTES;
        self.room = self.unpinned_room().saturating_sub(tables + index_bytes + self.lent_bytes());
        while let Some(old) = self.probation.surplus(0, self.policy.used(), self.room) {
            self.remove(old);
            self.usage.evictions += 1;
        }
        let evicted = self.policy.resize(self.room);
        self.evict(evicted);
    }

    /// The capacity that is kept free for arriving bodies.
    pub(super) fn lent_bytes(&self) -> u64 {
        lent_bytes(self.arriving.used(), self.settings.limits.filling_bytes, self.capacity())
    }

    pub(super) fn unused_bytes(&self) -> u64 {
        self.capacity().saturating_sub(self.usage.used_bytes())
    }

    fn unpinned_room(&self) -> u64 {
        self.capacity().saturating_sub(self.usage.pinned_bytes)
    }

    fn capacity(&self) -> u64 {
        self.settings.config.capacity_bytes
    }

    /// Shrinks its own tables each time that a quarter of the copies have gone, and says so.
    pub(super) fn shrink_if_sparse(&mut self) -> bool {
        self.probation.shrink_if_sparse();
        self.most_copies = self.most_copies.max(self.usage.copies);
        let is_sparse = self.most_copies - self.usage.copies > FEW_COPIES.max(self.most_copies / 4);
        if is_sparse {
            self.most_copies = self.usage.copies;
            self.policy.shrink_to_fit();
            self.pins.shrink_to_fit();
        }
        is_sparse
    }

    /// The bytes moved: none for a block that is large, still arriving, or only left for a reader.
    pub(super) fn move_block(&mut self, start: usize) -> u64 {
        let Some(hash) = self.blocks.of(start) else { return 0 };
        let Some(mut slots) = self.table.slots_mut(hash) else { return 0 };
        let mut bytes = 0;
        for slot in slots.iter_mut() {
            if let Some((moved, length)) = slot.copy.moved_from(start) {
                self.blocks.replace(hash, &mut slot.copy, moved);
                bytes += length as u64;
            }
        }
        bytes
    }
}

fn tag_hashes(copy: &CachedCopy) -> impl Iterator<Item = TagHash> {
    copy.head.tags().map(TagHash::of)
}

/// Arriving bodies have `room` beside the capacity, and will evict their size once they are whole.
/// The last of that room is evicted for ahead, or all of it would lie on top of a full cache.
fn lent_bytes(arriving: u64, room: u64, capacity: u64) -> u64 {
    let most = capacity / LENT_SHARE;
    arriving.saturating_sub(room.saturating_sub(most)).min(most)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_of_the_room_is_lent_and_no_more_than_a_sixteenth_of_the_capacity() {
        assert_eq!([0, 48, 60, 64, 80].map(|bytes| lent_bytes(bytes, 64, 256)), [0, 0, 12, 16, 16]);
        assert_eq!([32, 62, 64].map(|bytes| lent_bytes(bytes, 64, 16)), [0, 0, 1]);
    }
}
